#include "likelihood/imaging/corrections.hpp"

#include <array>

#include "core/points.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// An axis spans this many widths of its prior.
constexpr double prior_widths = 12;

/// A site's unknowns are the two of its shift, and then its matrix by rows.
double span_of(std::size_t unknown) {
  return prior_widths * (unknown < 2 ? tuning.arcs.shift_prior : tuning.arcs.matrix_prior);
}

}  // namespace

LocalCorrections::LocalCorrections(Corrections kind, ConstValues sites, std::size_t first_axis)
    : per_site_(kind == Corrections::affine ? 6 : 2), first_axis_(first_axis) {
  for (std::size_t i = 0; i + 1 < sites.size() && kind != Corrections::none; i += 2) {
    sites_.push_back({sites[i], sites[i + 1]});
  }
}

std::vector<Axis> LocalCorrections::axes() const {
  return std::vector(size(), Axis{.width = 1 / prior_widths});
}

Matrix LocalCorrections::shares(const Bundle& rays) const {
  Matrix all(rays.size(), sites_.size());
  for (std::size_t i = 0; i < all.rows && !sites_.empty(); ++i) {
    double total = 0;
    for (std::size_t site = 0; site < sites_.size(); ++site) {
      const double distance = square(rays.start(i) - sites_[site]) + 1e-12;
      total += all(i, site) = 1 / (distance * distance);
    }
    for (std::size_t site = 0; site < sites_.size(); ++site) {
      all(i, site) /= total;
    }
  }
  return all;
}

void LocalCorrections::join(const Matrix& shares, std::vector<Point>& landings) const {
  for (std::size_t site = 1; site < sites_.size(); ++site) {
    const Point gap = landings[shares.rows] - landings[shares.rows + site];
    for (std::size_t i = 0; i < shares.rows; ++i) {
      landings[i] = landings[i] + shares(i, site) * gap;
    }
  }
  landings.resize(shares.rows);
}

void LocalCorrections::join_adjoint(const Matrix& shares, std::vector<Point>& gradients) const {
  gradients.resize(shares.rows + sites_.size());
  for (std::size_t site = 1; site < sites_.size(); ++site) {
    Point sum;
    for (std::size_t i = 0; i < shares.rows; ++i) {
      sum = sum + shares(i, site) * gradients[i];
    }
    gradients[shares.rows] = gradients[shares.rows] + sum;
    gradients[shares.rows + site] = -1 * sum;
  }
}

void LocalCorrections::add_free(const Matrix& shares, const Bundle& rays, ConstValues point,
                                std::span<Point> landings) const {
  require(size() == 0 || point.size() >= first_axis_ + size(), "a value for each correction");
  for (std::size_t site = 1; site < sites_.size(); ++site) {
    std::array<double, 6> own{};
    for (std::size_t k = 0; k < per_site_; ++k) {
      own[k] = (point[first_axis_ + (site - 1) * per_site_ + k] - 0.5) * span_of(k);
    }
    const Affine free{{own[2], own[3], own[4], own[5]}, {own[0], own[1]}};
    for (std::size_t i = 0; i < landings.size(); ++i) {
      landings[i] = landings[i] + shares(i, site) * free(rays.start(i) - sites_[site]);
    }
  }
}

std::vector<Point> LocalCorrections::motion(const Matrix& shares, const Bundle& rays,
                                            std::size_t axis) const {
  const std::size_t site = 1 + (axis - first_axis_) / per_site_;
  const std::size_t unknown = (axis - first_axis_) % per_site_;
  std::vector<Point> moves(rays.size());
  for (std::size_t i = 0; i < moves.size(); ++i) {
    const Point offset = rays.start(i) - sites_[site];
    const std::array<Point, 6> units{
        {{1, 0}, {0, 1}, {offset.x, 0}, {offset.y, 0}, {0, offset.x}, {0, offset.y}}};
    moves[i] = shares(i, site) * span_of(unknown) * units[unknown];
  }
  return moves;
}

}  // namespace lenstile

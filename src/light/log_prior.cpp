#include "light/log_prior.hpp"

#include <stdexcept>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"
#include "core/vectorised.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

/// The covariance of a field of one correlation length, once each node has averaged it. It fills
/// the columns of the lower triangle, one after another.
LENSTILE_KERNEL void fill_covariance(Values triangle, std::span<const Point> places,
                                     ConstValues smoothing, double length) {
  Vector inverse_widths(places.size());
  for (std::size_t j = 0; j < places.size(); ++j) {
    const Values column = triangle.first(places.size() - j);
    for (std::size_t i = j; i < places.size(); ++i) {
      inverse_widths[i] = 1 / (length * length + smoothing[i] + smoothing[j]);
      column[i - j] = std::max(-square(places[i] - places[j]) * inverse_widths[i] / 2, -40.0);
    }
    vector_math::exp(column);
    for (std::size_t i = j; i < places.size(); ++i) {
      column[i - j] *= length * length * inverse_widths[i];
    }
    triangle = triangle.subspan(column.size());
  }
}

/// tr(A K) for a symmetric A, and each triangle K.
template <class Entry>
Vector traces_with(const Matrix& triangles, std::size_t side, const Entry& a) {
  Vector packed;
  packed.reserve(triangles.rows);
  for (std::size_t j = 0; j < side; ++j) {
    for (std::size_t i = j; i < side; ++i) {
      packed.push_back((i == j ? 1 : 2) * a(i, j));
    }
  }
  Vector traces(triangles.columns);
  transposed_product(triangles, packed, traces);
  return traces;
}

using Freedoms = std::array<double, Clump::parameters>;

Freedoms freedoms_of(const Clump& clump) {
  const double freedom = tuning.source.shape_freedom;
  return {
      freedom * clump.radius, freedom * clump.radius, freedom, freedom / 2, freedom / 2, freedom};
}

/// By so many σ along each of `shape_changes`, or as far that way as first order holds.
SmoothSource moved(SmoothSource smooth, ConstValues sigmas, std::pair<double, double> radii) {
  constexpr double flattest = 0.7;
  smooth.clumps.pop_back();
  smooth.amplitudes.pop_back();
  for (std::size_t k = 0; k < smooth.clumps.size(); ++k) {
    const ConstValues own = sigmas.subspan(k * (Clump::parameters + 1), Clump::parameters + 1);
    const double share = 1 / std::max(1.0, std::sqrt(dot(own, own)));
    Clump& clump = smooth.clumps[k];
    Freedoms step = freedoms_of(clump);
    multiply_each(step, own, step);
    scale(step, share);
    clump.centre = clump.centre + Point{step[0], step[1]};
    clump.radius = std::clamp(clump.radius * std::exp(step[2]), radii.first,
                              std::max(radii.second, clump.radius));
    clump.ellipticity = clump.ellipticity + Point{step[3], step[4]};
    clump.ellipticity =
        flattest / std::max(flattest, length(clump.ellipticity)) * clump.ellipticity;
    clump.index = std::clamp(clump.index + step[5], 0.5, 4.0);
    smooth.amplitudes[k] *= std::exp(share * own.back());
  }
  return smooth.with_halo();
}

Vector log_mean(std::span<const Point> places, const SmoothSource& smooth) {
  Vector mean = smooth.brightness(places);
  const double floor = 1e-9 * std::ranges::max(mean) + 1e-200;
  for (double& brightness : mean) {
    brightness += floor;
  }
  vector_math::log(mean);
  return mean;
}

std::vector<Point> node_places(const SplineTree& tree) {
  std::vector<Point> places;
  for (const SplineTree::Node& node : tree.nodes()) {
    places.push_back(tree.position(node));
  }
  return places;
}

/// How the log brightness changes with one σ of each amplitude and shape: a column for each node.
/// The last clump is the halo, whose shape stays, since a wider one would be a pedestal.
Matrix shape_changes(const SmoothSource& smooth, std::span<const Point> places, ConstValues total) {
  constexpr std::size_t each = Clump::parameters + 1;
  Matrix changes(each * smooth.clumps.size(), places.size());
  for (std::size_t k = 0; k < smooth.clumps.size(); ++k) {
    const Clump& clump = smooth.clumps[k];
    const auto widths = k + 1 < smooth.clumps.size() ? freedoms_of(clump) : Freedoms();
    const Vector own = clump.brightness(places);
    const Matrix derivatives = clump.log_derivatives(places);
    for (std::size_t i = 0; i < places.size(); ++i) {
      const double share = smooth.amplitudes[k] * own[i] / total[i];
      changes(each * k + Clump::parameters, i) = share;
      for (std::size_t j = 0; j < Clump::parameters; ++j) {
        changes(each * k + j, i) = share * widths[j] * derivatives(i, j);
      }
    }
  }
  return changes;
}

}  // namespace

Vector SmoothSource::brightness(std::span<const Point> at) const {
  Vector sum(at.size());
  for (std::size_t k = 0; k < clumps.size(); ++k) {
    add_scaled(sum, amplitudes[k], clumps[k].brightness(at));
  }
  return sum;
}

SmoothSource SmoothSource::with_halo() const {
  double flux = 1e-100;
  Point moment;
  for (std::size_t k = 0; k < clumps.size(); ++k) {
    flux += amplitudes[k] * clumps[k].flux();
    moment = moment + amplitudes[k] * clumps[k].flux() * clumps[k].centre;
  }
  Clump halo{(1 / flux) * moment, 1e-3 * clumps.front().radius};
  for (std::size_t k = 0; k < clumps.size(); ++k) {
    halo.radius += tuning.source.halo_width * amplitudes[k] * clumps[k].flux() / flux *
                   std::hypot(clumps[k].radius, length(clumps[k].centre - halo.centre));
  }
  SmoothSource wider = *this;
  wider.clumps.push_back(halo);
  wider.amplitudes.push_back(tuning.source.halo_share * flux / halo.flux());
  return wider;
}

Vector log_mean(const SplineTree& tree, const SmoothSource& smooth) {
  return log_mean(node_places(tree), smooth);
}

void LogPrior::centre_on(const SmoothSource& smooth) {
  mean_ = log_mean(places_, smooth);
  Vector total = mean_;
  vector_math::exp(total);
  shapes_ = shape_changes(smooth, places_, total);
  of_shapes_ = gram(shapes_);
}

LogPrior::LogPrior(const SplineTree& tree, const SmoothSource& smooth, Vector variances,
                   const Crew& crew)
    : variances_(std::move(variances)),
      places_(node_places(tree)),
      radii_(tree.spacing(SplineTree::levels - 1), tree.spacing(0)) {
  require(variances_.size() == octaves, "a variance for each octave");
  const std::vector<Point>& places = places_;
  Vector smoothing;
  for (const SplineTree::Node& node : tree.nodes()) {
    smoothing.push_back(std::pow(tree.spacing(node.level), 2) / 12);
  }
  centre_on(smooth);
  by_octave_ = Matrix(places.size() * (places.size() + 1) / 2, octaves);
  for (std::size_t k = 0; k < octaves; ++k) {
    const double length = std::ldexp(tree.spacing(SplineTree::levels - 1), static_cast<int>(k));
    vectorised([&] { fill_covariance(by_octave_.column(k), places, smoothing, length); });
  }
  invert(crew);
}

void LogPrior::invert(const Crew& crew) {
  Vector triangle(by_octave_.rows);
  add_product(triangle, 1, by_octave_, variances_);
  // The factorisation reads only the lower triangle.
  Matrix covariance = of_shapes_;
  for (std::size_t j = 0, first = 0; j < mean_.size(); first += mean_.size() - j++) {
    add_scaled(covariance.column(j).subspan(j), 1, ConstValues(triangle).subspan(first));
  }
  for (std::size_t i = 0; i < mean_.size(); ++i) {
    covariance(i, i) += std::pow(tuning.source.node_scatter, 2);
  }
  const std::optional<Cholesky> factor = Cholesky::of(std::move(covariance));
  if (!factor) {
    throw std::runtime_error("the source's prior has no inverse");
  }
  precision_ = crew.inverse(*factor);
  log_determinant_ = factor->log_determinant();
}

void LogPrior::update(ConstValues logs, const Cholesky& posterior, const Crew& crew,
                      SmoothSource* smooth) {
  Vector offsets(logs.begin(), logs.end());
  add_scaled(offsets, -1, mean_);
  Vector pull(offsets.size());
  add_product(pull, 1, precision_, offsets);
  const Matrix unresolved = crew.inverse_form(posterior, precision_);
  const Vector powers = traces_with(
      by_octave_, pull.size(), [&](std::size_t i, std::size_t j) { return pull[i] * pull[j]; });
  const Vector resolved = traces_with(by_octave_, pull.size(), [&](std::size_t i, std::size_t j) {
    return precision_(i, j) - unresolved(i, j);
  });

  // An octave that the data do not resolve takes after the next coarser one.
  double expected = tuning.source.first_variance;
  for (std::size_t k = octaves; k-- > 0;) {
    const double power = variances_[k] * variances_[k] * powers[k];
    const double modes = std::max(variances_[k] * resolved[k], 0.0);
    expected = variances_[k] =
        std::clamp((power + expected) / (modes + 1), 1e-5, tuning.source.most_variance);
  }
  if (smooth != nullptr) {
    *smooth = moved(*smooth, crew.comm().from_root(combination(shapes_, pull)), radii_);
    centre_on(*smooth);
  }
  invert(crew);
}

}  // namespace lenstile

#include "lens/missing_mass.hpp"

#include "core/eigen.hpp"
#include "core/pieces.hpp"
#include "core/require.hpp"
#include "lens/galaxies.hpp"
#include "lens/missing_mass_shares.hpp"

namespace lenstile {
namespace {

constexpr int support = 6;
using Taps = std::array<double, support>;

/// The derivative of ψ of order a along x and b along y is in [a][b], for a + b up to two.
using Orders = std::array<std::array<double, 3>, 3>;

/// The six splines that reach a place along one axis, and their first two derivatives.
struct Stencil {
  int first;
  std::array<Taps, 3> by_order;

  /// By Horner's rule, from the quintic B-spline's coefficients of falling powers.
  explicit Stencil(double place) : first(static_cast<int>(std::floor(place)) - 2) {
    static constexpr std::array<Taps, 6> terms{{{-1, 5, -10, 10, -5, 1},
                                                {5, -20, 30, -20, 5, 0},
                                                {-10, 20, 0, -20, 10, 0},
                                                {10, 20, -60, 20, 10, 0},
                                                {-5, -50, 0, 50, 5, 0},
                                                {1, 26, 66, 26, 1, 0}}};
    const double t = place - first - 2;
#pragma GCC unroll 6
    for (int k = 0; k < support; ++k) {
      double value = terms[0][k] / 120;
      double slope = 0;
      double bend = 0;
#pragma GCC unroll 5
      for (const Taps& term : std::span(terms).subspan<1>()) {
        bend = bend * t + 2 * slope;
        slope = slope * t + value;
        value = value * t + term[k] / 120;
      }
      by_order[0][k] = value;
      by_order[1][k] = slope;
      by_order[2][k] = bend;
    }
  }
};

/// One lattice's splines about a place. Nodes beyond its edge have no weight.
struct Neighbourhood {
  Stencil x;
  Stencil y;
  double spacing;
  int side;
  std::size_t first;

  template <class Visit>
  void for_rows(const Visit& visit) const {
    const int begin = std::max(0, -x.first);
    const int end = std::min(support, side - x.first);
    for (int j = std::max(0, -y.first); j < std::min(support, side - y.first); ++j) {
      visit(j, static_cast<long>(first) + long{y.first + j} * side + x.first, begin, end);
    }
  }

  Orders sums(ConstValues weights) const {
    std::array<Taps, 3> columns{};
    for_rows([&](int j, long row, int begin, int end) {
#pragma GCC unroll 6
      for (int i = 0; i < support; ++i) {
        const double weight = i >= begin && i < end ? weights[row + i] : 0;
        for (int b = 0; b < 3; ++b) {
          columns[b][i] += y.by_order[b][j] * weight;
        }
      }
    });
    Orders found{};
    const std::array units{1.0, 1 / spacing, 1 / (spacing * spacing)};
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; a + b < 3; ++b) {
        for (int i = 0; i < support; ++i) {
          found[a][b] += x.by_order[a][i] * columns[b][i];
        }
        found[a][b] *= units[a + b];
      }
    }
    return found;
  }
};

}  // namespace

std::vector<Probe> probes_at(std::span<const Point> places) {
  std::vector<Probe> probes;
  for (const Point at : places) {
    probes.insert(probes.end(), {{at, false}, {at, true}});
  }
  return probes;
}

/// The finest lattices would be large, and matter only near the images, so they end sooner. Stored
/// weights depend on this layout.
MissingMassBasis::MissingMassBasis(Point centre, double reach, std::vector<ScaledGalaxy> galaxies,
                                   std::size_t levels, std::optional<GalaxyShape> shape)
    : centre_(centre),
      reach_(reach),
      galaxies_(std::move(galaxies)),
      shape_(shape),
      size_(galaxies_.size()) {
  require(reach > 0 && levels <= octaves, "images that lie apart");
  for (std::size_t octave = 0; octave < levels; ++octave) {
    const int half = std::min(48, (128 >> octave) + 2);
    lattices_.push_back({spacing(octave), half, size_});
    size_ += static_cast<std::size_t>(2 * half + 1) * (2 * half + 1);
  }
  for (std::size_t k = 0; shape && k < Multipoles::count; ++k, ++size_) {
    Vector unit(Multipoles::count);
    unit[k] = 1;
    multipoles_.emplace_back(*shape, unit);
  }
}

/// The convergence is half the deflection's divergence, by differences between a node's neighbours.
void MissingMassBasis::follow(const Deflector& lens, double power) {
  // The first is typical of the places of images. The second is for all else on the line of sight.
  constexpr double usual_kappa = 0.7;
  constexpr double least_kappa = 0.1;
  relief_.clear();
  for (const Lattice& lattice : lattices_) {
    const Rect nodes = Rect{0, 0, 1, 1}.grown(lattice.half, lattice.half);
    const Rect all = nodes.grown(1, 1);
    Vector x;
    Vector y;
    for_each_pixel(all, [&](int i, int j) {
      x.push_back(centre_.x + i * lattice.spacing);
      y.push_back(centre_.y + j * lattice.spacing);
    });
    Vector alpha_x(x.size());
    Vector alpha_y(x.size());
    lens(x, y, alpha_x, alpha_y);
    for_each_pixel(nodes, [&](int i, int j) {
      const double kappa = (alpha_x[all.index(i + 1, j)] - alpha_x[all.index(i - 1, j)] +
                            alpha_y[all.index(i, j + 1)] - alpha_y[all.index(i, j - 1)]) /
                           (4 * lattice.spacing);
      relief_.push_back(std::pow(std::fmax(kappa, least_kappa) / usual_kappa, power));
    });
  }
}

Vector MissingMassBasis::numbers() const {
  Vector all{centre_.x,
             centre_.y,
             reach_,
             static_cast<double>(galaxies_.size()),
             static_cast<double>(levels()),
             shape_ ? 1.0 : 0.0};
  if (shape_) {
    all.insert(all.end(), {shape_->einstein_radius, shape_->q, shape_->angle});
    all.insert(all.end(), shape_->widths.begin(), shape_->widths.end());
  }
  for (const auto& [centre, angle, b, ellipticity, core, cut, error] : galaxies_) {
    all.insert(all.end(), {centre.x, centre.y, angle, b, ellipticity, core, cut, error});
  }
  all.insert(all.end(), relief_.begin(), relief_.end());
  return all;
}

MissingMassBasis MissingMassBasis::of(ConstValues numbers) {
  Pieces pieces({numbers.begin(), numbers.end()});
  const Vector head = pieces.take(6);
  std::optional<GalaxyShape> shape;
  if (head[5] > 0) {
    const Vector own = pieces.take(6);
    shape = {{head[0], head[1]}, own[0], own[1], own[2], {own[3], own[4], own[5]}};
  }
  std::vector<ScaledGalaxy> galaxies;
  while (static_cast<double>(galaxies.size()) < head[3]) {
    const Vector own = pieces.take(8);
    galaxies.push_back({{own[0], own[1]}, own[2], own[3], own[4], own[5], own[6], own[7]});
  }
  MissingMassBasis basis({head[0], head[1]}, head[2], std::move(galaxies),
                         static_cast<std::size_t>(std::clamp(head[4], 0.0, octaves + 1.0)), shape);
  basis.relief_ = pieces.rest();
  return basis;
}

template <class Visit>
void MissingMassBasis::for_stencils(double x, double y, const Visit& visit) const {
  for (const auto& [spacing, half, first] : lattices_) {
    const double i = (x - centre_.x) / spacing;
    const double j = (y - centre_.y) / spacing;
    if (std::abs(i) < half + 3 && std::abs(j) < half + 3) {
      visit(Neighbourhood{Stencil(i + half), Stencil(j + half), spacing, 2 * half + 1, first});
    }
  }
}

Vector MissingMassBasis::widths(const Sizes& sizes) const {
  // The rms slope of a lattice of unit spacing and unit weights.
  constexpr double unit_deflection = 0.384;
  Vector all;
  for (const ScaledGalaxy& galaxy : galaxies_) {
    all.push_back(galaxy.error > 0 ? sizes[octaves + 1] * galaxy.error : sizes[octaves]);
  }
  for (std::size_t octave = 0; octave < levels(); ++octave) {
    const std::size_t side = 2 * lattices_[octave].half + 1;
    all.insert(all.end(), side * side, sizes[octave] * spacing(octave) / unit_deflection);
  }
  const Values of_nodes = Values(all).last(relief_.size());
  multiply_each(of_nodes, relief_, of_nodes);
  for (std::size_t k = 0; shape_ && k < Multipoles::count; ++k) {
    all.push_back(shape_->widths[k / 2]);
  }
  return all;
}

MissingMassBasis::Shares MissingMassBasis::shares(std::span<const Probe> probes) const {
  Vector x;
  Vector y;
  for (const Probe& probe : probes) {
    x.push_back(probe.at.x);
    y.push_back(probe.at.y);
  }
  std::array members{Matrix(x.size(), galaxies_.size()), Matrix(x.size(), galaxies_.size())};
  for (std::size_t k = 0; k < galaxies_.size(); ++k) {
    deflector_of({&galaxies_[k], 1})(x, y, members[0].column(k), members[1].column(k));
  }
  const std::size_t multipoles = multipoles_.size();
  std::array waves{Matrix(x.size(), multipoles), Matrix(x.size(), multipoles)};
  for (std::size_t k = 0; k < multipoles; ++k) {
    multipoles_[k](x, y, waves[0].column(k), waves[1].column(k));
  }
  Shares made{{std::ssize(probes), as_index(size_)}};
  made.matrix.reserve(
      as_index(probes.size() * (galaxies_.size() + levels() * support * support + multipoles)));
  for (std::size_t row = 0; row < probes.size(); ++row) {
    const std::size_t along_y = probes[row].is_along_y ? 1 : 0;
    made.matrix.startVec(as_index(row));
    for (std::size_t k = 0; k < galaxies_.size(); ++k) {
      made.matrix.insertBack(as_index(row), as_index(k)) = members[along_y](row, k);
    }
    for_stencils(x[row], y[row], [&](const Neighbourhood& patch) {
      patch.for_rows([&](int j, long first, int begin, int end) {
        for (int i = begin; i < end; ++i) {
          made.matrix.insertBack(as_index(row), first + i) =
              patch.x.by_order[1 - along_y][i] * patch.y.by_order[along_y][j] / patch.spacing;
        }
      });
    });
    for (std::size_t k = 0; k < multipoles; ++k) {
      made.matrix.insertBack(as_index(row), as_index(size_ - multipoles + k)) =
          waves[along_y](row, k);
    }
  }
  made.matrix.finalize();
  return made;
}

Matrix MissingMassBasis::covariance(std::span<const Probe> probes, const Sizes& sizes) const {
  Vector deviations = widths(sizes);
  Eigen::SparseMatrix<double> scaled = shares(probes).matrix * eigen(deviations).asDiagonal();
  scaled.prune(0.0);
  return to_matrix(Eigen::MatrixXd(scaled * scaled.transpose()));
}

MassModel MissingMassBasis::model(Vector weights) const {
  require(weights.size() == size_, "a weight for each member and node");
  struct Held {
    MissingMassBasis basis;
    Vector weights;
    Deflector of_galaxies = {};
    /// One, or none.
    std::vector<Multipoles> multipoles = {};

    void add_field(ConstValues x, ConstValues y,
                   const std::function<void(std::size_t, const Orders&)>& add) const {
      for (std::size_t i = 0; i < x.size() && basis.levels() > 0; ++i) {
        basis.for_stencils(x[i], y[i],
                           [&](const Neighbourhood& patch) { add(i, patch.sums(weights)); });
      }
    }
  };
  const auto held = std::make_shared<Held>(Held{*this, std::move(weights)});
  held->basis.relief_ = {};
  for (std::size_t k = 0; k < galaxies_.size(); ++k) {
    held->basis.galaxies_[k].b *= held->weights[k];
  }
  held->of_galaxies = deflector_of(held->basis.galaxies_);
  if (shape_) {
    held->multipoles.emplace_back(*shape_, ConstValues(held->weights).last(Multipoles::count));
  }
  const auto deflect = [held](ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
    for (const Multipoles& all : held->multipoles) {
      all(x, y, alpha_x, alpha_y);
    }
    held->of_galaxies(x, y, alpha_x, alpha_y);
    held->add_field(x, y, [&](std::size_t i, const auto& sums) {
      alpha_x[i] += sums[1][0];
      alpha_y[i] += sums[0][1];
    });
  };
  return {
      .name = "missing_mass",
      .parameters = {},
      .make = [deflect](const Arguments&, double) { return Deflector(deflect); },
      .differentiate =
          [held](const Arguments&, double, ConstValues x, ConstValues y, const Derivatives& found) {
            add_derivatives(held->basis.galaxies_, x, y, found);
            for (const Multipoles& all : held->multipoles) {
              all.add_derivatives(x, y, found);
            }
            held->add_field(x, y, [&](std::size_t i, const auto& sums) {
              found.alpha_x[i] += sums[1][0];
              found.alpha_y[i] += sums[0][1];
              found.xx[i] += sums[2][0];
              found.xy[i] += sums[1][1];
              found.yy[i] += sums[0][2];
            });
          },
      .potential =
          [held](const Arguments&, double, ConstValues x, ConstValues y, Values potential) {
            add_potential(held->basis.galaxies_, x, y, potential);
            for (const Multipoles& all : held->multipoles) {
              all.add_potential(x, y, potential);
            }
            held->add_field(x, y,
                            [&](std::size_t i, const auto& sums) { potential[i] += sums[0][0]; });
          }};
}

}  // namespace lenstile

// With S the probes' shares, W the weights' widths and L Lᵀ = S W² Sᵀ, the amplitudes z bend the
// probes' rays by L z, and their likeliest weights are W² Sᵀ L⁻ᵀ z.

#include "core/eigen.hpp"
#include "core/require.hpp"
#include "lens/derivatives.hpp"
#include "lens/missing_mass_shares.hpp"

namespace lenstile {
namespace {

using ByRows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using SparseRows = Eigen::SparseMatrix<double, Eigen::RowMajor>;

std::vector<Probe> probes_on(ConstValues x, ConstValues y) {
  std::vector<Point> places(x.size());
  std::ranges::transform(x, y, places.begin(), [](double a, double b) { return Point{a, b}; });
  return probes_at(places);
}

}  // namespace

struct MissingMassModes::Held {
  MissingMassBasis basis;
  std::vector<Probe> probes;
  Vector widths = {};
  /// S W
  SparseRows whitened = {};
  Eigen::MatrixXd lower = {};

  /// Each mode's weights. Only those that a probe feels are kept, and `kept` picks them out.
  SparseRows kept = {};
  ByRows shapes = {};
  /// A tracer asks for one lens many times.
  Arguments last_arguments = {};
  MassModel last = {};

  auto factor() const { return lower.triangularView<Eigen::Lower>(); }

  Vector weights(ConstValues amplitudes) {
    const Eigen::VectorXd unit =
        whitened.transpose() *
        lower.transpose().triangularView<Eigen::Upper>().solve(eigen(amplitudes));
    return to_vector(eigen(widths).cwiseProduct(unit));
  }

  /// The amplitudes as they are given, and the factor that any slope puts on them.
  std::pair<Eigen::VectorXd, double> read(const Arguments& arguments) const {
    Eigen::VectorXd all = Eigen::VectorXd::Constant(std::ssize(probes) + 1, 2);
    for (const auto& [name, value] : arguments) {
      all[std::stol(name)] = value;
    }
    return {all.head(std::ssize(probes)), all[std::ssize(probes)] - 1};
  }

  const MassModel& at(const Arguments& arguments) {
    if (arguments != last_arguments || !last.make) {
      const auto [amplitudes, strength] = read(arguments);
      last = basis.model(weights(to_vector(strength * amplitudes)));
      last_arguments = arguments;
    }
    return last;
  }

  void make_shapes() {
    const Eigen::SparseMatrix<double> by_weight = whitened;
    std::vector<Eigen::Triplet<double>> picks;
    for (int weight = 0; weight < by_weight.cols(); ++weight) {
      if (by_weight.col(weight).nonZeros() > 0) {
        picks.emplace_back(weight, static_cast<int>(picks.size()), 1);
      }
    }
    kept.resize(by_weight.cols(), std::ssize(picks));
    kept.setFromTriplets(picks.begin(), picks.end());
    Eigen::MatrixXd by_probe = SparseRows(whitened * eigen(widths).asDiagonal()) * kept;
    factor().solveInPlace(by_probe);
    shapes = by_probe.transpose();
  }

  void add_motions(const Arguments& arguments, ConstValues x, ConstValues y,
                   const Derivatives& derivatives) {
    if (shapes.size() == 0) {
      make_shapes();
    }
    const SparseRows shares = basis.shares(probes_on(x, y)).matrix * kept;
    Eigen::MatrixXd moves(shares.rows(), shapes.cols() + 1);
    // Neighbouring rays feel the same few weights, and dense products over those are the faster.
    constexpr Eigen::Index rows_at_once = 64;
    for (Eigen::Index first = 0; first < shares.rows(); first += rows_at_once) {
      const Eigen::Index rows = std::min(rows_at_once, shares.rows() - first);
      std::vector<int> felt;
      std::vector<int> places(shapes.rows(), -1);
      for (int k = shares.outerIndexPtr()[first]; k < shares.outerIndexPtr()[first + rows]; ++k) {
        if (const int weight = shares.innerIndexPtr()[k]; places[weight] < 0) {
          places[weight] = static_cast<int>(felt.size());
          felt.push_back(weight);
        }
      }
      ByRows dense = ByRows::Zero(rows, std::ssize(felt));
      for (Eigen::Index row = 0; row < rows; ++row) {
        for (SparseRows::InnerIterator share(shares, first + row); share; ++share) {
          dense(row, places[share.col()]) = share.value();
        }
      }
      moves.block(first, 0, rows, shapes.cols()).noalias() =
          dense * ByRows(shapes(felt, Eigen::all));
    }
    const auto [amplitudes, strength] = read(arguments);
    moves.rightCols<1>() = moves.leftCols(shapes.cols()) * amplitudes;
    for (const Derivatives::ByParameter& by : derivatives.by) {
      const Eigen::Index mode = std::stol(by.name);
      const double factor = by.factor * (mode < shapes.cols() ? strength : 1);
      for (Eigen::Index i = 0; i < std::ssize(x); ++i) {
        by.x[i] += factor * moves(2 * i, mode);
        by.y[i] += factor * moves(2 * i + 1, mode);
      }
    }
  }

  Vector pull_back(const Arguments& arguments, ConstValues x, ConstValues y,
                   std::span<const Point> gradients) {
    Vector flat;
    for (const Point gradient : gradients) {
      flat.insert(flat.end(), {gradient.x, gradient.y});
    }
    const Eigen::VectorXd by_weight =
        basis.shares(probes_on(x, y)).matrix.transpose() * eigen(flat);
    const Eigen::VectorXd by_mode =
        factor().solve(whitened * eigen(widths).cwiseProduct(by_weight));
    const auto [amplitudes, strength] = read(arguments);
    Vector all = to_vector(strength * by_mode);
    all.push_back(amplitudes.dot(by_mode));
    return all;
  }
};

MissingMassModes::MissingMassModes(MissingMassBasis basis, const MissingMassBasis::Sizes& sizes,
                                   std::vector<Probe> probes)
    : held_(std::make_shared<Held>(Held{std::move(basis), std::move(probes)})) {
  held_->widths = held_->basis.widths(sizes);
  held_->whitened = held_->basis.shares(held_->probes).matrix * eigen(held_->widths).asDiagonal();
  const std::optional<Cholesky> factor =
      Cholesky::of(held_->basis.covariance(held_->probes, sizes));
  require(factor.has_value(), "probes that each feel something new");
  if (factor) {
    held_->lower = eigen(factor->lower());
  }
}

/// Cholesky's factorisation with pivots, stopped early.
std::vector<Probe> MissingMassModes::sufficient(const MissingMassBasis& basis,
                                                const MissingMassBasis::Sizes& sizes,
                                                std::span<const Probe> offered, double precision,
                                                std::size_t most) {
  const Matrix covariance = basis.covariance(offered, sizes);
  Eigen::VectorXd unknown = eigen(covariance).diagonal();
  Eigen::MatrixXd known(unknown.size(), as_index(std::min(most, offered.size())));
  std::vector<Probe> taken;
  for (Eigen::Index k = 0, next = 0; k < known.cols(); ++k) {
    const double variance = unknown.maxCoeff(&next);
    if (k > 0 && variance < precision * precision) {
      break;
    }
    known.col(k) =
        (eigen(covariance).col(next) - known.leftCols(k) * known.row(next).head(k).transpose()) /
        std::sqrt(variance);
    unknown -= known.col(k).cwiseAbs2();
    taken.push_back(offered[next]);
  }
  return taken;
}

const MissingMassBasis& MissingMassModes::basis() const { return held_->basis; }
std::size_t MissingMassModes::size() const { return held_->probes.size(); }

Vector MissingMassModes::weights(ConstValues amplitudes) const {
  return held_->weights(amplitudes);
}

/// Matheron's rule: a draw from the prior, with its own amplitudes replaced.
Vector MissingMassModes::weights(ConstValues amplitudes, Vector normals) const {
  const Eigen::VectorXd own = held_->factor().solve(held_->whitened * eigen(normals));
  multiply_each(normals, held_->widths, normals);
  add_scaled(normals, 1, weights(to_vector(eigen(amplitudes) - own)));
  return normals;
}

Vector MissingMassModes::amplitudes_of(const Deflector& lens) const {
  Vector bends;
  for (const auto& [at, is_along_y] : held_->probes) {
    Point alpha;
    lens({&at.x, 1}, {&at.y, 1}, {&alpha.x, 1}, {&alpha.y, 1});
    bends.push_back(is_along_y ? alpha.y : alpha.x);
  }
  return to_vector(held_->factor().solve(eigen(bends)));
}

MassModel MissingMassModes::model(bool has_slope) const {
  std::vector<ParameterSpec> amplitudes;
  while (amplitudes.size() < size() + (has_slope ? 1 : 0)) {
    amplitudes.push_back({std::to_string(amplitudes.size()), ""});
  }
  return {
      .name = "missing_mass",
      .parameters = std::move(amplitudes),
      .make = [held = held_](const Arguments& now, double) { return held->at(now).make({}, 1); },
      .differentiate =
          [held = held_](const Arguments& now, double, ConstValues x, ConstValues y,
                         const Derivatives& derivatives) {
            held->at(now).differentiate({}, 1, x, y, derivatives);
            if (!derivatives.by.empty()) {
              held->add_motions(now, x, y, derivatives);
            }
          },
      .potential = [held = held_](
                       const Arguments& now, double, ConstValues x, ConstValues y,
                       Values potential) { held->at(now).potential({}, 1, x, y, potential); },
      .pull_back = [held = held_](const auto&... rays) { return held->pull_back(rays...); }};
}

}  // namespace lenstile

#include "lens/far_field.hpp"

#include <array>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

constexpr std::size_t order = 8;
/// The error falls by about twice this for each node along a side.
constexpr double least_distance = 3;
constexpr std::array fields{&Derivatives::alpha_x, &Derivatives::alpha_y, &Derivatives::xx,
                            &Derivatives::xy, &Derivatives::yy};
using NodeRow = std::array<double, order>;

const NodeRow chebyshev_nodes = [] {
  NodeRow nodes;
  for (std::size_t k = 0; k < order; ++k) {
    nodes[k] = std::cos(std::numbers::pi * (static_cast<double>(k) + 0.5) / order);
  }
  return nodes;
}();

/// Lagrange's polynomials at some places: a row for each place and a column for each node.
LENSTILE_KERNEL void fill_lagrange(ConstValues places, double middle, double half_width,
                                   Matrix& basis) {
  for (std::size_t k = 0; k < order; ++k) {
    const Values column = basis.column(k);
    std::ranges::fill(column, 1.0);
    for (std::size_t j = 0; j < order; ++j) {
      const double root = middle + half_width * chebyshev_nodes[j];
      const double factor =
          j == k ? 0 : 1 / (half_width * (chebyshev_nodes[k] - chebyshev_nodes[j]));
      for (std::size_t i = 0; i < places.size() && j != k; ++i) {
        column[i] *= (places[i] - root) * factor;
      }
    }
  }
}

/// The last Chebyshev coefficient along each row and column of nodes.
bool is_resolved(ConstValues at_nodes) {
  static const NodeRow last = [] {
    NodeRow weights;
    std::ranges::transform(chebyshev_nodes, weights.begin(), [](double node) {
      return 2.0 / order * std::cos((order - 1) * std::acos(node));
    });
    return weights;
  }();
  for (std::size_t line = 0; line < order; ++line) {
    double along = 0;
    double across = 0;
    for (std::size_t k = 0; k < order; ++k) {
      along += last[k] * at_nodes[line * order + k];
      across += last[k] * at_nodes[k * order + line];
    }
    if (!(std::abs(along) + std::abs(across) < 1e-6)) {
      return false;
    }
  }
  return true;
}

LENSTILE_KERNEL void add_products(Values sums, ConstValues a, ConstValues b) {
  for (std::size_t i = 0; i < sums.size(); ++i) {
    sums[i] += a[i] * b[i];
  }
}

}  // namespace

FarField::FarField(ConstValues x, ConstValues y) : x_(x), y_(y), sums_(order * order, {}) {
  const auto [left, right] = std::ranges::minmax(x);
  const auto [bottom, top] = std::ranges::minmax(y);
  middle_ = {(left + right) / 2, (bottom + top) / 2};
  half_width_ = std::max({right - left, top - bottom, 1e-6}) / 2;
  for (const double up : chebyshev_nodes) {
    for (const double across : chebyshev_nodes) {
      node_x_.push_back(middle_.x + half_width_ * across);
      node_y_.push_back(middle_.y + half_width_ * up);
    }
  }
}

/// A flat mass's field has its complex singularities nearer than its centre.
bool FarField::is_far(Point centre, double axis_ratio) const {
  return length(centre - middle_) > half_width_ * (1 + least_distance / axis_ratio);
}

bool FarField::takes(
    const std::function<void(ConstValues, ConstValues, const Derivatives&)>& add_mass) const {
  const ScratchDerivatives own(order * order, {});
  add_mass(node_x_, node_y_, own.derivatives);
  if (!std::ranges::all_of(fields,
                           [&](auto field) { return is_resolved(own.derivatives.*field); })) {
    return false;
  }
  for (const auto field : fields) {
    add_scaled(sums().*field, 1, own.derivatives.*field);
  }
  return true;
}

void FarField::add_to(const Derivatives& at_rays) const {
  Matrix across(x_.size(), order);
  Matrix up(y_.size(), order);
  vectorised([&] {
    fill_lagrange(x_, middle_.x, half_width_, across);
    fill_lagrange(y_, middle_.y, half_width_, up);
  });
  Matrix at_nodes(order, order);
  for (const auto field : fields) {
    std::ranges::copy(sums().*field, at_nodes.values.begin());
    const Matrix rows = product(across, at_nodes);
    for (std::size_t k = 0; k < order; ++k) {
      vectorised([&] { add_products(at_rays.*field, rows.column(k), up.column(k)); });
    }
  }
}

}  // namespace lenstile

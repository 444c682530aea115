#pragma once

#include "lenstile/core/geometry.hpp"
#include "lenstile/core/image.hpp"
#include "lenstile/core/linear_operator.hpp"
#include "likelihood/grid/source_grid.hpp"

/// A source is written as a fixed envelope times the unknowns, and the smoothness prior acts on
/// those. The prior then allows detail where a galaxy is bright and little in its outskirts. One
/// that is the same everywhere must be too stiff for the centre, which biases the lens.
namespace lenstile {

/// Appends (1 + r²/4)^(−steepness/2) for the pixels `part` of a grid, with r in spreads of the
/// cloud.
void append_envelope(Vector& envelope, const Grid& grid, Rect part, const Cloud& cloud,
                     double steepness);

/// F diag(envelope)
class Enveloped final : public LinearOperator {
 public:
  explicit Enveloped(LinearOperator& forward) : forward_(forward) {}

  Vector& envelope() { return envelope_; }

  std::size_t rows() const override { return forward_.rows(); }
  std::size_t columns() const override { return forward_.columns(); }
  void apply(ConstValues x, Values y) override;
  void adjoint(ConstValues y, Values x) override;
  bool apply_normal(ConstValues x, Values y) override;
  bool normal_diagonal(Values diagonal) override;

 private:
  void multiply(ConstValues from, Values to) const;

  LinearOperator& forward_;
  Vector envelope_;
  Vector source_;
};

}  // namespace lenstile

#pragma once

#include <cstdint>

#include "lenstile/parallel/exchange.hpp"

namespace lenstile {

enum class Regularisation { none, identity, gradient, curvature };

/// H in the penalty λ‖H s‖², for grids stored one after another and each divided by `partition`.
/// `gradient` takes first differences and `curvature` the five-point Laplacian. The source is zero
/// beyond its grid, which makes HᵀH invertible.
class Regulariser final : public LinearOperator {
 public:
  Regulariser(const Communicator& comm, Regularisation kind, std::span<const Size> grids);

  std::size_t rows() const override { return row_ids_.size(); }
  std::size_t columns() const override { return columns_; }
  void apply(ConstValues x, Values y) override;
  void adjoint(ConstValues y, Values x) override;
  /// y = factor H x, and x += factor Hᵀ y.
  void apply(double factor, ConstValues x, Values y);
  void add_adjoint(double factor, ConstValues y, Values x);
  /// y += factor HᵀH x. Returns this rank's part of x·y, with the new y.
  double add_normal(double factor, ConstValues x, Values y);

  /// The diagonal of HᵀH, which is the same everywhere.
  double diagonal() const;
  /// Of HᵀH, from its analytic eigenvalues.
  double log_determinant() const { return log_determinant_; }
  /// Names each row in a way that does not depend on the ranks.
  std::span<const std::uint64_t> row_ids() const { return row_ids_; }

 private:
  struct Tap {
    int dx;
    int dy;
    double weight;
  };
  /// One row of H for each pixel of `where`.
  struct Stencil {
    Rect where;
    std::vector<Tap> taps;
  };
  struct Part {
    Size grid;
    Rect owned;
    Rect window;
    Exchange<double> exchange;
    std::vector<Stencil> stencils;
    Vector values = Vector(window.count());

    Values under(const Tap& tap, Rect where, int y) {
      return Values(values).subspan(window.index(where.x0 + tap.dx, y + tap.dy), where.width());
    }
  };

  Part part_of(Size grid, int border) const;
  std::vector<Stencil> stencils_for(Rect owned) const;

  Communicator comm_;
  Regularisation kind_;
  std::vector<Part> parts_;
  /// For the curvature's HᵀH, which reaches twice as far.
  std::vector<Part> wide_parts_;
  std::vector<std::uint64_t> row_ids_;
  std::size_t columns_ = 0;
  double log_determinant_ = 0;
};

}  // namespace lenstile

#pragma once

#include "lens/tracer.hpp"
#include "likelihood/grid/forward_model.hpp"

namespace lenstile {

/// The gradient of a cost by adjoint, through all that a model's lens sets: each ray's place on its
/// grid, and the envelope. All calls are collective.
class RayDerivatives {
 public:
  /// About the lens that was set with `round`, and which must stay.
  RayDerivatives(ForwardModel& model, bool round);

  /// Adds yᵀ F x, and returns Fᵀ y.
  Vector add_product(ConstValues y, ConstValues x);
  /// Adds the dot product of these with the operator's `normal_diagonal`.
  void add_diagonal(ConstValues factors);
  /// Adds `factor` times `held_occam` with these vectors, for a system on the model.
  void add_occam(double factor, System& system, const Matrix& vectors);

  /// By the unknowns of a tracer for that lens.
  Vector gradient(const Tracer& tracer);

 private:
  struct Source {
    /// From the source plane to its grid's pixels.
    Affine to_grid;
    std::vector<Point> places;
    std::vector<Point> by_place;
    /// Of its part of the envelope.
    std::size_t first;
  };

  /// Adds imageᵀ L sources.
  void add_lensed(ConstValues image, ConstValues sources);
  /// `values` times the envelope, if there is one.
  Vector enveloped(ConstValues values) const;
  /// This rank's share of what comes from the grid and the envelope following the bright rays.
  Vector through_layout(std::size_t source, const Tracer& tracer, const Bundle& rays);

  ForwardModel& model_;
  bool round_;
  std::vector<Source> sources_;
  Vector envelope_;
  Vector by_log_envelope_;
};

}  // namespace lenstile

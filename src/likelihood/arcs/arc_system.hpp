#pragma once

#include "core/tuning.hpp"
#include "likelihood/arcs/arc_pixels.hpp"
#include "likelihood/arcs/arc_rays.hpp"
#include "source/pyramid.hpp"

namespace lenstile {

/// A tied source, as it was set up at one lens.
struct ArcSource {
  ArcRays rays;
  Pyramid pyramid;
  /// The diagonal of its prior, in the units of χ².
  Vector precision = {};
  /// Of its own block of the normal matrix at that lens, roughly.
  Cholesky factor = {};
};

/// For one lens, the least squares over all sources' coefficients s and the light's amplitudes a:
///
///     ‖d − W B (L s + Λ a)‖² + sᵀ D s.
///
/// L takes each spline's mean over each pixel, B blurs, W divides by σ and D is the prior. The
/// light is solved for exactly within every product.
class ArcSystem {
 public:
  struct Solution {
    /// Source after source.
    Vector coefficients;
    /// With `ArcPixels::rows`.
    Vector residual;
    double value = 0;
    int iterations = 0;
    bool converged = false;
  };
  /// The solver stops when the value can fall by about `absolute` + `relative` · value at most.
  struct Tolerance {
    double absolute = 0;
    double relative = 0;
    double iterations = tuning.arcs.most_iterations;
  };

  /// The pixels and sources must outlive it. `axes` are the scene's own among those of
  /// `sky_change`.
  ArcSystem(const ArcPixels& pixels, std::span<const ArcSource> sources, ConstValues point,
            std::vector<std::size_t> axes = {});

  std::size_t size() const { return firsts_.back(); }
  template <class Span>
  Span part(std::size_t source, Span coefficients) const {
    return coefficients.subspan(firsts_[source], firsts_[source + 1] - firsts_[source]);
  }
  const SparseRows& means(std::size_t source) const { return means_[source]; }

  /// W B L s
  Vector lensed(ConstValues coefficients) const;
  /// One source on a grid of the source plane.
  Image picture(std::size_t source, const Grid& grid, ConstValues coefficients) const;
  /// By conjugate gradients from `start`, or from zero if that is empty.
  Solution solve(Vector target, Vector start, Tolerance tolerance) const;

  /// For each source, its gradient at each ray.
  using Gradients = std::vector<std::vector<Point>>;
  Gradients gradients(ConstValues coefficients) const;
  /// The derivative of L s by an axis of the cube.
  Vector sky_change(const Gradients& gradients, std::size_t axis) const;

 private:
  Vector descent(const Solution& solution, ConstValues precision) const;

  const ArcPixels& pixels_;
  std::span<const ArcSource> sources_;
  std::vector<std::size_t> axes_;
  std::vector<ArcRays::Aimed> aimed_;
  std::vector<SparseRows> means_;
  std::vector<std::size_t> firsts_ = {0};
};

/// The sources' priors, one after another.
Vector precision_of(std::span<const ArcSource> sources);

}  // namespace lenstile

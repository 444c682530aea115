#pragma once

#include "core/tuning.hpp"
#include "likelihood/scene_tracer.hpp"
#include "likelihood/term.hpp"

/// The likelihood of the positions of multiple images. Each system's source is solved for.
namespace lenstile {

/// Three measures of how far a lens misses the images, each a start for the next.
enum class Miss {
  /// How far apart their rays land. It is smooth everywhere, but favours high magnifications.
  scatter,
  /// That, carried back to the images by the magnification tensor at each.
  linear,
  /// The distance to the image that the lens equation gives. This is the likelihood.
  exact
};

/// A system's source, and where the lens puts the image of it that is near each listed one.
struct MatchedSystem {
  Point source;
  std::vector<Point> images;
  /// If not, the lens equation has no solution near the images, and these are the linear ones.
  bool solved = false;
};

/// It is cheap, so each rank works alone. The scene must outlive it.
class PositionsTerm : public Term {
 public:
  PositionsTerm(const Scene& scene, Miss miss);
  /// For other systems than the scene's own.
  PositionsTerm(const Scene& scene, Miss miss, std::vector<ListedSystem> systems);

  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  Quadratic differentiate_roughly(const Domain& domain, ConstValues point) override;

  std::vector<MatchedSystem> match(ConstValues point,
                                   double tolerance = tuning.positions.tolerance) const;
  /// −2 log likelihood, normalised, for errors that are so many times σ. Each source is
  /// marginalised over a square as wide as its images lie apart.
  double marginal_cost(ConstValues point, double error_scale) const;
  /// How many coordinates are measured, less those of the sources.
  double constraints() const;
  const std::vector<ListedSystem>& systems() const { return systems_; }
  /// The longest safe step towards an image of a system, in arcseconds.
  double stride(std::size_t system) const { return strides_[system]; }

 private:
  std::vector<Depth> depths_at(ConstValues point, std::span<const std::size_t> axes = {}) const;
  void solve_exactly(const Tracer& tracer, std::span<const Depth> depths, const Traced& of_listed,
                     double tolerance, std::vector<MatchedSystem>& matches) const;
  Quadratic expand(const Domain& domain, ConstValues point,
                   const std::vector<MatchedSystem>& matches) const;
  Score score_of(const std::vector<MatchedSystem>& matches) const;

  const Scene& scene_;
  std::vector<ListedSystem> systems_;
  Miss miss_;
  std::vector<MatchedSystem> listed_;
  Vector widths_;
  Vector strides_;
  /// A polish linearises where it has just evaluated.
  std::pair<Vector, std::vector<MatchedSystem>> last_;
  /// The same term in a scene whose catalogues are tables. It is made when first needed.
  struct Rough;
  std::shared_ptr<Rough> rough_;
};

/// Each catalogue that has at most one free parameter besides its amplitude becomes a table about
/// the listed images, from which its derivatives are taken. `reach` is as for `tabulated`.
Scene with_tables(Scene scene, double reach);

/// Whichever the scene has: the veto of its `image_systems`, the likelihood of its `positions` with
/// their errors multiplied by `error_scale`, and that of delays and flux ratios, for point images
/// at `places`.
Posterior position_terms(const Scene& scene, double error_scale,
                         std::span<const Point> places = {});

}  // namespace lenstile

#pragma once

#include <memory>

#include "light/harmonics.hpp"
#include "light/point_images.hpp"
#include "likelihood/imaging/foreground.hpp"

namespace lenstile {

/// A pixel counts as if its variance were correlation × (variance σ² + (light_share × light)²).
/// That is what a sum over an arc's width has for each of its pixels.
struct BandNoise {
  double variance = 1;
  double light_share = 0;
  double correlation = 1;
  Harmonics::Sizes harmonics = {};
  /// In a scene that lists its exposures: a further factor on the variance of each, and the light's
  /// amplitudes, from which its change with their pointings follows.
  Vector by_image = {};
  Vector light = {};
  /// Round a galaxy that has point sources, whose light adds a share to σ as the galaxy's does.
  std::optional<PointState> points = {};
  /// In a field: the width of the prior on its smooth light, in the data's units.
  std::optional<double> smooth_width = {};
  /// In a field: how far each point image lies from where it was first measured, if that is known.
  /// They take effect in pixels that are made with them.
  Vector point_moves = {};
  /// Round a galaxy: as Whitener takes them, for pixels that are divided by the root of that
  /// variance.
  Vector covariances = {};
  /// Round a galaxy: the factors on the weights from `photon_factors`, and for the points'
  /// outliers.
  Vector photons = {};
  /// If a flux scale is fitted: the arcs that it multiplies, along with the light.
  Vector arcs = {};
};

/// A cutout with its light and its noise: all that a source is compared with.
class BandPixels {
 public:
  /// The light keeps the shape that it has at `point`, unless `light_moves`. All that
  /// fits or moves it is collective on the crew.
  BandPixels(std::shared_ptr<const Cutout> cutout, ConstValues point, LightTerms terms,
             bool light_moves, Crew crew = Crew());

  const Cutout& cutout() const { return *cutout_; }
  const Crew& crew() const { return crew_; }
  /// From now on this rank works alone.
  void dismiss_crew() { crew_ = Crew(); }
  /// All that take part in a fit to these pixels, whether they share its loops or its tiles.
  const Communicator& ranks() const { return stamps_ ? cutout_->comm() : crew_.comm(); }
  const Scene& scene() const { return cutout_->scene(); }
  const std::vector<Neighbour>& neighbours() const { return terms_.neighbours; }
  /// The user's 1/σ, and zero on the neighbours.
  Vector given_weights() const;
  /// The same, with all that the point images add to σ.
  Vector weights_beside_points() const;

  void add(const Neighbour& neighbour);
  const BandNoise& noise() const { return noise_; }
  void set_noise(const BandNoise& noise);
  /// Lets the light follow the images' pointings. With no amplitudes it takes those of a fit with
  /// no source, which have some of the arcs in them.
  void measure_pointing_derivatives(Vector amplitudes);
  /// Adds a share of what the light leaves to σ, until the noise is next set.
  void widen_on_arcs(ConstValues point, double share);
  /// Takes a step to the noise under which the data are likeliest, given some arcs that used so
  /// many unknowns.
  void learn_noise(ConstValues point, ConstValues arcs, double unknowns);
  Harmonics::Sizes better_harmonics(ConstValues point, ConstValues arcs);

  /// It lasts until the next call. It is made anew, and collectively, only if the noise or the
  /// light has changed.
  const Foreground& at(ConstValues point);
  /// How many have been made.
  std::size_t foregrounds() const { return foregrounds_; }
  bool has_one_light(ConstValues a, ConstValues b) const;
  /// The galaxy's part, and that of any point images.
  struct Light : Foreground::Light {
    Vector fluxes = {};
    Vector freedoms = {};
    /// Round a galaxy, and with the arcs held.
    Vector flux_variances = {};
    /// What those and the images' moves add to each pixel.
    Vector points = {};
  };
  const PointImages& points() const { return points_; }
  /// The best fit to the data less some arcs, and all that light itself.
  Light fit_light(ConstValues point, ConstValues arcs);
  Vector light_beside(ConstValues point, ConstValues arcs);
  /// χ² of the data less some arcs and that light, with the light's prior.
  double misfit(ConstValues point, ConstValues arcs);
  /// What makes that −2 log likelihood, with the light marginalised. The arcs used so many
  /// unknowns.
  double normalisation(ConstValues point, ConstValues arcs, double unknowns);
  /// The derivative of the light by an axis, with its amplitudes held.
  Vector light_change(ConstValues point, ConstValues arcs, std::size_t axis);
  bool moves_light(std::size_t axis) const {
    return axis < moves_light_.size() &&
           (moves_light_[axis] || pointing_derivatives_.contains(axis) || moves_points_[axis]);
  }

 private:
  /// Those, with the photon noise of the model.
  Vector unmasked_weights() const;
  /// What the images' pointings at a point add to the light.
  Vector light_drift(ConstValues point) const;
  /// The point images as they are expected, and what the lens and the pointings add by moving them.
  Vector point_drift(ConstValues point) const;
  /// The data less some arcs and both drifts.
  Vector left_by(ConstValues point, ConstValues arcs) const;
  /// The weights with the points' noise added to σ, whose square is `variance` times the user's.
  Vector widened_by_points(Vector weights, const std::optional<PointState>& points,
                           double variance) const;
  /// Sets the noise's covariances, from a residual that so many unknowns have left.
  void measure_correlation(ConstValues residual, ConstValues arcs, double unknowns);
  /// It also lowers the weights of the pixels that the points have damaged.
  PointState better_points(ConstValues point, ConstValues arcs, Vector residual);

  std::shared_ptr<const Cutout> cutout_;
  Crew crew_;
  LightTerms terms_;
  std::vector<bool> moves_light_;
  std::vector<bool> moves_points_;
  Vector point_;
  /// The light: dense round a galaxy, and sparse in a field.
  Matrix columns_;
  std::shared_ptr<const LightStamps> stamps_;
  Vector weights_;
  /// The galaxy's light over the sky, from a fit with no source. In a field, its points' light.
  Vector light_;
  /// Its change along each axis that points an image. That is linear, since the light is drawn
  /// anew whenever the noise is measured, and images then move by a small part of a pixel.
  std::map<std::size_t, Vector> pointing_derivatives_;
  /// What the images' flux scales add to the model at `point_`.
  Vector gained_;
  Harmonics harmonics_;
  PointImages points_;
  BandNoise noise_;
  std::optional<Foreground> foreground_;
  std::size_t foregrounds_ = 0;
  /// The point whose drifts are taken off its data.
  Vector drifted_for_;
};

}  // namespace lenstile

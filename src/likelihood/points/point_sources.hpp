#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// One image of a point source in one exposure, as it was first measured.
struct Sighting {
  /// In the arcseconds of the exposure's grid.
  Point place;
  /// Zero if it does not lie on the used pixels.
  double flux = 0;
  double flux_error = HUGE_VAL;
  double place_error = HUGE_VAL;
  /// Its peak over the light beneath it, and χ² of its pixels.
  double contrast = 0;
  double misfit = 0;
};

/// The lens galaxy, as it was first measured among the images. Lengths are the grid's arcseconds.
struct GalaxySighting {
  Point centre;
  double centre_error = 0;
  double q = 1;
  double q_error = 0;
  double angle = 0;
};

/// A lensed quasar or supernova.
struct PointSource {
  /// "point.NAME"
  std::string section;
  /// Its images, in `Scene::positions`.
  std::size_t system = 0;
  /// How far an image may lie from where the smooth lens puts it, in arcseconds.
  double scatter = 0;
  /// Of each image, in the frame.
  std::vector<Point> places = {};
  Vector place_errors = {};
  /// For each exposure, of each image.
  std::vector<std::vector<Sighting>> sightings = {};

  /// The images whose delays after the first are measured, those in days, and their covariance.
  std::vector<std::size_t> timed = {};
  Vector delays = {};
  Cholesky delay_covariance = {};
  /// Images whose light curves are not told apart. Each such group has one delay.
  std::vector<std::vector<std::size_t>> blends = {};
  /// If they are a term: the log of each image's flux, but for a constant, and its error.
  Vector log_fluxes = {};
  double flux_sigma = 0;
};

/// A point source that `simulate` draws.
struct GivenPoint {
  std::string section;
  Point place;
  double flux = 0;
  double redshift = 0;
};

struct PointSources {
  std::vector<PointSource> sources;
  Interpolation interpolation = Interpolation::nearest;
  bool refines_psf = true;
  std::vector<GivenPoint> given = {};
  /// In the first exposure, if it shows one among the first source's images.
  std::optional<GalaxySighting> galaxy = {};
};

/// An exposure's pixels less its point images as they were first measured, with a share of their
/// light, and of any spikes that they may have, added to σ.
Observation without_points(const Scene& scene, const Exposure& exposure);

}  // namespace lenstile

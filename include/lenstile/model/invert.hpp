#pragma once

#include "lenstile/lens/lens_maps.hpp"
#include "lenstile/model/scene.hpp"
#include "lenstile/solve/inversion.hpp"

namespace lenstile {

struct Measurement {
  double value = 0;
  /// Empty where it cannot be measured.
  std::optional<double> error = {};
};

struct SourceImage {
  std::string section;
  Grid grid;
  Patch brightness;
  std::optional<Patch> sigma = {};
  /// Its brightness times square arcseconds, and in arcseconds about its centroid.
  std::optional<Measurement> flux = {};
  std::optional<Measurement> half_light_radius = {};
  /// Its place in `Scene::bands`, and its magnification if it was measured in that band alone.
  std::size_t band = 0;
  std::optional<Measurement> magnification = {};
};

struct Reconstruction {
  /// The scene's free parameters, in the unit cube.
  Vector point;
  /// Its figures and history. Its log evidence includes the noise's normalisation.
  Inversion solution;
  std::vector<SourceImage> sources;
  /// The model and its lens light cover the whole image; the others are zero on unused pixels.
  Patch data;
  Patch weight;
  Patch model;
  Patch light;
  Patch residual;
  Deflections deflections;

  double pixels = 0;
  std::optional<double> reduced_chi2;
  /// The factor that was put on σ to make the reduced χ² one.
  double noise_scale = 1;
  /// The flux of the lensed image over that of the sources.
  double magnification = 0;
  Engine engine = Engine::fft;
  double psf_error = 0;
  Warnings warnings;
  std::optional<double> magnification_error = {};
  /// Whether the solver met its stopping rule.
  bool converged = true;
  /// With several exposures, the pictures, pixels and χ² of each. The pictures above are the
  /// first's.
  std::vector<Reconstruction> images = {};
  /// For a source with no grid: the lens light and the sky before the blur.
  Patch unblurred_light = {};

  /// The light of any point sources, which the model includes.
  Patch points = {};
  struct PointFigures {
    /// For each exposure, of every image of every source.
    std::vector<Vector> fluxes = {};
    /// Of the first band: the size of the PSF's corrections, and the share of the points' light
    /// that the fit added to σ.
    double psf_error = 0;
    double noise_share = 0;
    /// Where that band shows each image.
    std::vector<Point> places = {};
    /// As `fluxes`. Zero where the fit does not measure them.
    std::vector<Vector> flux_errors = {};
  } point_figures = {};
  /// Round a galaxy that has points: the weights with the noise that the fit added for them.
  Patch weight_beside_points = {};
};

/// The sources for one lens. With `rescale_noise`, σ is scaled to match the residuals and the
/// sources are found again. Collective.
Reconstruction invert(const Communicator& comm, const Scene& scene, const Vector& point,
                      const SolverOptions& options, bool rescale_noise);

struct Forecast {
  std::vector<Grid> grids;
  Engine engine = Engine::fft;
  double seconds_an_iteration = 0;
  double bytes_a_rank = 0;
};
/// Sets the inversion up at the priors' centre, and times a few products. Collective.
Forecast forecast(const Communicator& comm, const Scene& scene, const SolverOptions& options);

}  // namespace lenstile

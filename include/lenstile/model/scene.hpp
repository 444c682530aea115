#pragma once

#include <memory>
#include <optional>

#include "lenstile/blur/blur.hpp"
#include "lenstile/core/affine.hpp"
#include "lenstile/lens/mass_model.hpp"
#include "lenstile/model/light.hpp"
#include "lenstile/model/observation.hpp"
#include "lenstile/model/parameters.hpp"

namespace lenstile {

/// What the user said of a source's grid. The rest is chosen from the rays of the arcs.
struct GridRequest {
  std::optional<Size> size = {};
  std::optional<double> pixel_scale = {};
  std::optional<double> x = {};
  std::optional<double> y = {};

  static GridRequest exactly(const Grid& grid) {
    return {grid.size, grid.pixel_scale, grid.centre.x, grid.centre.y};
  }
  bool is_sized() const { return size && pixel_scale; }
  bool is_complete() const { return is_sized() && x && y; }
};

struct ImageSystems;
struct PointSources;
struct ScenePlanes;

/// What is free to change in the lens at each of a source's images but one.
enum class Corrections { none, shift, affine };

/// How a fit describes a source: on a regular grid, by positive splines that adapt to it, or as a
/// sum of Sérsic profiles.
enum class SourceKind { grid, adaptive, sersic };

struct SourcePlane {
  /// "source" or "source.NAME"
  std::string section;
  GridRequest grid;
  /// Its deflections over those of the first source.
  double deflection_scale = 1;
  /// Non-zero on the image pixels that see this source.
  std::optional<Raster> region = {};
  /// What a simulation lenses, or what an inversion is compared with.
  std::optional<Raster> truth = {};
  /// The system of `Scene::positions` that is this source, if one is.
  std::optional<std::size_t> system = {};
  Corrections corrections = Corrections::none;
  SourceKind kind = SourceKind::grid;
  /// How many Sérsic profiles it has. Empty: as many as the data ask for.
  std::optional<int> clumps = {};
};

struct LensComponent {
  std::string section;
  MassModel model;
  /// D_ls / D_s for the first source.
  double distance_ratio = 1;
};

struct LightComponent {
  std::string section;
  LightModel model;
};

/// Images of one point of a source.
struct ImageSystem {
  std::vector<Point> positions;
  double deflection_scale = 1;
};

/// One image of a field: an exposure, a band's mosaic or a stamp.
struct Exposure {
  /// "image" or "image.NAME"
  std::string section = "image";
  /// Its place in `Scene::exposures`, and that of its band in `Scene::bands`.
  int number = 0;
  std::size_t band = 0;
  /// In the surface brightness of its band's first image.
  Observation observation = {};
  PsfField psf = {};
  /// Whether the PSFs are as a star shows them, with the pixel's own width in them.
  bool psf_includes_pixel = false;
  /// If they are, the PSFs of a star that lies off its pixel's centre by so many pixels.
  std::function<PsfField(Point offset)> shifted_psf = {};
  /// From the arcseconds of the observation's grid to the model's frame.
  Affine placement = {};
  /// The whole map that `placement` is nearest to, if the image is distorted.
  std::function<Point(Point)> warp = {};
  std::vector<LightComponent> lights = {};
  /// The rotation and offset that the placement and the warp already hold, and the flux scale that
  /// the observation does. Its section's parameters have the whole of each.
  Affine pointing = {};
  double flux_scale = 1;
  /// The observation as it is if its mask's radius is at least this. It is not collective.
  std::function<Observation(double radius)> within = {};
  /// The error of each of the PSF's pixels, if that is given.
  Image psf_noise = {};

  Point to_frame(Point at) const { return warp ? warp(at) : placement(at); }
  Point to_grid(Point at) const;
};

/// Everything that is known or assumed of one field.
struct Scene {
  /// There is always one, which has no pixels if positions are all that is fitted.
  std::vector<Exposure> exposures = {Exposure()};
  BlurOptions blur;
  bool single_precision = false;
  /// Rays along each side of a pixel.
  int supersample = 1;

  Parameters parameters;
  std::vector<LensComponent> lenses;
  std::vector<SourcePlane> sources;
  std::vector<ImageSystem> image_systems;
  double position_tolerance = 0;
  /// Null unless positions are a likelihood; `image_systems` are only a veto.
  std::shared_ptr<const ImageSystems> positions;
  /// x, y and radius on the grid of each object beside a galaxy. Unless given, a fit finds them.
  std::optional<Vector> neighbours = {};
  /// Images of one band share a source and the lens light.
  std::vector<std::string> bands = {""};
  /// Null unless the lens and the reference source have redshifts.
  std::shared_ptr<const ScenePlanes> planes = {};
  /// Null unless there is a lensed point source.
  std::shared_ptr<const PointSources> points = {};
  /// What `lenses` lack, in the main plane.
  std::optional<LensComponent> missing_mass = {};
  /// While that is being fitted: the sum of the squares of its amplitudes, as last measured.
  double missing_mass_chi2 = 0;
  /// The first image's round mask, on its grid, and the radius to which a fit may widen it.
  Point mask_centre = {};
  double mask_radius = HUGE_VAL;
  double widest_mask = 0;

  /// The image on whose grid the maps and the neighbours lie.
  const Exposure& first() const { return exposures.front(); }
  Exposure& first() { return exposures.front(); }
  /// False if positions are all that is fitted.
  bool has_pixels() const { return first().observation.used > 0; }
  /// Whether the sources find their own regions from `positions`. Either all do or none.
  bool has_tied_sources() const { return !sources.empty() && sources.front().system; }
  /// Whether it is one galaxy with a source that needs no grid.
  bool has_gridless_source() const {
    return !sources.empty() && !has_tied_sources() && sources.front().kind != SourceKind::grid;
  }
  std::vector<GridRequest> grid_requests() const;
  /// The lenses, and then any missing mass.
  std::vector<const LensComponent*> all_mass() const;
  /// Replaces any that it has. Each of the model's parameters becomes a standard normal axis, but
  /// the last follows the parameter that is named, if one is.
  void set_missing_mass(MassModel model, const std::string& followed = "");
  /// The whole lens, for the first source.
  Deflector deflector(ConstValues point) const;
  /// The farthest that any listed image lands from the mean of its system, in the source plane.
  double position_scatter(ConstValues point) const;
};

}  // namespace lenstile

#pragma once

#include <map>

#include "formats/model_frame.hpp"
#include "lens/universe.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// What a scene does not keep of a lens.
struct LensOrigin {
  /// Zero if it has none.
  double redshift = 0;
  /// These two take its x and y, and its angle, to the model's frame.
  Affine centres = {};
  Linear axes = {};
  /// The galaxies of a catalogue, in the model's frame.
  std::vector<Member> members = {};
  /// The grid of a deflection map, and where its WCS puts that in the frame.
  std::optional<Grid> map = {};
  Affine map_placement = {};
};

struct StarReport;

/// What a scene does not keep of an image.
struct ImageOrigin {
  ImageFrame frame;
  /// What each pixel of the file holds for a unit of its band's brightness. Empty if that is one.
  std::optional<Raster> response = {};
  /// On the root, if the PSF was fitted to stars.
  std::shared_ptr<const StarReport> stars = {};
  bool has_psf_of_stars = false;
};

/// Where a job's model lies, on the sky and in distance.
struct Geometry {
  ModelFrame frame;
  Universe universe = {};
  /// Of the source to which the lens's angles refer. Zero if there is none.
  double reference_redshift = 0;
  /// By section.
  std::map<std::string, LensOrigin> lenses = {};
  /// That of the first Lenstool file that has one.
  std::optional<SkyPoint> lenstool_reference = {};
  /// For each of the scene's exposures, or for its one image.
  std::vector<ImageOrigin> images = {};
};

}  // namespace lenstile

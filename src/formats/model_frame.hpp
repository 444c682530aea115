#pragma once

#include "formats/wcs.hpp"
#include "lenstile/core/affine.hpp"

namespace lenstile {

/// The arcseconds in which a model is written: a projection of the sky, or else the image's grid.
struct ModelFrame {
  /// Of no size if there is no image.
  ImageFrame image;
  std::optional<SkyProjection> projection = {};
  /// From the arcseconds of the image's grid to the frame.
  Affine placement = {};
  /// The whole map that this is nearest to, if the image is distorted.
  std::function<Point(Point)> warp = {};

  bool has_image() const { return image.grid.size.count() > 0; }
  bool on_sky() const { return projection || image.wcs.gives_ra_dec(); }
  /// These three refuse a frame that is not on the sky.
  Point position_of(SkyPoint at) const;
  SkyPoint sky_of(Point at) const;
  /// Turns, and perhaps mirrors, the west and north of a place onto the frame's axes.
  Linear axes_at(SkyPoint at) const;

  /// For an image on a grid that lies in this frame, such as a source's.
  Header header_for(const Grid& grid, const std::string& unit) const;
};

struct AffineFit {
  Affine map;
  /// The farthest that it strays.
  double error;
};
/// The affine map that is nearest to a smooth one over the area of a grid.
AffineFit fit_affine(const std::function<Point(Point)>& map, const Grid& area);

/// Where an image's WCS puts the arcseconds of its grid in a frame. The warp is empty if the affine
/// map errs by under a thousandth of a pixel.
struct ImageMap : AffineFit {
  std::function<Point(Point)> warp = {};
};
ImageMap map_onto(const ModelFrame& frame, const ImageFrame& image);

}  // namespace lenstile

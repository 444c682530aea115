#pragma once

#include "formats/fits.hpp"
#include "formats/sky_frame.hpp"
#include "lenstile/core/affine.hpp"

struct wcsprm;

namespace lenstile {

struct PixelShape {
  /// The root of its area, in arcseconds.
  double scale = 0;
  /// By how much the longest axis of a circle of pixels exceeds the shortest, as a share.
  double stretch = 0;
  /// Whether the header gave no unit, and degrees were the only likely one.
  bool is_guess = false;
  /// From a grid of square pixels to true angles, with no turn and the same area.
  Linear distortion = {};

  /// Less is within the rounding of many a header.
  static constexpr double least_stretch = 0.003;
  /// A percent of stretch moves an axis ratio by about its error.
  bool is_square() const { return stretch <= 0.01; }
};

/// The world coordinates of an image's first two axes. Pixels count from zero. RA and Dec are of
/// J2000, whatever the header's own frame.
class Wcs {
 public:
  Wcs() = default;
  Wcs(const Header& header, std::string name);

  bool has_file() const { return !name_.empty(); }
  bool on_sky() const;
  /// On the sky, in a frame that we can convert.
  bool gives_ra_dec() const { return frame_.has_value(); }
  SkyFrame frame() const { return frame_.value_or(SkyFrame()); }
  /// Why the header's WCS gives no scale or no RA and Dec, as the end of a sentence.
  const std::string& problem() const { return problem_; }
  /// From IRAF's physical pixels to the image's, both counted from one.
  const Affine& from_physical() const { return from_physical_; }

  std::optional<PixelShape> shape_at(Point pixel) const;
  /// In arcseconds, if the header gives one. Refuses pixels that are not square.
  std::optional<double> pixel_scale(Point pixel) const;

  /// These four refuse an image that does not give RA and Dec.
  Point pixel_of(SkyPoint at) const;
  Point pixel_of(SkyPoint at, SkyFrame frame) const;
  SkyPoint sky_of(Point pixel) const;
  /// From steps in pixels to arcseconds west and north.
  Linear steps_at(Point pixel) const;

  /// The cards of a grid whose first pixel is centred on `first`, with pixels `step` times as
  /// large.
  Header cards_for(Point first, double step) const;

 private:
  void parse();
  void need_ra_dec() const;
  /// In the header's own frame.
  SkyPoint own_sky_of(Point pixel) const;

  std::string name_;
  std::string problem_ = "it has no WCS";
  Header cards_;
  std::optional<double> stated_scale_;
  std::optional<SkyFrame> frame_;
  Affine from_physical_;
  std::shared_ptr<wcsprm> parsed_;
};

/// Counted from zero.
inline Point middle_pixel(Rect rect) {
  return {(rect.x0 + rect.x1 - 1) / 2.0, (rect.y0 + rect.y1 - 1) / 2.0};
}

/// Where the modelled grid lies within the file that it came from.
struct ImageFrame {
  Grid grid;
  Size file_size;
  Rect cutout;
  Wcs wcs;
  std::string unit;

  /// A grid whose arcseconds run west and north from `centre`.
  static ImageFrame on_tangent_plane(const Grid& grid, SkyPoint centre);

  /// In arcseconds from the grid's centre.
  Point position_of(SkyPoint at) const;
  SkyPoint sky_of(Point at) const;
  /// For an image on `other`, which is in the same arcseconds as `grid`.
  Header header_for(const Grid& other, const std::string& its_unit) const;
};

std::string wcslib_version_text();

}  // namespace lenstile

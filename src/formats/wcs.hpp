#pragma once

#include "formats/fits.hpp"
#include "formats/sky.hpp"

struct wcsprm;

namespace lenstile {

/// The world coordinates of an image's first two axes. Pixels count from zero.
class Wcs {
 public:
  Wcs() = default;
  Wcs(const Header& header, std::string name);

  bool has_file() const { return !name_.empty(); }
  bool on_sky() const;
  /// On the sky in RA and Dec.
  bool is_equatorial() const;
  /// In arcseconds, if the header gives one. Refuses pixels that are not square.
  std::optional<double> pixel_scale() const;
  /// These three refuse an image that is not equatorial.
  Point pixel_of(SkyPoint at) const;
  SkyPoint sky_of(Point pixel) const;
  /// The image's angle, in degrees, of a direction that lies `angle` north of west.
  double image_angle(SkyPoint at, double angle) const;

  /// The cards of a grid whose first pixel is centred on `first`, with pixels `step` times as
  /// large.
  Header cards_for(Point first, double step) const;

 private:
  void need_equatorial() const;

  std::string name_;
  Header cards_;
  std::optional<double> stated_scale_;
  std::shared_ptr<wcsprm> parsed_;
};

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

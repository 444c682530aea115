#pragma once

#include "formats/fits.hpp"

struct wcsprm;

namespace lenstile {

/// Right ascension and declination, in degrees.
struct SkyPoint {
  double ra = 0;
  double dec = 0;
};

/// From degrees, h:m:s and d:m:s, or 12h30m00s and 1d2m3s. Empty if they are none of these.
std::optional<SkyPoint> parse_sky(const std::string& ra, const std::string& dec);

/// Lenstool's convention: arcseconds west and north of `reference`.
Point offset_from(SkyPoint reference, SkyPoint at);

/// The world coordinates of an image's first two axes. Pixels count from zero.
class Wcs {
 public:
  Wcs() = default;
  Wcs(const Header& header, std::string name);

  bool on_sky() const;
  /// In arcseconds, if the header gives one. Refuses pixels that are not square.
  std::optional<double> pixel_scale() const;
  /// These two refuse an image that is not on the sky.
  Point pixel_of(SkyPoint at) const;
  /// The image's angle, in degrees, of a direction that lies `angle` north of west.
  double image_angle(SkyPoint at, double angle) const;

  /// The cards of a grid whose first pixel is centred on `first`, with pixels `step` times as
  /// large.
  Header cards_for(Point first, double step) const;

 private:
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

  /// In arcseconds from the grid's centre.
  Point position_of(SkyPoint at) const;
  /// For an image on `other`, which is in the same arcseconds as `grid`.
  Header header_for(const Grid& other, const std::string& its_unit) const;
};

std::string wcslib_version_text();

}  // namespace lenstile

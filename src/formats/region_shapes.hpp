#pragma once

#include "formats/wcs.hpp"

/// The shapes of DS9 regions, and the coordinates that they are given in.
namespace lenstile {

struct RegionSystem {
  /// `own_sky` is the frame of the image's WCS. `unknown` is any that DS9 has and we do not.
  enum class Kind { physical, image, sky, own_sky, unknown };
  Kind kind = Kind::physical;
  SkyFrame frame = {};
  std::string name = "physical";
};

/// Empty if the word names no system.
std::optional<RegionSystem> region_system(const std::string& word);

/// In pixels of the file, counted from zero.
struct RegionShape {
  std::function<bool(Point)> holds;
  Point centre;
  /// It holds nothing farther than this from its centre.
  double reach = 0;
};

/// From its name and then its numbers.
RegionShape read_shape(const Words& words, const RegionSystem& system, const ImageFrame& frame,
                       const std::string& place);

}  // namespace lenstile

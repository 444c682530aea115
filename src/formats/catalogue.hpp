#pragma once

#include "formats/wcs.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// Sky positions go through the frame's WCS or, given `reference`, are offsets from that.
struct CatalogueFrame {
  const ImageFrame& image;
  std::optional<SkyPoint> reference;
};

/// A table of galaxies split by white space, commas or semicolons. A header names its columns;
/// without one they are Lenstool's: id, RA, Dec, a, b, angle, magnitude.
std::vector<Member> parse_catalogue(const Words& lines, const std::string& name,
                                    const CatalogueFrame& frame);

}  // namespace lenstile

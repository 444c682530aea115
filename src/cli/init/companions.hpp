#pragma once

#include "formats/contents.hpp"

namespace lenstile {

/// A FITS file beside an image, which its name says may belong with it.
struct Companion {
  fs::path file;
  Role role;
  /// Whether its name says `exclude`.
  bool excludes = false;
  /// The words and bands that it shares with the image.
  std::ptrdiff_t likeness = 0;
  /// Whether its name or header shows it to be of another band or object, or its size differs.
  bool is_foreign = false;
};

/// The likeliest first. `band` is that of the image's extension or plane, if it has one.
std::vector<Companion> companions_of(const fs::path& file, const Cube& image,
                                     const std::string& band);

}  // namespace lenstile

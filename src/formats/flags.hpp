#pragma once

#include <cstdint>
#include <map>

#include "formats/fits.hpp"

namespace lenstile {

/// What the bits of a flag plane mean.
class FlagScheme {
 public:
  using Bits = std::uint64_t;

  /// `band` is the image's, for a plane that serves several.
  explicit FlagScheme(const Cube& plane, const std::string& band = "");

  /// Whose conventions the plane follows. Empty if we do not know.
  const std::string& observatory() const { return observatory_; }
  /// Those that make a pixel unusable: all, if we do not know.
  Bits usual() const { return usual_; }
  /// Each word is a name, a bit's number from zero, `all` or `default`, and is taken away if it
  /// starts with a minus. Refuses any other.
  Bits choose(const Words& words) const;
  std::string describe(Bits bits) const;

 private:
  Bits bits_of(const std::string& word) const;

  std::string observatory_;
  std::map<std::string, int> names_;
  Bits usual_ = ~Bits{0};
};

/// One where a pixel has any of the bits, or is blank.
Raster flagged(Raster plane, FlagScheme::Bits bits);

}  // namespace lenstile

#include "formats/units.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "lenstile/core/geometry.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

std::optional<double> arcseconds_in(const std::string& unit) {
  static const std::vector<std::pair<Words, double>> spellings{
      {split("mas milliarcsec milliarcsecond milliarcseconds"), 1e-3},
      {split("arcsec arcsecs arcsecond arcseconds asec \""), 1},
      {split("arcmin arcmins arcminute arcminutes '"), 60},
      {split("deg degs degree degrees d \xC2\xB0"), 3600},
      {split("hourangle h hr hour hours"), 15 * 3600},
      {split("rad radian radians r"), 3600 / radians(1)}};
  // VOUnits may start with a factor, as in 15deg for an hour.
  std::string word = lower(trimmed(unit));
  double factor = 1;
  if (const auto [rest, error] = std::from_chars(word.data(), word.data() + word.size(), factor);
      error == std::errc() && std::isfinite(factor) && factor > 0) {
    word = trimmed(rest);
  }
  for (const auto& [names, arcseconds] : spellings) {
    if (std::ranges::count(names, word) > 0) {
      return factor * arcseconds;
    }
  }
  return std::nullopt;
}

}  // namespace lenstile

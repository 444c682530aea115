// The grids of STPSF (WebbPSF): plane n lies at DET_YXn = '(y, x)', counted from zero, in any
// order. It has OVERSAMP samples to a pixel, already convolved with the pixel's square.

#include <set>

#include "formats/psf/library.hpp"

namespace lenstile {

std::optional<PsfLibrary> read_stpsf_grid(const Cube& file) {
  if (!file.header.word("DET_YX0")) {
    return std::nullopt;
  }
  std::map<std::pair<double, double>, int> by_y_then_x;
  std::set<double> x;
  std::set<double> y;
  for (int plane = 0; plane < static_cast<int>(file.planes.count()); ++plane) {
    const std::string key = text("DET_YX", plane);
    const std::string value = file.header.word(key).value_or("");
    // With NumPy 2 the numbers are written as np.float64(…).
    const Words parts = split(replaced(value, "np.float64", ""), "(), ");
    if (parts.size() != 2 || !to_number(parts[0]) || !to_number(parts[1])) {
      refuse(file.name, ": ", key, " is '", value, "', and should be '(y, x)'");
    }
    by_y_then_x[{*y.insert(*to_number(parts[0]) + 1).first,
                 *x.insert(*to_number(parts[1]) + 1).first}] = plane;
  }
  if (by_y_then_x.size() != x.size() * y.size()) {
    refuse(file.name, ": the DET_YXn positions do not fill a rectangular grid");
  }
  const double oversample = file.header.number("OVERSAMP").value_or(0);
  if (oversample <= 0) {
    refuse(file.name, ": an STPSF grid needs a positive OVERSAMP");
  }
  std::vector<int> planes(by_y_then_x.size());
  std::ranges::transform(by_y_then_x, planes.begin(),
                         [](const auto& entry) { return entry.second; });
  return lattice_library(file, {x.begin(), x.end()}, {y.begin(), y.end()}, planes, oversample);
}

}  // namespace lenstile

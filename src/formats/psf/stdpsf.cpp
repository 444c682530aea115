// STScI's standard PSF libraries: NXPSFS × NYPSFS planes with x fastest, four samples to a pixel,
// at the detector positions IPSFXnn and JPSFYnn, which count from one. Unused entries hold 9999.

#include <numeric>

#include "formats/psf/library.hpp"

namespace lenstile {
namespace {

Vector positions(const Cube& file, const std::string& prefix, double count) {
  Vector nodes;
  for (int i = 1; i <= count; ++i) {
    const std::string key = text(prefix, i < 10 ? "0" : "", i);
    const std::optional<double> node = file.header.number(key);
    if (!node) {
      refuse(file.name, ": this STDPSF library has no ", key,
             "; for a whole camera's file, use the one of your detector");
    }
    if (*node == 9999 || (!nodes.empty() && *node < nodes.back())) {
      refuse(file.name, ": ", key, " = ", *node, " is unused or out of order");
    }
    nodes.push_back(*node);
  }
  return nodes;
}

}  // namespace

std::optional<PsfLibrary> read_stdpsf(const Cube& file, std::optional<int> chip,
                                      Warnings& warnings) {
  if (!file.header.number("NXPSFS")) {
    return std::nullopt;
  }
  const Vector x = positions(file, "IPSFX", *file.header.number("NXPSFS"));
  Vector y = positions(file, "JPSFY", file.header.number("NYPSFS").value_or(0));
  if (x.size() * y.size() != file.planes.count()) {
    refuse(file.name, ": NXPSFS x NYPSFS is ", x.size(), 'x', y.size(), ", but it has ",
           file.planes.count(), " planes");
  }
  std::vector<int> planes(file.planes.count());
  std::iota(planes.begin(), planes.end(), 0);

  // ACS/WFC and WFC3/UVIS stack two chips, whose rows of PSFs meet in the middle. [SCI,1] is the
  // lower.
  const std::size_t half = y.size() / 2;
  const bool two_chips = y.size() >= 4 && y.size() % 2 == 0 && y[half] - y[half - 1] <= 1;
  if (chip && !two_chips) {
    refuse("psf.chip: ", file.name, " has one chip only");
  }
  if (two_chips && !chip) {
    warnings.push_back(text(
        file.name,
        " has two chips and psf.chip is not given, so y counts from the bottom of the lower one"));
  }
  if (chip) {
    const std::size_t first = *chip == 1 ? 0 : half;
    const double bottom = *chip == 1 ? 0 : y[half - 1];
    y = Vector(&y[first], &y[first] + half);
    for (double& node : y) {
      node -= bottom;
    }
    std::iota(planes.begin(), planes.end(), static_cast<int>(first * x.size()));
  }
  return lattice_library(file, x, y, planes, 4);
}

}  // namespace lenstile

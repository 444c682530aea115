// STScI's standard PSF libraries: NXPSFS × NYPSFS planes with x fastest, four samples to a pixel,
// at the detector positions IPSFXnn and JPSFYnn, which count from one. Unused entries hold 9999.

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

/// Two chips' PSFs meet in the middle of the lattice.
bool has_seam(const Vector& nodes) {
  const std::size_t half = nodes.size() / 2;
  return nodes.size() >= 4 && nodes.size() % 2 == 0 && nodes[half] - nodes[half - 1] <= 1;
}

/// Keeps the nodes of one side of the seam, in that chip's own pixels, and returns the first's
/// index.
std::size_t keep_side(Vector& nodes, bool is_far) {
  const std::size_t half = nodes.size() / 2;
  const double origin = is_far ? nodes[half - 1] : 0;
  nodes = Vector(&nodes[is_far ? half : 0], &nodes[is_far ? half : 0] + half);
  for (double& node : nodes) {
    node -= origin;
  }
  return is_far ? half : 0;
}

}  // namespace

std::optional<PsfLibrary> read_stdpsf(const Cube& file, std::optional<int> chip,
                                      Warnings& warnings) {
  if (!file.header.number("NXPSFS")) {
    return std::nullopt;
  }
  Vector x = positions(file, "IPSFX", *file.header.number("NXPSFS"));
  Vector y = positions(file, "JPSFY", file.header.number("NYPSFS").value_or(0));
  if (x.size() * y.size() != file.planes.count()) {
    refuse(file.name, ": NXPSFS x NYPSFS is ", x.size(), 'x', y.size(), ", but it has ",
           file.planes.count(), " planes");
  }
  // ACS/WFC and WFC3/UVIS stack two chips, of which [SCI,1] is the lower. WFPC2 has WF3 and WF4
  // below, and WF2 and the PC above.
  const int chips = has_seam(y) ? (has_seam(x) ? 4 : 2) : 1;
  if (chip && (chips == 1 || *chip > chips)) {
    refuse("psf.chip: ", file.name, " has ", chips == 1 ? "one chip" : "two chips", " only");
  }
  if (!chip && chips == 4) {
    refuse("psf.chip: it is needed, because ", file.name,
           " has WFPC2's four chips: 1 for the PC, or 2 to 4 for WF2 to WF4");
  }
  if (!chip && chips == 2) {
    warnings.push_back(text(
        file.name,
        " has two chips and psf.chip is not given, so y counts from the bottom of the lower one"));
  }
  const std::size_t width = x.size();
  const std::size_t left = chip && chips == 4 ? keep_side(x, *chip == 1 || *chip == 4) : 0;
  const std::size_t bottom = chip ? keep_side(y, chips == 4 ? *chip <= 2 : *chip == 2) : 0;
  std::vector<int> planes;
  for (std::size_t k = 0; k < x.size() * y.size(); ++k) {
    planes.push_back(static_cast<int>((bottom + k / x.size()) * width + left + k % x.size()));
  }
  return lattice_library(file, x, y, planes, 4);
}

}  // namespace lenstile

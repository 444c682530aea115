// The grids of STPSF (WebbPSF): DET_YXn = '(y, x)' lists the places, counted from zero. A plane
// has OVERSAMP samples to a pixel, already convolved with the pixel's square.

#include <numeric>
#include <set>

#include "formats/psf/library.hpp"

namespace lenstile {
namespace {

/// Up to WebbPSF 1.2.1, plane n lies at DET_YXn. Since December 2023 the writer has saved
/// photutils' copy of the planes, which is sorted with x fastest, under the same cards. Empty if
/// the header does not tell.
std::optional<bool> has_sorted_planes(const Header& header) {
  Vector version;
  for (const std::string& part : split(header.word("VERSION").value_or(""), ".abcdefgrv+")) {
    version.push_back(to_number(part).value_or(0));
  }
  version.resize(3);
  const bool is_between = version > Vector{1, 2, 1} && version < Vector{1, 3, 0};
  if (version[0] + version[1] > 0 && !is_between) {
    return version > Vector{1, 2, 1};
  }
  const std::optional<std::string> date = header.word("DATE");
  // An old release still writes the old order, whatever the date.
  return date && (is_between || *date < "2023-12") ? std::optional(*date >= "2023-12")
                                                   : std::nullopt;
}

}  // namespace

std::optional<PsfLibrary> read_stpsf_grid(const Cube& file, Warnings& warnings) {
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
  if (by_y_then_x.size() != x.size() * y.size() || by_y_then_x.size() != file.planes.count()) {
    refuse(file.name, ": the DET_YXn positions do not fill a rectangular grid");
  }
  const double oversample = file.header.number("OVERSAMP").value_or(0);
  if (oversample <= 0) {
    refuse(file.name, ": an STPSF grid needs a positive OVERSAMP");
  }
  std::vector<int> planes(by_y_then_x.size());
  std::ranges::transform(by_y_then_x, planes.begin(),
                         [](const auto& entry) { return entry.second; });
  const std::optional<bool> is_sorted = has_sorted_planes(file.header);
  if (!is_sorted && !std::ranges::is_sorted(planes)) {
    warnings.push_back(text(file.name,
                            " has no VERSION, so its planes are taken to follow its DET_YXn cards; "
                            "those of WebbPSF 1.3 and later do not"));
  }
  if (is_sorted.value_or(false)) {
    std::iota(planes.begin(), planes.end(), 0);
  }
  PsfLibrary library =
      lattice_library(file, {x.begin(), x.end()}, {y.begin(), y.end()}, planes, oversample);
  if (const double pixels = file.header.number("FOVPIXEL").value_or(0);
      pixels > 0 && file.header.number("FOV") > 0) {
    library.detector_scale = file.header.number("FOV").value_or(0) / pixels;
  }
  return library;
}

}  // namespace lenstile

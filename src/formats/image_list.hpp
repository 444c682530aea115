#pragma once

#include "formats/tables/places.hpp"

namespace lenstile {

/// A table of multiple images. A header names its columns; without one they are Lenstool's: id, RA,
/// Dec, a, b, angle, redshift, magnitude.
const TableLayout& image_list_layout();
std::vector<TableRow> read_image_list(const fs::path& file, const TableOptions& options = {});

/// As in Lenstool, an image's id less its last character: 4 of 4.1 and 4a, and 4.1 of 4.1a.
std::string system_of_image(const std::string& id);

/// Refuses 99, 9.99 and the like, with which catalogues mark a redshift that is not known.
bool is_placeholder_redshift(double redshift);
void refuse_placeholder_redshift(double redshift, const std::string& place);

struct FileImage {
  std::string name;
  Point position;
  /// In arcseconds; zero if the file gives none.
  double sigma = 0;
};

struct FileSystem {
  /// In lower case, like a config's keys, unless only case tells it from another.
  std::string name;
  /// Where its first image is listed.
  std::string place;
  std::vector<FileImage> images = {};
  /// Zero if it is listed as unknown, and empty if the file has no redshifts.
  std::optional<double> redshift = {};
  /// The name in the file's own case. Empty if no file lists it.
  std::string written = {};
  /// What a config's keys call it, if they cannot use its name: A and a are a_1 and a_2.
  std::string alias = {};

  const std::string& key() const { return alias.empty() ? name : alias; }
  /// Whether a config's value, such as that of source.system, means this system.
  bool is_called(const std::string& word) const { return word == name || lower(word) == key(); }
};

/// What a list's columns a and b are.
enum class ImageAxes {
  shape,
  /// √(ab) is σ.
  mean_error,
  /// They must be equal, as the likelihood has no ellipses.
  error_ellipse
};

/// The rows by system, in the frame and in the file's order.
std::vector<FileSystem> systems_of(const std::vector<TableRow>& rows, const ModelFrame& frame,
                                   ImageAxes axes = ImageAxes::shape);

}  // namespace lenstile

#pragma once

#include "formats/tables/places.hpp"

namespace lenstile {

/// A table of multiple images. A header names its columns; without one they are Lenstool's: id, RA,
/// Dec, a, b, angle, redshift, magnitude.
const TableLayout& image_list_layout();
std::vector<TableRow> read_image_list(const fs::path& file, const TableOptions& options = {});

/// As in Lenstool, an image's id less its last character: 4 of 4.1 and 4a, and 4.1 of 4.1a. It is
/// in lower case, like a config's keys.
std::string system_of_image(const std::string& id);

struct FileImage {
  std::string name;
  Point position;
  /// In arcseconds; zero if the file gives none.
  double sigma = 0;
};

struct FileSystem {
  std::string name;
  /// Where its first image is listed.
  std::string place;
  std::vector<FileImage> images = {};
  /// Zero if it is listed as unknown, and empty if the file has no redshifts.
  std::optional<double> redshift = {};
};

/// The rows by system, in the frame and in the file's order. With `axes_are_errors`, √(ab) is σ.
std::vector<FileSystem> systems_of(const std::vector<TableRow>& rows, const ModelFrame& frame,
                                   bool axes_are_errors = false);

}  // namespace lenstile

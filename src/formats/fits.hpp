#pragma once

#include <memory>

#include "lenstile/core/error.hpp"
#include "lenstile/core/image.hpp"
#include "lenstile/io/keys.hpp"

namespace lenstile {

/// A FITS header, as 80-character cards.
struct Header {
  Words cards;

  static std::string key_of(std::string card);
  std::string comment(std::string_view key) const;
  std::optional<std::string> word(std::string_view key) const;
  std::optional<double> number(std::string_view key) const;
  void set(const std::string& key, double value, const std::string& comment = "");
  void set(const std::string& key, const std::string& value, const std::string& comment = "");
};

/// An open image of up to four axes in a FITS file or in memory, or a PSFEx table's one cell.
/// Blank pixels read as NaN.
struct Cube {
  /// For messages.
  std::string name;
  Header header;
  Size size;
  /// The lengths of the third and fourth axes.
  Size planes{1, 1};
  std::function<Image(Rect, int plane)> read;
  /// That of the file's first HDU.
  Header primary = {};

  /// Refuses a cube of several planes.
  Raster raster() const;
};

/// A path, and what stood in brackets after it unless the whole is the name of a file.
struct FitsName {
  fs::path file;
  std::string extension;

  static FitsName of(const fs::path& written);
};

/// An HDU that holds an image or a PSFEx model.
struct HduEntry {
  /// From zero.
  int number = 0;
  std::string name;
  int version = 1;
  Header header;
  Size size;
};
std::vector<HduEntry> list_images(const fs::path& path);

bool is_fits(const fs::path& file);
/// Without an extension, the first HDU that holds an image or a PSFEx model.
Cube open_fits(const fs::path& written);
/// An array in memory, with its last axis fastest.
Cube cube_of(std::string name, const std::vector<long>& shape,
             std::shared_ptr<const Vector> values);
/// The whole of a two-axis one, which must be finite.
Image read_finite_image(const Cube& cube);

/// `outer_axes` divides the rows into a cube, as for a PSF grid: NAXIS2, NAXIS3, …
void write_fits(const fs::path& file, const Image& image, const Header& header,
                const std::vector<long>& outer_axes = {});

std::string cfitsio_version();

}  // namespace lenstile

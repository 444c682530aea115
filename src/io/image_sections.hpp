#pragma once

#include "formats/remarks.hpp"
#include "io/config_values.hpp"

/// Which images a config has, and how they belong together.
namespace lenstile {

struct ImageSection {
  /// "image" or "image.NAME"
  std::string section;
  /// The whole config, with this image's keys in [image] and [psf].
  Config view;
  /// These are set by `open_images`.
  ImageFrame frame = {};
  /// Its own cards, and then those of its file's first HDU.
  Header header = {};
  std::size_t band = 0;

  bool is_named() const { return section != "image"; }
};

/// In the config's order, and at least one. A plain [image] with a file is an image too, if every
/// named one has a file of its own. Otherwise the plain sections hold defaults for the named.
std::vector<ImageSection> image_sections(const Config& config);

/// Reads their grids and headers, and returns the names of their bands.
Words open_images(std::vector<ImageSection>& images, bool size_will_do, Remarks& remarks);

/// Runs a reader whose remarks are to name the image.
void remarking_on(const ImageSection& image, Remarks& remarks,
                  const std::function<void(Remarks&)>& read);

/// From FILTER or its like, in lower case. Empty if the header has none.
std::string filter_in(const Header& header);
/// With all but letters, digits, + and - made into underscores.
std::string as_name(std::string word);

}  // namespace lenstile

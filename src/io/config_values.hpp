#pragma once

#include "formats/contents.hpp"
#include "formats/tables/columns.hpp"
#include "formats/wcs.hpp"
#include "lenstile/io/config.hpp"

/// Values of keys that take a file format to read.
namespace lenstile {

/// The images that a key may mean, by their names and by image.band. Empty if it names an
/// extension, or if its file has one image only. Refuses a file with none of its kind.
std::vector<FilePart> parts_for(const Config& config, const std::string& key);
/// The file or array that a key names. Of a cube of bands it is the plane of image.band.
Cube open_cube(const Config& config, const std::string& key);
/// "FILE:LINE: KEY", for a key that is set.
std::string place_of(const Config& config, const std::string& key);
TableOptions table_options(const Config& config, const std::string& section);
SkyPoint read_sky(const Config& config, const std::string& key);

}  // namespace lenstile

#pragma once

#include <fitsio.h>

#include <array>

#include "formats/fits.hpp"

/// What the readers of FITS images and tables share.
namespace lenstile::cfitsio {

using File = std::shared_ptr<fitsfile>;
using Field = std::array<char, FLEN_CARD>;

std::string status_text(int status);
/// Refuses the file unless the status is zero.
void check(int status, const std::string& name);

File open_file(const fs::path& path);
/// To a number, a name, or NAME,VERSION.
void move_to_extension(const File& file, const std::string& extension, const std::string& name);
/// False at the end of the file.
bool move_to_next(const File& file);
Header header_of(const File& file, const std::string& name);

}  // namespace lenstile::cfitsio

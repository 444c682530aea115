#include "formats/fits_file.hpp"

#include <algorithm>

namespace lenstile::cfitsio {

std::string status_text(int status) {
  Field message{};
  fits_get_errstatus(status, message.data());
  fits_clear_errmsg();
  return message.data();
}

void check(int status, const std::string& name) {
  if (status == 0) {
    return;
  }
  const bool cut_short = status == END_OF_FILE || status == READ_ERROR || status == NO_END;
  refuse(name,
         cut_short ? ": the file is truncated, or is not FITS (" : ": cannot read it as FITS (",
         status_text(status), ")");
}

/// The "disk file" calls take a name literally, with none of CFITSIO's URL and filter syntax.
File open_file(const fs::path& path) {
  require_file(path);
  fitsfile* opened = nullptr;
  int status = 0;
  check(fits_open_diskfile(&opened, fs::absolute(path).c_str(), READONLY, &status), path.string());
  return {opened, [](fitsfile* file) {
            int ignored = 0;
            fits_close_file(file, &ignored);
          }};
}

Header header_of(const File& file, const std::string& name) {
  char* flat = nullptr;
  int count = 0;
  int status = 0;
  check(fits_convert_hdr2str(file.get(), 1, nullptr, 0, &flat, &count, &status), name);
  Header header;
  for (const char* card = flat; count > 0 && *card != '\0'; --count, card += 80) {
    header.cards.emplace_back(card, 80);
  }
  fits_free_memory(flat, &status);
  return header;
}

void move_to_extension(const File& file, const std::string& extension, const std::string& name) {
  int status = 0;
  Words parts = split(extension, ",");
  const auto whole = [](const std::string& digits) {
    return static_cast<int>(std::clamp(to_number(digits).value_or(-1), -1.0, 1e6));
  };
  if (parts.size() == 1 && to_number(parts[0])) {
    fits_movabs_hdu(file.get(), whole(parts[0]) + 1, nullptr, &status);
  } else if (!parts.empty()) {
    fits_movnam_hdu(file.get(), ANY_HDU, parts[0].data(), parts.size() > 1 ? whole(parts[1]) : 0,
                    &status);
  }
  if (status != 0 || parts.size() > 2) {
    refuse(name, ": the file has no extension [", extension, "]");
  }
}

bool move_to_next(const File& file) {
  int status = 0;
  fits_movrel_hdu(file.get(), 1, nullptr, &status);
  fits_clear_errmsg();
  return status == 0;
}

}  // namespace lenstile::cfitsio

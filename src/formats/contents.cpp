#include "formats/contents.hpp"

#include <algorithm>

namespace lenstile {
namespace {

/// Some files say in a card what an extension with no name, or a vague one, holds.
std::optional<Role> role_in_cards(const Header& header) {
  const std::string uncertainty = header.word("UTYPE").value_or("");
  if (uncertainty.find("Variance") != std::string::npos) {
    return uncertainty.starts_with("Inverse") ? Role::weight : Role::variance;
  }
  if (header.number("PSF_SAMP")) {
    return Role::psf;
  }
  return header.word("EXTNAME") ? std::nullopt
                                : role_of_word(lower(header.word("IMAGETYP").value_or("")));
}

FilePart part_of(const HduEntry& hdu) {
  FilePart part{"", Role::science, "", hdu.version, hdu.size};
  Words band;
  for (const std::string& word : split(lower(hdu.name), "._- ")) {
    if (const std::optional<Role> role = role_of_word(word)) {
      part.role = std::max(part.role, *role);
    } else {
      band.push_back(word);
    }
  }
  part.role = role_in_cards(hdu.header).value_or(part.role);
  part.band = joined(band, "_");
  return part;
}

}  // namespace

std::optional<Role> role_of_word(const std::string& word) {
  static const std::vector<std::pair<Role, Words>> words{
      {Role::science, split("sci science image img data flux bgsub primary")},
      {Role::noise, split("noise sigma sig rms err error uncert unc")},
      {Role::weight, split("weight wht wgt wt ivar invvar ivm")},
      {Role::variance, split("variance var")},
      {Role::flags, split("dq flag flags flg mask msk maskbits bpm quality")},
      {Role::psf, split("psf psfs")},
      // JWST's VAR_POISSON, VAR_RNOISE and VAR_FLAT are each a part of the variance.
      {Role::other, split("poisson rnoise flat con ctx area samp time exp exptime seg segmap bkg "
                          "background wcsdvarr d2imarr")}};
  for (const auto& [role, names] : words) {
    if (std::ranges::count(names, word) > 0) {
      return role;
    }
  }
  return std::nullopt;
}

std::vector<FilePart> parts_of(const fs::path& file) {
  const std::vector<HduEntry> hdus = list_images(file);
  std::vector<FilePart> parts;
  for (const HduEntry& hdu : hdus) {
    const auto twins = std::ranges::count_if(hdus, [&](const HduEntry& other) {
      return other.name == hdu.name && other.version == hdu.version;
    });
    const bool is_plain = !hdu.name.empty() && !to_number(hdu.name) &&
                          hdu.name.find_first_of("[],") == std::string::npos;
    FilePart& part = parts.emplace_back(part_of(hdu));
    part.label = std::ranges::count(hdus, hdu.name, &HduEntry::name) > 1
                     ? text(hdu.name, ',', hdu.version)
                     : hdu.name;
    part.label = is_plain && twins == 1 ? part.label : text(hdu.number);
  }
  return parts;
}

std::vector<FilePart> with_role(std::vector<FilePart> parts, Role role) {
  std::erase_if(parts, [&](const FilePart& part) { return part.role != role; });
  return parts;
}

std::string labels_of(const std::vector<FilePart>& parts) {
  Words labels(parts.size());
  std::ranges::transform(parts, labels.begin(),
                         [](const FilePart& part) { return text('[', part.label, ']'); });
  return joined(labels, ", ");
}

bool names_band(const std::string& word, const std::string& band) {
  return text('_', lower(band)).ends_with(text('_', joined(split(lower(word), "._- "), "_")));
}

Words plane_bands(const Cube& cube) {
  Words bands;
  while (const auto band = cube.header.word(text("BAND", bands.size()))) {
    bands.push_back(*band);
  }
  for (const char letter : bands.empty() ? cube.header.word("BANDS").value_or("") : "") {
    bands.emplace_back(1, letter);
  }
  return bands.size() == cube.planes.count() ? bands : Words();
}

Cube plane_of(Cube cube, int plane) {
  cube.planes = {1, 1};
  cube.read = [read = cube.read, plane](Rect rect, int) { return read(rect, plane); };
  return cube;
}

}  // namespace lenstile

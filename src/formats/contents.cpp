#include "formats/contents.hpp"

#include <algorithm>
#include <map>
#include <set>

namespace lenstile {
namespace {

/// Tile compression gives this name to an HDU that had none.
std::string name_in(const Header& header) {
  const std::string name = lower(header.word("EXTNAME").value_or(""));
  return name == "compressed_image" ? "" : name;
}

bool is_stpsf_name(const std::string& name) {
  return std::ranges::count(split("oversamp det_samp overdist det_dist"), name) > 0;
}

bool inverts(const std::string& word) { return word == "inv" || word == "inverse"; }

FilePart part_of(const HduEntry& hdu) {
  const std::string name = name_in(hdu.header);
  Words band = is_stpsf_name(name) ? Words() : split(name, "._- ");
  std::erase_if(band, [](const std::string& word) { return role_of_word(word) || inverts(word); });
  const std::optional<Role> role = stated_role(hdu.header);
  return {
      "", role.value_or(Role::science), joined(band, "_"), hdu.version, hdu.size, role.has_value()};
}

/// A map with no such card is of the band of the image before it.
void name_bands_by_card(const std::vector<HduEntry>& hdus, const char* key,
                        std::vector<FilePart>& parts) {
  Words bands;
  for (std::size_t k = 0; k < hdus.size(); ++k) {
    const std::string own =
        joined(split(lower(hdus[k].header.word(key).value_or("")), "._- "), "_");
    bands.push_back(own.empty() && k > 0 && parts[k].role != Role::science ? bands.back() : own);
  }
  std::set<std::string> different(bands.begin(), bands.end());
  different.erase("");
  for (std::size_t k = 0; k < hdus.size() && different.size() > 1; ++k) {
    parts[k].band = parts[k].band.empty() ? bands[k] : parts[k].band;
  }
}

}  // namespace

std::optional<Role> role_of_words(const Words& words) {
  std::optional<Role> role;
  for (const std::string& word : words) {
    role = std::max(role, role_of_word(word));
  }
  if ((role == Role::variance || role == Role::noise) && std::ranges::any_of(words, inverts)) {
    return role == Role::variance ? Role::weight : Role::other;
  }
  return role;
}

std::optional<Role> stated_role(const Header& header) {
  const std::string uncertainty = header.word("UTYPE").value_or("");
  if (uncertainty.find("Variance") != std::string::npos) {
    return uncertainty.starts_with("Inverse") ? Role::weight : Role::variance;
  }
  if (header.number("PSF_SAMP") || is_stpsf_name(name_in(header))) {
    return Role::psf;
  }
  std::optional<Role> role = role_of_words(split(name_in(header), "._- "));
  for (const char* key : {"EXTTYPE", "IMAGETYP", "IMTYPE"}) {
    role = role ? role : role_of_words(split(lower(header.word(key).value_or("")), "._- "));
  }
  return role;
}

std::optional<Role> role_of_word(const std::string& word) {
  static const std::vector<std::pair<Role, Words>> words{
      {Role::science, split("sci science image img data flux bgsub primary")},
      {Role::noise, split("noise sigma sig rms err error uncert unc")},
      {Role::weight,
       split("weight wht wgt wt ivar invvar ivm ivariance invvariance inversevariance")},
      {Role::variance, split("variance var")},
      {Role::flags, split("dq flag flags flg mask msk maskbits bpm quality")},
      {Role::psf, split("psf psfs copsf")},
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
  name_bands_by_card(hdus, "BAND", parts);
  name_bands_by_card(hdus, "FILTER", parts);
  std::map<std::pair<Role, std::string>, int> counts;
  for (std::size_t k = 0; k < hdus.size(); ++k) {
    if (name_in(hdus[k].header).empty()) {
      parts[k].version = ++counts[{parts[k].role, parts[k].band}];
    }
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

std::string band_in(const Cube& cube) {
  const Words planes = plane_bands(cube);
  return lower(cube.header.word("BAND").value_or(planes.size() == 1 ? planes.front() : ""));
}

Cube plane_of(Cube cube, int plane) {
  if (const Words bands = plane_bands(cube); !bands.empty()) {
    cube.header.set("BAND", bands[plane]);
  }
  cube.planes = {1, 1};
  cube.read = [read = cube.read, plane](Rect rect, int) { return read(rect, plane); };
  return cube;
}

}  // namespace lenstile

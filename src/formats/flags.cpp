#include "formats/flags.hpp"

#include <bit>
#include <cmath>

namespace lenstile {
namespace {

constexpr int flag_count = 32;

FlagScheme::Bits bit(int number) { return FlagScheme::Bits{1} << number; }

/// From bit 0, as `stdatamodels` has them.
constexpr const char* jwst_flags =
    "do_not_use saturated jump_det dropout outlier persistence ad_floor chargeloss "
    "reserved non_science dead hot warm low_qe rc telegraph nonlinear bad_ref_pixel "
    "no_flat_field no_gain_value no_lin_corr no_sat_check unreliable_bias unreliable_dark "
    "unreliable_slope unreliable_flat open adj_open flux_estimated msa_failed_open "
    "other_bad_pixel reference_pixel";

/// From bit 0, as in the VIS flag map of Euclid's data product description. A dash is unused.
constexpr const char* euclid_flags =
    "invalid hot cold sat cosmic ghost quadedge bad_column bad_cluster cr_region - - ovrcol extobj "
    "scatlight charinj - satxtalkghost starsignal saturatedstar cticorrection adcmax no_data "
    "stitchblock objects";

/// From bit 0, as in DR10.
constexpr const char* legacy_flags =
    "nprimary bright satur_g satur_r satur_z allmask_g allmask_r allmask_z wisem1 wisem2 bailout "
    "medium galaxy cluster satur_i allmask_i";

/// Rubin's other planes, such as DETECTED, mark good pixels.
constexpr const char* rubin_faults =
    "bad sat saturated edge no_data suspect unmaskednan unmasked_nan streak";
/// In a coadd these mark a pixel of which one visit was repaired, and the variance allows for it.
constexpr const char* rubin_repairs = " intrp interpolated cr cosmic_ray";

std::map<std::string, int> numbered(const char* listed) {
  std::map<std::string, int> names;
  int number = 0;
  for (const std::string& name : split(listed)) {
    names[name] = number++;
  }
  names.erase("-");
  return names;
}

/// MP_NAME gives a bit's number. MSKNnnnn gives a name, and MSKMnnnn its value.
std::map<std::string, int> rubin_names(const Header& header) {
  std::map<std::string, int> names;
  for (const std::string& card : header.cards) {
    const std::string key = Header::key_of(card);
    std::string name;
    double number = -1;
    if (key.starts_with("MP_")) {
      name = key.substr(3);
      number = Header{{card}}.number(key).value_or(-1);
    } else if (key.starts_with("MSKN")) {
      name = header.word(key).value_or("");
      number = std::log2(header.number("MSKM" + key.substr(4)).value_or(0));
    }
    if (number >= 0 && number < flag_count) {
      names[lower(name)] = static_cast<int>(number);
    }
  }
  return names;
}

/// A visit's mask may list a coadd's planes too.
bool is_rubin_coadd(const Cube& plane, const std::map<std::string, int>& names) {
  const auto names_visit = [](const std::string& card) {
    const std::string key = Header::key_of(card);
    return key.ends_with("VISIT") || key.ends_with("DETECTOR") || key == "EXPID";
  };
  return (names.contains("inexact_psf") || names.contains("clipped")) &&
         std::ranges::none_of(plane.primary.cards, names_visit);
}

}  // namespace

FlagScheme::FlagScheme(const Cube& plane, const std::string& band)
    : names_(rubin_names(plane.header)) {
  const auto card = [&](const char* key) {
    return lower(plane.header.word(key).value_or(plane.primary.word(key).value_or("")));
  };
  const auto any_of = [&](const std::string& listed) {
    Bits bits = 0;
    for (const std::string& name : split(listed)) {
      bits |= names_.contains(name) ? bit(names_.at(name)) : 0;
    }
    return bits;
  };
  const std::string extension = lower(plane.header.word("EXTNAME").value_or(""));
  const Words words = split(text(lower(FitsName::of(plane.name).file.filename().string()), ' ',
                                 extension, ' ', card("IMAGETYP"), ' ', card("IMTYPE"), ' ',
                                 card("TELESCOP"), ' ', card("INSTRUME"), ' ', card("FILTER")),
                            "._- ");
  const auto says = [&](const char* word) { return std::ranges::count(words, word) > 0; };
  // A user's own mask may have the image's header, or its name.
  const bool is_euclids = (says("flag") || says("flg") || says("dq")) &&
                          (says("euc") || says("euclid") || extension.ends_with("_flag"));
  if (!names_.empty()) {
    const bool is_coadd = is_rubin_coadd(plane, names_);
    observatory_ = is_coadd ? "Rubin's coadds" : "Rubin";
    usual_ = any_of(text(rubin_faults, is_coadd ? "" : rubin_repairs));
  } else if (says("maskbits")) {
    observatory_ = "the Legacy Surveys";
    names_ = numbered(legacy_flags);
    usual_ = 0;
    for (const std::string& one :
         names_.contains("satur_" + band) ? Words{band} : split("g r i z")) {
      usual_ |= any_of(text("satur_", one, " allmask_", one));
    }
  } else if (is_euclids && says("vis")) {
    observatory_ = "Euclid's VIS";
    names_ = numbered(euclid_flags);
    usual_ = any_of("invalid sat no_data");
  } else if (extension == "dq" && card("TELESCOP") == "jwst") {
    observatory_ = "JWST";
    names_ = numbered(jwst_flags);
    usual_ = any_of("do_not_use non_science");
  } else if (extension == "dq" && card("TELESCOP") == "hst") {
    observatory_ = "Hubble";
    // The dark frame corrects ACS's and WFC3's stable hot and warm pixels, and the flat field the
    // infrared channel's blobs.
    if (card("INSTRUME") == "acs" || card("INSTRUME") == "wfc3") {
      usual_ &= ~(bit(4) | bit(6) | (card("DETECTOR") == "ir" ? bit(9) : 0));
    }
  }
}

FlagScheme::Bits FlagScheme::bits_of(const std::string& word) const {
  if (word == "all" || word == "default") {
    return word == "all" ? ~Bits{0} : usual_;
  }
  if (const std::string name = word.starts_with("mp_") ? word.substr(3) : word;
      names_.contains(name)) {
    return bit(names_.at(name));
  }
  const double number = to_number(word).value_or(-1);
  if (number >= flag_count) {
    refuse(word, " is not a bit's number, from 0 to ", flag_count - 1,
           "; a flag of value 4096 is bit 12");
  }
  if (number < 0 || number != std::floor(number)) {
    Words known{"all", "default"};
    for (const auto& [name, unused] : names_) {
      known.push_back(name);
    }
    refuse("'", word, "' is neither a bit's number nor one of ", joined(known, ", "));
  }
  return bit(static_cast<int>(number));
}

FlagScheme::Bits FlagScheme::choose(const Words& words) const {
  Bits bits = !words.empty() && words.front().starts_with('-') ? usual_ : 0;
  for (const std::string& word : words) {
    bits = word.starts_with('-') ? bits & ~bits_of(lower(word.substr(1)))
                                 : bits | bits_of(lower(word));
  }
  return bits;
}

std::string FlagScheme::describe(Bits bits) const {
  const bool is_most = std::popcount(bits) > flag_count;
  Words listed;
  for (int number = 0; number < flag_count; ++number) {
    if (((bits & bit(number)) != 0) != is_most) {
      const auto named =
          std::ranges::find_if(names_, [&](const auto& entry) { return entry.second == number; });
      listed.push_back(named != names_.end() ? named->first
                                             : text(number, " (value ", bit(number), ")"));
    }
  }
  if (listed.empty()) {
    return is_most ? "any bit" : "no bit";
  }
  return (is_most ? "any bit but " : "any of the bits ") + joined(listed, ", ");
}

Raster flagged(Raster plane, FlagScheme::Bits bits) {
  return {plane.size, [read = std::move(plane.read), bits](Rect rect) {
            Image map = read(rect);
            for (double& value : map.values) {
              const bool is_flags = std::abs(value) < 0x1p62 && value == std::floor(value);
              const auto held =
                  static_cast<FlagScheme::Bits>(is_flags ? static_cast<std::int64_t>(value) : -1);
              value = !is_flags || (held & bits) != 0 ? 1 : 0;
            }
            return map;
          }};
}

}  // namespace lenstile

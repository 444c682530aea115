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

/// Rubin's other planes, such as DETECTED, mark good pixels.
constexpr const char* rubin_faults = "bad sat intrp cr edge no_data suspect unmaskednan streak";

}  // namespace

FlagScheme::FlagScheme(const Cube& plane) {
  for (const std::string& card : plane.header.cards) {
    const std::string key = Header::key_of(card);
    if (const double number = key.starts_with("MP_") ? Header{{card}}.number(key).value_or(-1) : -1;
        number >= 0 && number < flag_count) {
      names_[lower(key.substr(3))] = static_cast<int>(number);
    }
  }
  const auto card = [&](const char* key) {
    return lower(plane.header.word(key).value_or(plane.primary.word(key).value_or("")));
  };
  const bool is_quality = lower(plane.header.word("EXTNAME").value_or("")) == "dq";
  if (!names_.empty()) {
    observatory_ = "Rubin";
    usual_ = 0;
    for (const std::string& name : split(rubin_faults)) {
      usual_ |= names_.contains(name) ? bit(names_.at(name)) : 0;
    }
  } else if (is_quality && card("TELESCOP") == "jwst") {
    observatory_ = "JWST";
    for (const std::string& name : split(jwst_flags)) {
      names_.emplace(name, names_.size());
    }
    usual_ = choose({"do_not_use", "non_science"});
  } else if (is_quality && card("TELESCOP") == "hst") {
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

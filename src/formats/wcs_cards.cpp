#include "formats/wcs_cards.hpp"

#include <cmath>

#include "formats/units.hpp"

namespace lenstile {
namespace {

std::string modern_key(const std::string& key) {
  if (key.size() == 8 && (key.starts_with("PC00") || key.starts_with("CD00")) &&
      key.substr(5, 2) == "00") {
    return text(key.substr(0, 2), key[4], '_', key[7]);
  }
  if (key.starts_with("PROJP")) {
    return "PV2_" + key.substr(5);
  }
  if (key == "RADECSYS") {
    return "RADESYS";
  }
  return key == "EPOCH" ? "EQUINOX" : key;
}

bool is_numeric_key(const std::string& key) {
  static const Words exactly = split(
      "CRVAL1 CRVAL2 CRPIX1 CRPIX2 CDELT1 CDELT2 CROTA2 CD1_1 CD1_2 CD2_1 CD2_2 PC1_1 PC1_2 PC2_1 "
      "PC2_2 EQUINOX LONPOLE LATPOLE MJD-OBS");
  return std::ranges::count(exactly, key) > 0 || is_sip_key(key) || key.starts_with("PV1_") ||
         key.starts_with("PV2_");
}

/// WCSLIB's own reader of units can hang on one that is malformed.
std::string standard_unit(const std::string& written) {
  for (const char* unit : {"deg", "arcmin", "arcsec", "mas", "rad"}) {
    if (arcseconds_in(written) == arcseconds_in(unit)) {
      return unit;
    }
  }
  return written.empty() ? "" : "pixel";
}

/// Look-up tables of distortion live in other HDUs, and are left.
void copy_card(const Header& header, const std::string& card, Header& cards) {
  static const Words of_words = split("CTYPE1 CTYPE2 RADESYS");
  const std::string written = Header::key_of(card);
  const std::string key = modern_key(written);
  if (key != written && header.word(key)) {
    return;
  }
  const Header one{{card}};
  if (std::ranges::count(of_words, key) > 0) {
    std::string word = one.word(written).value_or("").substr(0, 16);
    std::ranges::replace_if(
        word, [](unsigned char c) { return std::isalnum(c) == 0 && c != '-'; }, '_');
    cards.set(key, word);
  } else if (key == "CUNIT1" || key == "CUNIT2") {
    cards.set(key, standard_unit(one.word(key).value_or("")));
  } else if (key == "EQUINOX") {
    if (const auto year = to_number(joined(split(one.word(written).value_or(""), "JB"), ""))) {
      cards.set(key, *year);
    }
  } else if (is_numeric_key(key) && one.number(written)) {
    cards.set(key, *one.number(written));
  }
}

/// WCSLIB crashes on a polynomial that lacks its partner, and reads an order only as a whole
/// number. It inverts the distortion itself, so the header's inverse is not needed.
void complete_sip(Header& cards) {
  int order = 2;
  for (const std::string& card : cards.cards) {
    if (const std::string key = Header::key_of(card); is_sip_key(key)) {
      order = std::max(order, key[2] - '0' + key[4] - '0');
    }
  }
  for (const char* axis : {"A", "B"}) {
    cards.set(text(axis, "_2_0"), cards.number(text(axis, "_2_0")).value_or(0));
    cards.cards.push_back(text(axis, "_ORDER = ", order));
    cards.cards.back().resize(80, ' ');
  }
}

/// SIP counts only where CTYPE names it, since resampled images often keep their exposures' terms.
/// SCAMP writes its polynomial under TAN, where the standard gives PV other meanings.
void settle_distortion(Header& cards) {
  const std::string type = cards.word("CTYPE1").value_or("");
  const bool is_sip = type.ends_with("-SIP");
  std::erase_if(cards.cards, [&](const std::string& card) {
    return is_sip ? card.starts_with("PV") : is_sip_key(Header::key_of(card));
  });
  if (is_sip) {
    complete_sip(cards);
  }
  const bool has_polynomial = cards.number("PV1_1") && cards.number("PV2_1");
  if (type.ends_with("-TAN") && has_polynomial) {
    for (const char* key : {"CTYPE1", "CTYPE2"}) {
      cards.set(key, replaced(cards.word(key).value_or(""), "-TAN", "-TPV"));
    }
  }
}

}  // namespace

bool is_sip_key(const std::string& key) {
  const auto is_digit = [](char letter) { return letter >= '0' && letter <= '9'; };
  return key.size() == 5 && (key.starts_with("A_") || key.starts_with("B_")) && is_digit(key[2]) &&
         key[3] == '_' && is_digit(key[4]) && key[2] - '0' + key[4] - '0' <= 9;
}

Header standard_wcs_cards(const Header& header) {
  constexpr std::size_t most_cards = 2000;
  Header cards;
  for (const std::string& card : header.cards) {
    if (cards.cards.size() < most_cards) {
      copy_card(header, card, cards);
    }
  }
  if (!cards.number("CDELT1") && !cards.number("CD1_1") && !cards.number("CD1_2") &&
      !cards.number("PC1_1")) {
    return {};
  }
  settle_distortion(cards);
  return cards;
}

bool has_two_matrices(const Header& cards) {
  if (!cards.number("PC1_1") || !(cards.number("CD1_1") || cards.number("CD1_2"))) {
    return false;
  }
  double size = 0;
  double difference = 0;
  for_each_pixel({1, 1, 3, 3}, [&](int i, int j) {
    const double cd = cards.number(text("CD", i, '_', j)).value_or(0);
    const double pc = cards.number(text("PC", i, '_', j)).value_or(i == j ? 1 : 0);
    size += std::abs(cd);
    difference += std::abs(cd - pc * cards.number(text("CDELT", i)).value_or(1));
  });
  return difference > 1e-3 * size;
}

std::optional<SkyFrame> frame_of_cards(const Header& cards, std::string_view longitude) {
  using Kind = SkyFrame::Kind;
  const std::optional<double> equinox = cards.number("EQUINOX");
  if (longitude == "GLON") {
    return SkyFrame{Kind::galactic};
  }
  if (longitude == "ELON" && equinox.value_or(2000) == 2000) {
    return SkyFrame{Kind::ecliptic};
  }
  // The FITS standard's defaults, in its section 8.3.
  const char* by_equinox = equinox.value_or(2000) < 1984 ? "fk4" : "fk5";
  std::string system = lower(cards.word("RADESYS").value_or(""));
  system = system.empty() ? (equinox ? by_equinox : "icrs") : system;
  if (longitude != "RA") {
    return std::nullopt;
  }
  if (system == "icrs") {
    return SkyFrame{Kind::icrs};
  }
  if (system == "fk5" || system == "j2000") {
    return SkyFrame{Kind::fk5, equinox.value_or(2000)};
  }
  return system == "fk4" && equinox.value_or(1950) == 1950 ? std::optional(SkyFrame{Kind::fk4})
                                                           : std::nullopt;
}

std::optional<double> stated_pixel_scale(const Header& header) {
  for (const char* key : {"PIXSCALE", "PIXELSCL", "PIXSCAL1", "PIXSCAX", "SECPIX", "SECPIX1"}) {
    if (const double scale = header.number(key).value_or(0); scale > 0) {
      for (const std::string& word : split(header.comment(key), " []()/,")) {
        if (const auto unit = arcseconds_in(word); unit && word.size() > 2) {
          return scale * *unit;
        }
      }
      return scale;
    }
  }
  return std::nullopt;
}

}  // namespace lenstile

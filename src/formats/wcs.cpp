#include "formats/wcs.hpp"

#include <wcs.h>
#include <wcshdr.h>

#include <array>
#include <cmath>

namespace lenstile {
namespace {

std::string keyword_of(const std::string& card) { return trimmed(card.substr(0, 8)); }

bool is_sip(const std::string& key) {
  return key.starts_with("A_") || key.starts_with("B_") || key.starts_with("AP_") ||
         key.starts_with("BP_");
}

/// The cards of the first two axes. Look-up tables of distortion live in other HDUs, and are left.
bool is_wcs_card(const std::string& key) {
  static const Words exactly = split(
      "CTYPE1 CTYPE2 CUNIT1 CUNIT2 CRVAL1 CRVAL2 CRPIX1 CRPIX2 CDELT1 CDELT2 CROTA2 CD1_1 CD1_2 "
      "CD2_1 CD2_2 PC1_1 PC1_2 PC2_1 PC2_2 RADESYS RADECSYS EQUINOX LONPOLE LATPOLE MJD-OBS");
  return std::ranges::count(exactly, key) > 0 || is_sip(key) || key.starts_with("PV1_") ||
         key.starts_with("PV2_");
}

}  // namespace

Wcs::Wcs(const Header& header, std::string name)
    : name_(std::move(name)), stated_scale_(header.number("PIXSCALE")) {
  std::ranges::copy_if(header.cards, std::back_inserter(cards_.cards),
                       [](const std::string& card) { return is_wcs_card(keyword_of(card)); });
  if (!header.number("CDELT1") && !header.number("CD1_1") && !header.number("CD1_2") &&
      !header.number("PC1_1")) {
    cards_ = {};
    return;
  }
  std::string flat = joined(cards_.cards, "");
  int rejected = 0;
  int count = 0;
  wcsprm* all = nullptr;
  if (wcspih(flat.data(), static_cast<int>(cards_.cards.size()), WCSHDR_all, 0, &rejected, &count,
             &all) != 0 ||
      count == 0) {
    return;
  }
  parsed_.reset(all, [count](wcsprm* held) mutable { wcsvfree(&count, &held); });
  if (parsed_->naxis != 2 || wcsset(parsed_.get()) != 0) {
    parsed_.reset();
  }
}

bool Wcs::on_sky() const { return parsed_ && parsed_->lng >= 0 && parsed_->lat >= 0; }

bool Wcs::is_equatorial() const { return on_sky() && std::string_view(parsed_->lngtyp) == "RA"; }

void Wcs::need_equatorial() const {
  if (!is_equatorial()) {
    refuse(name_.empty() ? "the image" : name_,
           " has no WCS in RA and Dec, so sky coordinates cannot be placed on it");
  }
}

std::optional<double> Wcs::pixel_scale() const {
  if (!parsed_) {
    return stated_scale_ > 0 ? stated_scale_ : std::nullopt;
  }
  const auto element = [&](int i, int j) { return parsed_->cdelt[i] * parsed_->pc[2 * i + j]; };
  const double along_x = std::hypot(element(0, 0), element(1, 0));
  const double along_y = std::hypot(element(0, 1), element(1, 1));
  const std::string unit = lower(parsed_->cunit[0]);
  // Many writers leave a unit matrix where they know no scale.
  if (unit != "arcsec" &&
      (along_x == 1 || (!on_sky() && !unit.empty() && !unit.starts_with("deg")))) {
    return stated_scale_;
  }
  if (std::abs(along_x / along_y - 1) > 0.01) {
    refuse(name_, ": its pixels are not square (", along_x, " by ", along_y,
           "); resample it, or give pixel_scale to treat them as square");
  }
  return std::sqrt(along_x * along_y) * (unit == "arcsec" ? 1 : 3600);
}

Point Wcs::pixel_of(SkyPoint at) const {
  need_equatorial();
  std::array<double, 2> world{};
  world[parsed_->lng] = at.ra;
  world[parsed_->lat] = at.dec;
  std::array<double, 2> intermediate{};
  std::array<double, 2> pixel{};
  double phi = 0;
  double theta = 0;
  int invalid = 0;
  if (wcss2p(parsed_.get(), 1, 2, world.data(), &phi, &theta, intermediate.data(), pixel.data(),
             &invalid) != 0) {
    refuse(name_, ": RA ", at.ra, ", Dec ", at.dec, " is far outside the image");
  }
  return {pixel[0] - 1, pixel[1] - 1};
}

SkyPoint Wcs::sky_of(Point pixel) const {
  need_equatorial();
  const std::array<double, 2> counted_from_one{pixel.x + 1, pixel.y + 1};
  std::array<double, 2> intermediate{};
  std::array<double, 2> world{};
  double phi = 0;
  double theta = 0;
  int invalid = 0;
  if (wcsp2s(parsed_.get(), 1, 2, counted_from_one.data(), intermediate.data(), &phi, &theta,
             world.data(), &invalid) != 0) {
    refuse(name_, ": its WCS gives no place on the sky to pixel (", pixel.x + 1, ", ", pixel.y + 1,
           ")");
  }
  const double ra = world[parsed_->lng];
  return {ra - 360 * std::floor(ra / 360), world[parsed_->lat]};
}

double Wcs::image_angle(SkyPoint at, double angle) const {
  constexpr double step = 1e-5;
  const Point from = pixel_of(at);
  const Point to = pixel_of({at.ra - step * std::cos(radians(angle)) / std::cos(radians(at.dec)),
                             at.dec + step * std::sin(radians(angle))});
  return std::atan2(to.y - from.y, to.x - from.x) / radians(1);
}

Header Wcs::cards_for(Point first, double step) const {
  if (!on_sky()) {
    return {};
  }
  Header moved = cards_;
  moved.set("CRPIX1", 1 + (parsed_->crpix[0] - 1 - first.x) / step);
  moved.set("CRPIX2", 1 + (parsed_->crpix[1] - 1 - first.y) / step);
  for (const std::string& card : step == 1 ? Words() : cards_.cards) {
    const std::string key = keyword_of(card);
    const Words powers = split(key, "ABP_");
    if (key.starts_with("CD")) {
      moved.set(key, step * cards_.number(key).value_or(0));
    }
    if (is_sip(key) && powers.size() == 2 && to_number(powers[0]) && to_number(powers[1])) {
      moved.set(key, cards_.number(key).value_or(0) *
                         std::pow(step, *to_number(powers[0]) + *to_number(powers[1]) - 1));
    }
  }
  if (!cards_.number("CDELT1") && cards_.number("PC1_1")) {
    moved.set("CDELT1", step);
    moved.set("CDELT2", step);
  }
  return moved;
}

Point ImageFrame::position_of(SkyPoint at) const {
  const Point pixel = wcs.pixel_of(at);
  return {grid.x_of(pixel.x - cutout.x0), grid.y_of(pixel.y - cutout.y0)};
}

SkyPoint ImageFrame::sky_of(Point at) const {
  return wcs.sky_of({cutout.x0 + grid.column_of(at.x), cutout.y0 + grid.row_of(at.y)});
}

Header ImageFrame::header_for(const Grid& other, const std::string& its_unit) const {
  Header header = wcs.cards_for(
      {cutout.x0 + grid.column_of(other.x_of(0)), cutout.y0 + grid.row_of(other.y_of(0))},
      other.pixel_scale / grid.pixel_scale);
  for (int axis = 1; axis <= 2 && !wcs.on_sky(); ++axis) {
    header.set(text("CTYPE", axis), axis == 1 ? "X" : "Y");
    header.set(text("CUNIT", axis), "arcsec");
    header.set(text("CRPIX", axis), ((axis == 1 ? other.size.nx : other.size.ny) + 1) / 2.0);
    header.set(text("CRVAL", axis), axis == 1 ? other.centre.x : other.centre.y);
    header.set(text("CDELT", axis), other.pixel_scale);
  }
  header.set("PIXSCALE", other.pixel_scale, "[arcsec]");
  header.set("XCENTRE", other.centre.x, "[arcsec] from the centre of the image");
  header.set("YCENTRE", other.centre.y, "[arcsec] from the centre of the image");
  if (!its_unit.empty()) {
    header.set("BUNIT", its_unit);
  }
  return header;
}

ImageFrame ImageFrame::on_tangent_plane(const Grid& grid, SkyPoint centre) {
  Header header;
  header.set("CTYPE1", "RA---TAN");
  header.set("CTYPE2", "DEC--TAN");
  header.set("CRVAL1", centre.ra);
  header.set("CRVAL2", centre.dec);
  header.set("CRPIX1", 1 + grid.column_of(0));
  header.set("CRPIX2", 1 + grid.row_of(0));
  header.set("CDELT1", -grid.pixel_scale / 3600);
  header.set("CDELT2", grid.pixel_scale / 3600);
  return {grid, grid.size, Rect::of(grid.size), Wcs(header, "the frame"), ""};
}

std::string wcslib_version_text() { return wcslib_version(nullptr); }

}  // namespace lenstile

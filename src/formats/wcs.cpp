#include "formats/wcs.hpp"

#include <wcs.h>
#include <wcserr.h>
#include <wcsfix.h>
#include <wcshdr.h>

#include <array>

#include "core/points.hpp"
#include "formats/units.hpp"
#include "formats/wcs_cards.hpp"

namespace lenstile {
namespace {

Linear steps_of(const std::function<SkyPoint(Point)>& sky_of, Point pixel) {
  const SkyProjection plane{sky_of(pixel)};
  const auto along = [&](Point step) {
    return 0.5 *
           (plane.position_of(sky_of(pixel + step)) - plane.position_of(sky_of(pixel - step)));
  };
  return {along({1, 0}).x, along({0, 1}).x, along({1, 0}).y, along({0, 1}).y};
}

PixelShape shape_of_steps(const Linear& steps) {
  const double turning = std::hypot(steps.xx + steps.yy, steps.xy - steps.yx);
  const double mirroring = std::hypot(steps.xx - steps.yy, steps.xy + steps.yx);
  // The root of the metric, by the Cayley–Hamilton theorem.
  const double area = std::abs(steps.determinant());
  const Linear metric = steps.transposed() * steps;
  const double norm = std::sqrt(area * (metric.xx + metric.yy + 2 * area));
  return {
      std::sqrt(area),
      (turning + mirroring) / std::abs(turning - mirroring) - 1,
      false,
      {(metric.xx + area) / norm, metric.xy / norm, metric.yx / norm, (metric.yy + area) / norm}};
}

}  // namespace

Wcs::Wcs(const Header& header, std::string name)
    : name_(std::move(name)),
      cards_(standard_wcs_cards(header)),
      stated_scale_(stated_pixel_scale(header)),
      from_physical_{{header.number("LTM1_1").value_or(header.number("LTM1_2") ? 0 : 1),
                      header.number("LTM1_2").value_or(0), header.number("LTM2_1").value_or(0),
                      header.number("LTM2_2").value_or(header.number("LTM2_1") ? 0 : 1)},
                     {header.number("LTV1").value_or(0), header.number("LTV2").value_or(0)}} {
  if (has_two_matrices(cards_)) {
    problem_ = "its CD and PC cards disagree";
  } else if (!cards_.cards.empty()) {
    parse();
  }
}

void Wcs::parse() {
  const std::string axes = text("its axes, '", cards_.word("CTYPE1").value_or(""), "' and '",
                                cards_.word("CTYPE2").value_or(""), "', ");
  problem_ = axes + "cannot be used";
  if (axes.find("-TNX") != std::string::npos || axes.find("-ZPX") != std::string::npos) {
    problem_ += " (IRAF's distortions are not read)";
    return;
  }
  std::string flat = joined(cards_.cards, "");
  int rejected = 0;
  int count = 0;
  wcsprm* all = nullptr;
  wcserr_enable(1);
  if (wcspih(flat.data(), static_cast<int>(cards_.cards.size()), WCSHDR_all, 0, &rejected, &count,
             &all) != 0 ||
      count == 0) {
    return;
  }
  const std::shared_ptr<wcsprm> parsed(all,
                                       [count](wcsprm* held) mutable { wcsvfree(&count, &held); });
  std::array<int, NWCSFIX> fixes{};
  wcsfix(0, nullptr, all, fixes.data());
  if (all->naxis != 2 || wcsset(all) != 0) {
    problem_ += all->err != nullptr ? text(" (", all->err->msg, ")") : "";
    return;
  }
  parsed_ = parsed;
  if (on_sky()) {
    frame_ = frame_of_cards(cards_, all->lngtyp);
    problem_ = text(axes, "are in a frame that is not read: RADESYS '",
                    cards_.word("RADESYS").value_or(""), "', EQUINOX ",
                    cards_.word("EQUINOX").value_or("none"));
  } else {
    problem_ =
        axes + (arcseconds_in(all->cunit[0]) ? "are not on the sky"
                                             : "are not on the sky, and have no angular unit");
  }
}

bool Wcs::on_sky() const { return parsed_ && parsed_->lng >= 0 && parsed_->lat >= 0; }

void Wcs::need_ra_dec() const {
  if (!gives_ra_dec()) {
    refuse(name_.empty() ? "the image" : name_,
           " has no WCS in RA and Dec, so sky coordinates cannot be placed on it",
           cards_.cards.empty() ? "" : ": " + problem_);
  }
}

std::optional<PixelShape> Wcs::shape_at(Point pixel) const {
  const std::optional<PixelShape> stated =
      stated_scale_ ? std::optional(PixelShape{*stated_scale_}) : std::nullopt;
  if (!parsed_) {
    return stated;
  }
  const auto element = [&](int i, int j) {
    return parsed_->cdelt[i] * parsed_->pc[2 * i + j] *
           arcseconds_in(parsed_->cunit[i]).value_or(3600);
  };
  PixelShape nominal = shape_of_steps({element(0, 0), element(0, 1), element(1, 0), element(1, 1)});
  // Many writers leave a unit matrix where they know no scale.
  if (!(nominal.scale > 0) || std::abs(nominal.scale - 3600) < 1e-6) {
    return stated;
  }
  if (on_sky()) {
    PixelShape local = shape_of_steps(steps_of([&](Point at) { return own_sky_of(at); }, pixel));
    // The header's own round figure, where it is as good.
    local.scale = std::abs(local.scale / nominal.scale - 1) < 1e-4 ? nominal.scale : local.scale;
    return local.scale > 0 ? local : stated;
  }
  if (arcseconds_in(parsed_->cunit[0]) && arcseconds_in(parsed_->cunit[1])) {
    return nominal;
  }
  // As arcseconds, so small a step would be under a milliarcsecond.
  nominal.is_guess = parsed_->cunit[0][0] == 0 && parsed_->cunit[1][0] == 0 && nominal.scale < 2;
  return nominal.is_guess && !stated ? nominal : stated;
}

std::optional<double> Wcs::pixel_scale(Point pixel) const {
  const std::optional<PixelShape> shape = shape_at(pixel);
  if (shape && !shape->is_square()) {
    refuse(name_, ": its pixels are not square, but stretched or skewed by ", 100 * shape->stretch,
           "%; resample it, or give pixel_scale to treat them as square");
  }
  return shape ? std::optional(shape->scale) : std::nullopt;
}

Point Wcs::pixel_of(SkyPoint at) const {
  need_ra_dec();
  const SkyPoint own = frame_->is_j2000() ? at : frame_->from_icrs(at);
  std::array<double, 2> world{};
  world[parsed_->lng] = own.ra;
  world[parsed_->lat] = own.dec;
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

Point Wcs::pixel_of(SkyPoint at, SkyFrame frame) const {
  need_ra_dec();
  const bool names_frame = cards_.word("RADESYS") || cards_.word("EQUINOX");
  if (frame.is_j2000() && frame_->is_j2000() && (!names_frame || frame.kind == frame_->kind)) {
    return pixel_of(at);
  }
  return pixel_of(frame_->is_j2000() ? frame_->from_icrs(frame.to_icrs(at)) : frame.to_icrs(at));
}

SkyPoint Wcs::own_sky_of(Point pixel) const {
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

SkyPoint Wcs::sky_of(Point pixel) const {
  need_ra_dec();
  return frame_->is_j2000() ? own_sky_of(pixel) : frame_->to_icrs(own_sky_of(pixel));
}

Linear Wcs::steps_at(Point pixel) const {
  return steps_of([&](Point at) { return sky_of(at); }, pixel);
}

Header Wcs::cards_for(Point first, double step) const {
  if (!on_sky()) {
    return {};
  }
  Header moved = cards_;
  moved.set("CRPIX1", 1 + (parsed_->crpix[0] - 1 - first.x) / step);
  moved.set("CRPIX2", 1 + (parsed_->crpix[1] - 1 - first.y) / step);
  for (const std::string& card : step == 1 ? Words() : cards_.cards) {
    const std::string key = Header::key_of(card);
    if (key.starts_with("CD")) {
      moved.set(key, step * cards_.number(key).value_or(0));
    }
    if (is_sip_key(key)) {
      moved.set(key,
                cards_.number(key).value_or(0) * std::pow(step, key[2] - '0' + key[4] - '0' - 1));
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

#include "formats/lenstool/settings.hpp"

namespace lenstile {
namespace {

std::optional<SkyPoint> read_reference(const ParSection& runmode) {
  const ParLine* line = runmode.find("reference");
  // Types 0 and 2 are no reference and a reference in pixels.
  if (line == nullptr || line->number(1) == 0 || line->number(1) == 2) {
    return std::nullopt;
  }
  const std::optional<SkyPoint> sky =
      line->words.size() >= 4 ? parse_sky(line->words[2], line->words[3]) : std::nullopt;
  if (!sky) {
    refuse(line->place, ": write 'reference 3 RA DEC' in degrees, or 'reference 1 h:m:s d:m:s'");
  }
  return sky;
}

std::optional<Universe> read_universe(const ParSection& section) {
  if (section.place.empty()) {
    return std::nullopt;
  }
  if (section.number("model").value_or(1) != 1) {
    refuse(section.need("model").place, ": of Lenstool's models of dark energy only 1 is read");
  }
  Universe universe{section.number("h0").value_or(lenstool_universe.h0),
                    section.number("omegam").value_or(lenstool_universe.omega_m), 0,
                    section.number("wx").value_or(-1), section.number("wa").value_or(0)};
  // "omegaK 0" makes it flat whatever omegaX is, and any other omegaK is passed over.
  const double curvature = 1 - universe.omega_m - section.number("omegax").value_or(0);
  universe.omega_k = section.number("omegak") == 0 || std::abs(curvature) < 1e-9 ? 0 : curvature;
  if (!(universe.h0 > 0 && universe.omega_m > 0 && universe.omega_m <= 1)) {
    refuse(section.place, ": H0 must be positive, and omegaM between 0 and 1");
  }
  if (const double ratio = universe.distance_ratio(0.5, 1000); !(ratio > 0 && ratio < 2)) {
    refuse(section.place, ": this universe has no distances to far sources; check omegaX and wX");
  }
  return universe;
}

/// "z_m_limit N NAME... FLAG A B STEP"
RedshiftLimit read_redshift_limit(const ParLine& line) {
  const Words& words = line.words;
  const bool has_step = words.size() > 6;
  const std::size_t flag = words.size() - (has_step ? 4 : 3);
  const std::optional<Prior> prior =
      words.size() < 6 ? std::nullopt : read_lenstool_prior(line, flag);
  if (!prior) {
    refuse(line.place,
           ": write 'z_m_limit 1 SYSTEM FLAG A B STEP', with the flag 0 (fixed), 1 (uniform) or 3 "
           "(normal)");
  }
  if (prior->kind != Prior::Kind::uniform) {
    refuse_placeholder_redshift(prior->a, line.place);
  }
  return {Words(words.begin() + 2, words.begin() + static_cast<std::ptrdiff_t>(flag)), *prior,
          line.place};
}

void read_sigma(const ParLine& line, LenstoolImages& images) {
  const bool has_flag = line.words.size() >= 4;
  const double value = line.number(has_flag ? 2 : 1);
  if (value <= 0) {
    refuse(line.place, ": ", line.words[0], " must be positive");
  }
  images.sigma = line.words[0] == "sigpos" ? std::sqrt(value) : value;
  if (has_flag && line.number(1) != 0) {
    images.unused.push_back(
        text(line.place, ": the images' error is not fitted, but held at ", *images.sigma));
  }
}

/// Its sign chooses the plane of Lenstool's χ². Ours is in the image plane with either.
void read_form(const ParLine& line, LenstoolImages& images) {
  const auto is_among = [&](const Vector& forms) {
    return std::ranges::count(forms, line.number(1)) > 0;
  };
  images.axes = is_among({-10, 10})          ? ImageAxes::mean_error
                : is_among({-11, 8, 11, 13}) ? ImageAxes::error_ellipse
                                             : ImageAxes::shape;
  images.weights_mean = is_among({-2});
  images.covariance_place = is_among({12}) ? line.place : "";
  if (is_among({1, 2, 3, 13})) {
    images.unused.push_back(
        text(line.place, ": the images' shapes and fluxes are not used, only their places"));
  }
}

LenstoolImages read_images(const ParSection& section, const fs::path& file) {
  LenstoolImages images;
  for (const ParLine& line : section.lines) {
    const std::string& keyword = line.words[0];
    const bool is_on = line.words.size() > 1 && to_number(line.words[1]) != 0;
    if (keyword == "multfile") {
      images.file = is_on && line.words.size() > 2 ? file.parent_path() / line.words[2] : "";
    } else if (keyword == "sigposarcsec" || keyword == "sigpos") {
      read_sigma(line, images);
    } else if (keyword == "z_m_limit" && is_on) {
      images.redshifts.push_back(read_redshift_limit(line));
    } else if (is_on && (keyword == "arcletstat" || keyword == "critic" || keyword == "shearmap" ||
                         keyword == "sourcefit")) {
      images.unused.push_back(text(line.place, ": the constraint ", keyword, " is not used"));
    }
  }
  if (const ParLine* form = section.find("form")) {
    read_form(*form, images);
  }
  return images;
}

}  // namespace

std::optional<Prior> read_lenstool_prior(const ParLine& line, std::size_t at) {
  const double flag = line.number(at);
  if (flag != 0 && flag != 1 && flag != 3) {
    return std::nullopt;
  }
  const double first = line.number(at + 1);
  if (flag == 0 || line.number(at + 2) == (flag == 1 ? first : 0)) {
    return Prior{.a = first};
  }
  const double second = line.number(at + 2);
  return flag == 3 ? Prior{Prior::Kind::normal, first, second}
                   : Prior{Prior::Kind::uniform, std::min(first, second), std::max(first, second)};
}

LenstoolSettings read_lenstool_settings(const std::vector<ParSection>& sections,
                                        const fs::path& file) {
  return {read_reference(merged(sections, "runmode")), read_universe(merged(sections, "cosmology")),
          read_images(merged(sections, "image"), file)};
}

}  // namespace lenstile

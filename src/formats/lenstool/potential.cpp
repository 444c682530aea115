#include "formats/lenstool/potential.hpp"

#include "formats/image_list.hpp"
#include "lens/profiles/lenstool.hpp"

namespace lenstile {
namespace {

/// A keyword as one of our parameters.
struct Meaning {
  std::string keyword;
  std::string parameter;
  std::function<double(double)> convert = [](double value) { return value; };
};

/// Where two keywords give one parameter, the later of this list wins unless it is zero.
std::vector<Meaning> meanings_of(int profile, double redshift, const ParContext& context) {
  const auto from_kpc = [scale = context.universe.kpc_per_arcsecond(redshift)](double kpc) {
    return kpc / scale;
  };
  std::vector<Meaning> meanings{{"x_centre", "x"}, {"y_centre", "y"}, {"angle_pos", "angle"}};
  if (context.reference) {
    const SkyProjection sky{*context.reference, SkyProjection::Kind::lenstool};
    meanings.push_back({"x_centre_wcs", "x", [sky](double ra) {
                          return sky.position_of({ra, 0}).x;
                        }});
    meanings.push_back({"y_centre_wcs", "y", [sky](double dec) {
                          return sky.position_of({0, dec}).y;
                        }});
  }
  if (profile == 14) {
    meanings.insert(meanings.end(), {{"ellipticity", "gamma"}, {"kappa", "kappa"}});
    return meanings;
  }
  meanings.push_back({"v_disp", "v_disp"});
  if (profile != 0) {
    meanings.push_back({"ellip_pot", "ellipticity", [profile](double e) {
                          return profile == 81 ? 2 * e / (1 + e * e) : 3 * e;
                        }});
    meanings.push_back({"ellipticity", "ellipticity"});
  }
  if (profile == 81 || profile == 12) {
    const std::string inner = profile == 81 ? "core" : "r_s";
    const std::string outer = profile == 81 ? "cut" : "r200";
    meanings.insert(meanings.end(), {{"core_radius", inner},
                                     {"core_radius_kpc", inner, from_kpc},
                                     {"cut_radius", outer},
                                     {"cut_radius_kpc", outer, from_kpc}});
  }
  if (profile == 12) {
    meanings.insert(meanings.end(), {{"concentration", "concentration"}, {"m200", "m200"}});
  }
  return meanings;
}

/// Lenstool drops a keyword that it does not know, and so a misspelt one.
void note_unknown(const ParSection& section, Warnings& warnings) {
  static const Words known = split(
      "profile nid z_lens x_centre y_centre x_centre_wcs y_centre_wcs angle_pos v_disp ellipticity "
      "ellip_pot kappa core_radius core_radius_kpc cut_radius cut_radius_kpc concentration m200 "
      "rhos alpha");
  for (const ParLine& line : section.lines) {
    const std::string& keyword = line.words[0];
    if (std::ranges::count(known, keyword) == 0 && !keyword.starts_with("mag") && !line.is_off()) {
      warnings.push_back(text(line.place, ": ", keyword, " is not read; did you mean ",
                              nearest(keyword, known), "?"));
    }
  }
}

void read_limits(const ParSection& limit, const std::vector<Meaning>& meanings,
                 LenstoolComponent& component, Warnings& warnings) {
  for (const ParLine& line : limit.lines) {
    if (&line != limit.find(line.words[0]) || line.number(1) == 0) {
      continue;
    }
    const auto meaning = std::ranges::find(meanings, line.words[0], &Meaning::keyword);
    std::optional<Prior> prior = read_lenstool_prior(line, 1);
    if (meaning == meanings.end() || !prior) {
      warnings.push_back(text(line.place, ": ", line.words[0], " is held fixed, because ",
                              prior ? "we cannot fit it in this profile"
                                    : "only limits of type 1 (uniform) and 3 (normal) are read"));
      continue;
    }
    const double a = meaning->convert(prior->a);
    if (prior->kind == Prior::Kind::normal) {
      prior = {prior->kind, a, std::abs(meaning->convert(prior->a + prior->b) - a)};
    } else {
      const double b = prior->kind == Prior::Kind::fixed ? a : meaning->convert(prior->b);
      prior = {prior->kind, std::min(a, b), std::max(a, b)};
    }
    component.priors[meaning->parameter] = *prior;
  }
}

/// The first of Lenstool's ways to size an NFW halo that the potential allows.
Words nfw_sizes(const LenstoolComponent& component) {
  for (const char* way : {"concentration m200", "concentration r200", "concentration r_s",
                          "r_s m200", "r_s r200", "m200", "v_disp r_s"}) {
    if (Words sizes = split(way); std::ranges::all_of(sizes, [&](const std::string& name) {
          return component.priors.contains(name) ||
                 (component.values.contains(name) && component.values.at(name) != 0);
        })) {
      return sizes;
    }
  }
  refuse(component.place,
         ": an NFW potential needs v_disp and scale_radius, or two of concentration, m200 and "
         "scale_radius");
}

MassModel model_of(int profile, const ParSection& section, const LenstoolComponent& component,
                   const ParContext& context) {
  if (profile == 12) {
    if (const double slope = section.number("alpha").value_or(0); slope != 0 && slope != 1) {
      refuse(section.need("alpha").place,
             ": an NFW potential with another inner slope than 1 is "
             "not modelled");
    }
    return profiles::lenstool_nfw(nfw_sizes(component), context.universe, component.redshift);
  }
  if (profile == 81) {
    return *find_mass_model("dpie");
  }
  return profile == 14 ? profiles::lenstool_shear() : profiles::lenstool_isothermal();
}

}  // namespace

double lens_redshift_of(const ParSection& section) {
  const ParLine& line = section.need("z_lens");
  if (!(line.number(1) > 0 && line.number(1) < 100)) {
    refuse(line.place, ": z_lens must be positive, and below 100");
  }
  refuse_placeholder_redshift(line.number(1), line.place);
  return line.number(1);
}

LenstoolComponent read_potential(const ParSection& section, const ParSection* limit,
                                 const ParContext& context) {
  const ParLine& type = section.need("profile");
  if (std::ranges::count(Vector{0, 1, 12, 14, 81}, type.number(1)) == 0) {
    refuse(type.place, ": profile ", type.words[1], " of potential ", section.name,
           " is not modelled; 0 and 1 (isothermal), 12 (NFW), 14 (shear) and 81 (dPIE) are");
  }
  if (!context.reference && (section.number("x_centre_wcs") || section.number("y_centre_wcs"))) {
    refuse(section.place, ": a centre in RA and Dec needs a reference in the runmode section");
  }
  const int profile = static_cast<int>(type.number(1));
  LenstoolComponent component{section.name, section.place, {}, lens_redshift_of(section)};
  component.magnitude = section.number("mag").value_or(0);
  const std::vector<Meaning> meanings = meanings_of(profile, component.redshift, context);
  for (const Meaning& meaning : meanings) {
    if (const std::optional<double> value = section.number(meaning.keyword);
        value && (*value != 0 || !component.values.contains(meaning.parameter))) {
      component.values[meaning.parameter] = meaning.convert(*value);
    }
  }

  note_unknown(section, context.model.warnings);
  if (limit != nullptr) {
    read_limits(*limit, meanings, component, context.model.fit_warnings);
  }
  component.model = model_of(profile, section, component, context);
  std::erase_if(component.priors, [&](const auto& prior) {
    const bool is_used =
        std::ranges::count(component.model.parameters, prior.first, &ParameterSpec::name) > 0;
    if (!is_used) {
      context.model.fit_warnings.push_back(text(limit->place, ": the limit on ", prior.first,
                                                " does nothing, as other keywords size this halo"));
    }
    return !is_used;
  });
  return component;
}

}  // namespace lenstile

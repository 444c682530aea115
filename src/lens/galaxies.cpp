#include "lens/galaxies.hpp"

#include "lens/differentiate.hpp"
#include "lens/far_field.hpp"

namespace lenstile {
namespace {

Frame frame_of(const ScaledGalaxy& galaxy) {
  return {galaxy.centre.x, galaxy.centre.y, std::cos(galaxy.angle), std::sin(galaxy.angle)};
}

profiles::Law<3> law_of(const ScaledGalaxy& galaxy) {
  return profiles::dual_isothermal_law(frame_of(galaxy), galaxy.b, galaxy.ellipticity, galaxy.core,
                                       galaxy.cut);
}

std::optional<FarField> far_field_of(ConstValues x, ConstValues y) {
  return x.size() >= FarField::fewest_rays ? std::make_optional<FarField>(x, y) : std::nullopt;
}

bool is_far(const FarField& far, const ScaledGalaxy& galaxy) {
  return far.is_far(galaxy.centre, std::sqrt((1 - galaxy.ellipticity) / (1 + galaxy.ellipticity)));
}

}  // namespace

Deflector deflector_of(std::span<const ScaledGalaxy> galaxies) {
  std::vector<Deflector> parts;
  for (const ScaledGalaxy& galaxy : galaxies) {
    parts.push_back(profiles::dual_isothermal(frame_of(galaxy), galaxy.b, galaxy.ellipticity,
                                              galaxy.core, galaxy.cut));
  }
  return [parts = std::move(parts)](ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
    for (const Deflector& part : parts) {
      part(x, y, alpha_x, alpha_y);
    }
  };
}

void add_derivatives(std::span<const ScaledGalaxy> galaxies, ConstValues x, ConstValues y,
                     const Derivatives& derivatives) {
  const std::optional<FarField> far = far_field_of(x, y);
  for (const ScaledGalaxy& galaxy : galaxies) {
    const auto law = law_of(galaxy);
    if (far && is_far(*far, galaxy)) {
      profiles::add_derivatives_at_one_ellipticity(law, far->x(), far->y(), far->sums(), {});
    } else {
      profiles::add_derivatives_at_one_ellipticity(law, x, y, derivatives, {});
    }
  }
  if (far) {
    far->add_to(derivatives);
  }
}

void add_potential(std::span<const ScaledGalaxy> galaxies, ConstValues x, ConstValues y,
                   Values potential) {
  const std::optional<FarField> far = far_field_of(x, y);
  for (const ScaledGalaxy& galaxy : galaxies) {
    const bool on_nodes = far && is_far(*far, galaxy);
    profiles::add_dual_isothermal_potential(law_of(galaxy), on_nodes ? far->x() : x,
                                            on_nodes ? far->y() : y,
                                            on_nodes ? far->sums().alpha_x : potential);
  }
  // Any smooth function can take a deflection's place in the interpolation.
  if (far) {
    ScratchDerivatives at_rays(x.size(), {});
    at_rays.derivatives.alpha_x = potential;
    far->add_to(at_rays.derivatives);
  }
}

}  // namespace lenstile

#pragma once

#include <vector>

#include "lens/universe.hpp"
#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// The redshifts at which mass lies. A ray from θ reaches redshift z at θ − Σ weight(j, z) α_j,
/// where α_j is the deflection of plane j at the place where the ray crosses it.
struct Planes {
  struct Plane {
    double redshift;
    /// D_ls / D_s of the source to which its deflections refer.
    double unit_ratio;
  };

  Universe universe;
  /// Nearest first.
  std::vector<Plane> planes;
  /// The redshift of the reference source.
  double reference = 0;

  std::size_t size() const { return planes.size(); }
  double weight(std::size_t plane, double redshift) const {
    const auto [own, unit_ratio] = planes[plane];
    return redshift > own ? universe.distance_ratio(own, redshift) / unit_ratio : 0;
  }
  /// The delay for each square arcsecond of Fermat potential, from a plane to a farther redshift.
  double days(std::size_t plane, double redshift) const {
    constexpr double days_a_megaparsec = 3.0856775814913673e19 / 299792.458 / 86400;
    constexpr double arcsecond = radians(1.0 / 3600);
    return universe.time_delay_distance(planes[plane].redshift, redshift) * days_a_megaparsec *
           arcsecond * arcsecond;
  }
};

}  // namespace lenstile

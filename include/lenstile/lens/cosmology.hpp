#pragma once

namespace lenstile {

/// A flat universe of matter and a cosmological constant.
struct Cosmology {
  double h0 = 70;
  double omega_m = 0.3;

  /// In Mpc.
  double comoving_distance(double redshift) const;
  /// D_ls / D_s
  double distance_ratio(double lens_redshift, double source_redshift) const;
  double kpc_per_arcsecond(double redshift) const;
};

/// 4π (σ/c)² in arcseconds, for σ in km/s: an isothermal sphere's deflection at D_ls / D_s = 1.
double isothermal_deflection(double velocity_dispersion);

}  // namespace lenstile

#pragma once

namespace lenstile {

/// A cosmology that may be curved, and have dark energy with w = w0 + wa z / (1 + z).
struct Universe {
  double h0 = 70;
  double omega_m = 0.3;
  /// The curvature's share of the critical density: positive if space is open.
  double omega_k = 0;
  double w0 = -1;
  double wa = 0;

  double omega_x() const { return 1 - omega_m - omega_k; }
  /// H(z), in km/s/Mpc. NaN where the universe never was so small.
  double hubble(double redshift) const;
  /// D_ls / D_s
  double distance_ratio(double lens_redshift, double source_redshift) const;
  double kpc_per_arcsecond(double redshift) const;
  /// (1 + z_l) D_l D_s / D_ls, in Mpc.
  double time_delay_distance(double lens_redshift, double source_redshift) const;

  bool operator==(const Universe&) const = default;
};

/// 4π (σ/c)² in arcseconds, for σ in km/s: an isothermal sphere's deflection at D_ls / D_s = 1.
double isothermal_deflection(double velocity_dispersion);

}  // namespace lenstile

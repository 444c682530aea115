#pragma once

#include "fit/stage.hpp"

/// The search for a subhalo beside a galaxy with an adaptive source.
namespace lenstile {

/// A round dPIE with no core, cut at its tidal radius; or an NFW of the same mass, truncated there.
struct Subhalo {
  Point centre;
  double b = 0;
  double cut = 0;
};

/// What the stages of a scan leave in a state.
struct SubhaloScan {
  /// In the model's frame.
  Grid grid = {};
  /// Each at the origin, from the weakest.
  std::vector<Subhalo> ladder = {};
  /// The rise in ln likelihood, to first order in the subhalo's deflection, with the lens, the
  /// source and the light marginalised. It has a row for each place, and a column for each of the
  /// ladder.
  Matrix gains = {};
  /// At each place, the least b that would have been detected. NaN if that is off the ladder's top.
  Vector limits = {};
  /// The best that was fitted in full, with the errors of its centre and b.
  Subhalo best = {};
  Subhalo errors = {};
  /// In ln Z, over the lens with no subhalo.
  double delta_evidence = 0;
  double deflection = 0;

  static SubhaloScan of(const FitState& state);
  Subhalo of_strength(double b) const { return {{}, b, std::sqrt(b * deflection)}; }
  bool is_detected() const;
};

/// They follow those of a fit. The scene must outlive them. With a `tau` the subhalo is an NFW,
/// whose tidal radius is that many scale radii.
std::vector<Stage> scan_stages(const Scene& scene, std::optional<double> tau);
/// Its kappa_s, r_s and r_t.
Arguments truncated_nfw(const Subhalo& subhalo, double tau);

}  // namespace lenstile

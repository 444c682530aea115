#include "analysis/cluster_figures.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// By Gauss's theorem, from the mean outward deflection round each circle.
Vector masses_within(const Scene& scene, ConstValues point, const MassProfile& circles) {
  constexpr int spokes = 128;
  // c² / 4G, in solar masses for each kpc.
  constexpr double mass_per_length = 5.2242e15;
  const auto [redshift, distance_ratio] = scene.planes->planes[scene.planes->main];
  const double unit = mass_per_length * scene.planes->universe.kpc_per_arcsecond(redshift) *
                      radians(1.0 / 3600) / distance_ratio;
  Bundle rays;
  for (const double radius : circles.radii) {
    for (int k = 0; k < spokes; ++k) {
      const double angle = radians(360 * (k + 0.5) / spokes);
      rays.add(circles.centre + radius * Point{std::cos(angle), std::sin(angle)}, {});
    }
  }
  Vector masses(circles.radii.size());
  for (std::size_t i = 0; const Point landing : tracer_at(scene, point).land(rays)) {
    const Point outward = rays.start(i) - circles.centre;
    const Point alpha = rays.start(i) - landing;
    masses[i++ / spokes] += unit * (outward.x * alpha.x + outward.y * alpha.y) / spokes;
  }
  return masses;
}

}  // namespace

LeftOutFigures measure_left_out(const Scene& scene, const FitState& state) {
  // The χ² of two degrees of freedom that 68.3% and 95% lie under.
  constexpr double one_sigma = 2.30;
  constexpr double two_sigma = 5.99;
  const std::optional<FittedMissingMass> mass = FittedMissingMass::of(state);
  const ImageEvidence evidence(scene, with_best_missing_mass(scene, state),
                               lensing_domain(scene.parameters, state.best()), state.best(),
                               mass ? &mass->basis : nullptr);
  LeftOutFigures figures{evidence.left_out(
      state.position_scale, mass ? mass->sizes.of_parts() : MissingMassBasis::Sizes())};
  Vector misses;
  Vector chi2s;
  for (const auto& image : figures.images) {
    if (image) {
      misses.push_back(image->miss);
      chi2s.push_back(image->chi2);
    }
  }
  figures.count = static_cast<double>(misses.size());
  figures.median = Spread::of(misses).median;
  const auto share_under = [&](double limit) {
    return static_cast<double>(
               std::ranges::count_if(chi2s, [&](double own) { return own < limit; })) /
           figures.count;
  };
  figures.within_68 = share_under(one_sigma);
  figures.within_95 = share_under(two_sigma);
  return figures;
}

MassProfile measure_mass_profile(const Scene& scene, ConstValues point, const LensDraws& draws) {
  const auto [middle, reach] = constrained_circle(scene);
  MassProfile profile{length(middle) < reach ? Point() : middle, {}};
  // Ten to a decade, out to twice the images' reach.
  const int last = static_cast<int>(std::floor(10 * std::log10(2 * reach)));
  for (int k = last - 15; k <= last; ++k) {
    profile.radii.push_back(std::pow(10, k / 10.0));
  }
  profile.masses = masses_within(scene, point, profile);
  Matrix drawn(std::min(draws.size(), static_cast<std::size_t>(tuning.missing_mass.delay_draws)),
               profile.radii.size());
  for (std::size_t draw = 0; draw < drawn.rows; ++draw) {
    const LensDraws::Lens lens = draws[draw];
    for (std::size_t k = 0; const double mass : masses_within(lens.scene, lens.point, profile)) {
      drawn(draw, k++) = mass;
    }
  }
  for (std::size_t k = 0; k < drawn.columns; ++k) {
    profile.errors.push_back(Spread::of(drawn.column(k)).error());
  }
  return profile;
}

}  // namespace lenstile

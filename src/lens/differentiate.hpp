#pragma once

#include <algorithm>

#include "core/vectorised.hpp"
#include "lens/derivatives.hpp"
#include "lens/jet.hpp"
#include "lens/profile.hpp"

/// Derivatives of a profile from one plain formula for its deflection. The formula takes (u, v) in
/// the profile's frame and P shape parameters, and gives (α_u, α_v) at unit strength.
namespace lenstile::profiles {

template <std::size_t P>
struct Law {
  Frame frame;
  double strength;
  std::array<double, P> shape;
};

/// How one wanted parameter moves a law, and where its derivative goes.
template <std::size_t P>
struct Pull {
  Values x;
  Values y;
  Point centre = {};
  /// In radians.
  double turn = 0;
  double strength = 0;
  std::array<double, P> shape = {};
};

/// For a profile whose shape parameters are its own, under `names`. `strength_derivatives` holds
/// the strength's derivative by each parameter that moves it.
template <std::size_t P>
std::vector<Pull<P>> pulls_of(const Derivatives& derivatives,
                              const std::array<const char*, P>& names,
                              const Arguments& strength_derivatives) {
  std::vector<Pull<P>> pulls;
  for (const Derivatives::ByParameter& by : derivatives.by) {
    const auto if_named = [&](const char* name) { return by.name == name ? by.factor : 0; };
    Pull<P>& pull = pulls.emplace_back(
        Pull<P>{by.x, by.y, {if_named("x"), if_named("y")}, radians(if_named("angle"))});
    pull.strength =
        strength_derivatives.contains(by.name) ? by.factor * strength_derivatives.at(by.name) : 0;
    std::ranges::transform(names, pull.shape.begin(), if_named);
  }
  return pulls;
}

/// With N = 2, only the rays' coordinates are variables.
template <std::size_t N, std::size_t P, class Formula>
[[gnu::flatten]] LENSTILE_KERNEL void add_jets(const Formula& formula, const Law<P>& law,
                                               ConstValues x, ConstValues y,
                                               const Derivatives& derivatives,
                                               const std::vector<Pull<P>>& pulls) {
  std::array<std::conditional_t<N == 2, double, Jet<N>>, P> shape;
  if constexpr (N == 2) {
    shape = law.shape;
  } else {
    for (std::size_t k = 0; k < P; ++k) {
      shape[k] = Jet<N>::constant(law.shape[k]);
      shape[k].tangent[2 + k].fill(1);
    }
  }
  const Frame frame = law.frame;
  const double c = frame.cos;
  const double s = frame.sin;
  const double b = law.strength;
  Jet<N> u{};
  Jet<N> v{};
  u.tangent[0].fill(1);
  v.tangent[1].fill(1);
  for (std::size_t first = 0; first < x.size(); first += jet_lanes) {
    const std::size_t count = std::min(jet_lanes, x.size() - first);
    for (std::size_t i = 0; i < jet_lanes; ++i) {
      const std::size_t ray = first + std::min(i, count - 1);
      u.value[i] = frame.u(x[ray], y[ray]);
      v.value[i] = frame.v(x[ray], y[ray]);
    }
    const std::array<Jet<N>, 2> alpha = formula(u, v, shape);
    const Jet<N>& au = alpha[0];
    const Jet<N>& av = alpha[1];
#pragma omp simd
    for (std::size_t i = 0; i < count; ++i) {
      const double uu = b * au.tangent[0][i];
      const double uv = b * au.tangent[1][i];
      const double vv = b * av.tangent[1][i];
      derivatives.alpha_x[first + i] += b * (c * au.value[i] - s * av.value[i]);
      derivatives.alpha_y[first + i] += b * (s * au.value[i] + c * av.value[i]);
      derivatives.xx[first + i] += c * c * uu - 2 * c * s * uv + s * s * vv;
      derivatives.xy[first + i] += c * s * (uu - vv) + (c * c - s * s) * uv;
      derivatives.yy[first + i] += s * s * uu + 2 * c * s * uv + c * c * vv;
    }
    for (const Pull<P>& pull : pulls) {
      const double shift_u = c * pull.centre.x + s * pull.centre.y;
      const double shift_v = c * pull.centre.y - s * pull.centre.x;
#pragma omp simd
      for (std::size_t i = 0; i < count; ++i) {
        // Moving or turning the profile moves the ray the other way, and turns its deflection.
        const double du = pull.turn * v.value[i] - shift_u;
        const double dv = -pull.turn * u.value[i] - shift_v;
        double along_u = au.tangent[0][i] * du + au.tangent[1][i] * dv - pull.turn * av.value[i];
        double along_v = av.tangent[0][i] * du + av.tangent[1][i] * dv + pull.turn * au.value[i];
        for (std::size_t k = 2; k < N; ++k) {
          along_u += pull.shape[k - 2] * au.tangent[k][i];
          along_v += pull.shape[k - 2] * av.tangent[k][i];
        }
        along_u = b * along_u + pull.strength * au.value[i];
        along_v = b * along_v + pull.strength * av.value[i];
        pull.x[first + i] += c * along_u - s * along_v;
        pull.y[first + i] += s * along_u + c * along_v;
      }
    }
  }
}

template <std::size_t P, class Formula>
void add_derivatives(const Formula& formula, const Law<P>& law, ConstValues x, ConstValues y,
                     const Derivatives& derivatives, const std::vector<Pull<P>>& pulls) {
  if (std::ranges::any_of(
          pulls, [](const Pull<P>& pull) { return pull.shape != std::array<double, P>{}; })) {
    return vectorised([&] { add_jets<2 + P>(formula, law, x, y, derivatives, pulls); });
  }
  vectorised([&] { add_jets<2>(formula, law, x, y, derivatives, pulls); });
}

/// A dPIE's shape is its ellipticity, core and cut. Galaxy catalogues share these two.
Law<3> dual_isothermal_law(const Frame& frame, double b, double ellipticity, double core,
                           double cut);
void add_dual_isothermal_potential(const Law<3>& law, ConstValues x, ConstValues y,
                                   Values potential);
void add_dual_isothermal_derivatives(const Law<3>& law, ConstValues x, ConstValues y,
                                     const Derivatives& derivatives,
                                     const std::vector<Pull<3>>& pulls);
/// Several times as fast, for pulls that leave the ellipticity alone.
void add_derivatives_at_one_ellipticity(const Law<3>& law, ConstValues x, ConstValues y,
                                        const Derivatives& derivatives,
                                        const std::vector<Pull<3>>& pulls);

}  // namespace lenstile::profiles

#include "lens/differentiate.hpp"

#include "core/vectorised.hpp"

namespace lenstile::profiles {
namespace {

/// A coefficient of the series below, and its derivative by t.
struct Coefficient {
  double value;
  double by_t;
};

/// From the highest power down, for Horner's rule. The highest adds nothing to the sum, but at
/// q = 1 it is all of the derivative by q.
std::vector<Coefficient> series_for(double q, double t) {
  std::vector<Coefficient> series{{1, 0}};
  for (double n = 1, power = 1;
       power * (std::abs(series.back().value) + std::abs(series.back().by_t)) > 1e-14;
       ++n, power *= std::abs(1 - q) / (1 + q)) {
    const auto [value, by_t] = series.back();
    const double below = 2 * n + 2 - t;
    const double ratio = (2 * n - 2 + t) / below;
    series.push_back({value * ratio, by_t * ratio + value * (1 + ratio) / below});
  }
  std::ranges::reverse(series);
  return series;
}

/// Tessore & Metcalf (2015): α = 2b/(1 + q) · (b/R)^(t−1) · e^(iφ) Σ c_n wⁿ, where
/// w = e^(2iφ) (q − 1)/(q + 1), R e^(iφ) = q u + i v, t = slope − 1 and b = theta_e √q.
struct PowerLaw {
  double q;
  double t;
  double norm;
  std::vector<Coefficient> series;
};

LENSTILE_KERNEL void deflect(Batch& rays, const PowerLaw& law) {
  const double q = law.q;
  Lanes radial;
  Lanes w_real;
  Lanes w_imaginary;
  Lanes real{};
  Lanes imaginary{};
  const double flattening = (q - 1) / (q + 1);
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double u = q * rays.u[i];
    const double v = rays.v[i];
    radial[i] = u * u + v * v + softening;
    const double factor = flattening / radial[i];
    w_real[i] = (u * u - v * v) * factor;
    w_imaginary[i] = 2 * u * v * factor;
  }
  for (const Coefficient coefficient : law.series) {
    for (std::size_t i = 0; i < rays.count; ++i) {
      const double next = real[i] * w_real[i] - imaginary[i] * w_imaginary[i] + coefficient.value;
      imaginary[i] = real[i] * w_imaginary[i] + imaginary[i] * w_real[i];
      real[i] = next;
    }
  }
  vector_math::pow(rays.used(radial), -law.t / 2);
  const double norm = law.norm;
  for (std::size_t i = 0; i < rays.count; ++i) {
    const double u = q * rays.u[i];
    rays.alpha_u[i] = norm * radial[i] * (u * real[i] - rays.v[i] * imaginary[i]);
    rays.alpha_v[i] = norm * radial[i] * (u * imaginary[i] + rays.v[i] * real[i]);
  }
}

struct ComplexLanes {
  JetLanes real{};
  JetLanes imaginary{};
};

/// a b + c
ComplexLanes multiply_add(const ComplexLanes& a, const ComplexLanes& b, ComplexLanes c) {
#pragma omp simd
  for (std::size_t i = 0; i < jet_lanes; ++i) {
    c.real[i] += a.real[i] * b.real[i] - a.imaginary[i] * b.imaginary[i];
    c.imaginary[i] += a.real[i] * b.imaginary[i] + a.imaginary[i] * b.real[i];
  }
  return c;
}

/// The sum is analytic in w, so three plain sums give all of its derivatives.
template <std::size_t N, class Shape>
std::array<Jet<N>, 2> sum_of(const std::vector<Coefficient>& series, const Jet<N>& w_real,
                             const Jet<N>& w_imaginary, const Shape& t) {
  const ComplexLanes w{w_real.value, w_imaginary.value};
  ComplexLanes sum;
  ComplexLanes by_w;
  ComplexLanes by_t;
  for (const Coefficient coefficient : series) {
    by_w = multiply_add(by_w, w, sum);
    sum = multiply_add(sum, w, {Jet<0>::constant(coefficient.value).value});
    by_t = multiply_add(by_t, w, {Jet<0>::constant(coefficient.by_t).value});
  }
  const Jet<N> real = w_real.chain(sum.real, by_w.real) - w_imaginary.chain({}, by_w.imaginary);
  const Jet<N> imaginary =
      w_real.chain(sum.imaginary, by_w.imaginary) + w_imaginary.chain({}, by_w.real);
  if constexpr (std::is_same_v<Shape, double>) {
    return {real, imaginary};
  } else {
    return {real + t.chain({}, by_t.real), imaginary + t.chain({}, by_t.imaginary)};
  }
}

Deflector make_epl(const Arguments& arguments, double /*distance_ratio*/) {
  const double q = arguments.at("q");
  const double t = arguments.at("slope") - 1;
  const PowerLaw law{q, t, 2 / (1 + q) * std::pow(arguments.at("theta_e") * std::sqrt(q), t),
                     series_for(q, t)};
  return in_frame(Frame::of(arguments),
                  [=](Batch& rays) { vectorised([&] { deflect(rays, law); }); });
}

}  // namespace

MassModel epl() {
  MassModel model{"epl",
                  {parameter::length("theta_e"),
                   {"slope", "", 2, 1, 3},
                   parameter::q(),
                   parameter::angle(),
                   parameter::x(),
                   parameter::y()},
                  make_epl};
  model.differentiate = [](const Arguments& arguments, double /*distance_ratio*/, ConstValues x,
                           ConstValues y, const Derivatives& derivatives) {
    const double t = arguments.at("slope") - 1;
    const auto formula = [series = series_for(arguments.at("q"), t)](const auto& u, const auto& v,
                                                                     const auto& shape) {
      const auto& [slope, q] = shape;
      const auto qu = q * u;
      const auto square = qu * qu + v * v + softening;
      const auto factor = (q - 1.0) / (q + 1.0) / square;
      const auto [real, imaginary] =
          sum_of(series, (qu * qu - v * v) * factor, 2.0 * qu * v * factor, slope);
      const auto norm = 2.0 / (q + 1.0) * exp(0.5 * (slope - 1.0) * log(q / square));
      return std::array{norm * (qu * real - v * imaginary), norm * (qu * imaginary + v * real)};
    };
    const double theta_e = std::max(arguments.at("theta_e"), softening);
    const double strength = std::pow(theta_e, t);
    add_derivatives<2>(
        formula, {Frame::of(arguments), strength, {t + 1, arguments.at("q")}}, x, y, derivatives,
        pulls_of<2>(
            derivatives, {"slope", "q"},
            {{"theta_e", t * strength / theta_e}, {"slope", strength * std::log(theta_e)}}));
  };
  return with_potential(model,
                        [](const Arguments& arguments, double, double, double, double outward) {
                          return outward / std::max(3 - arguments.at("slope"), 1e-8);
                        });
}

}  // namespace lenstile::profiles

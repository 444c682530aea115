// The convergence is Re Σ gₖ wᵏ / 2r, with w = (x + iy) / r. Its potential is
//
//     ψ = r Re f(w) + ½ r ln(r / θ_E) Re g₁w,    f = Σ_{k ≠ 1} gₖ wᵏ / (1 − k²).
//
// r is softened, since the lens's own cusp may move a little way from here.

#include "lens/multipoles.hpp"

#include "lens/differentiate.hpp"

namespace lenstile {
namespace {

using Complex = std::complex<double>;
using Plain = profiles::Jet<0>;

/// As a share of the Einstein radius.
constexpr double multipole_core = 0.02;

template <class Formula>
[[gnu::flatten]] LENSTILE_KERNEL void add_deflections(const Formula& formula, Point centre,
                                                      ConstValues x, ConstValues y, Values alpha_x,
                                                      Values alpha_y) {
  for (std::size_t first = 0; first < x.size(); first += profiles::jet_lanes) {
    const std::size_t count = std::min(profiles::jet_lanes, x.size() - first);
    Plain u{};
    Plain v{};
    for (std::size_t i = 0; i < count; ++i) {
      u.value[i] = x[first + i] - centre.x;
      v.value[i] = y[first + i] - centre.y;
    }
    const std::array<Plain, 2> alpha = formula(u, v);
    for (std::size_t i = 0; i < count; ++i) {
      alpha_x[first + i] += alpha[0].value[i];
      alpha_y[first + i] += alpha[1].value[i];
    }
  }
}

}  // namespace

Multipoles::Multipoles(const GalaxyShape& shape, ConstValues amplitudes) : shape_(shape) {
  constexpr int samples = 128;
  // Every second term is smaller by this factor, and those under 3% of the first are left out.
  const double ratio = std::clamp((1 - shape.q) / (1 + shape.q), 1e-3, 0.7);
  series_.resize(multipole_orders.back() + 1 +
                 2 * static_cast<std::size_t>(std::ceil(-3.5 / std::log(ratio))));
  for (int j = 0; j < samples; ++j) {
    const double angle = 2 * std::numbers::pi * j / samples;
    const Complex on_ellipse(shape.q * std::cos(angle), std::sin(angle));
    const double stretch = std::sqrt(std::norm(on_ellipse) / shape.q);
    double excess = 0;
    for (std::size_t k = 0; k < multipole_orders.size(); ++k) {
      const Complex wave =
          std::pow(on_ellipse / (stretch * std::sqrt(shape.q)), multipole_orders[k]);
      excess += amplitudes[2 * k] * wave.real() + amplitudes[2 * k + 1] * wave.imag();
    }
    const Complex turn = std::polar(1.0, -angle - shape.angle);
    Complex term = 2 * shape.einstein_radius * excess / (stretch * samples);
    for (Complex& coefficient : series_) {
      coefficient += term;
      term *= turn;
    }
  }
  series_[0] /= 2;
  dipole_ = std::exchange(series_[1], 0);
  for (std::size_t k = 2; k < series_.size(); ++k) {
    series_[k] /= 1 - static_cast<double>(k * k);
  }
  std::ranges::reverse(series_);
}

/// The first term's gradient is w Re(f − w f′) + conj f′.
template <class Number>
std::array<Number, 2> Multipoles::deflection(const Number& x, const Number& y) const {
  const double radius = shape_.einstein_radius;
  const Number squared = x * x + y * y + std::pow(multipole_core * radius, 2);
  const Number inverse = 1.0 / sqrt(squared);
  const Number u = x * inverse;
  const Number v = y * inverse;
  std::array<Number, 2> sum{};
  std::array<Number, 2> derivative{};
  for (const Complex coefficient : series_) {
    derivative = {derivative[0] * u - derivative[1] * v + sum[0],
                  derivative[0] * v + derivative[1] * u + sum[1]};
    sum = {sum[0] * u - sum[1] * v + coefficient.real(),
           sum[0] * v + sum[1] * u + coefficient.imag()};
  }
  const Number outward = sum[0] - derivative[0] * u + derivative[1] * v +
                         0.5 * (dipole_.real() * u - dipole_.imag() * v);
  const Number logs = 0.25 * log(squared / (radius * radius));
  return {outward * u + derivative[0] + dipole_.real() * logs,
          outward * v - derivative[1] - dipole_.imag() * logs};
}

void Multipoles::operator()(ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) const {
  const auto formula = [this](const Plain& u, const Plain& v) { return deflection(u, v); };
  vectorised([&] { add_deflections(formula, shape_.centre, x, y, alpha_x, alpha_y); });
}

void Multipoles::add_derivatives(ConstValues x, ConstValues y,
                                 const Derivatives& derivatives) const {
  const auto formula = [this](const auto& u, const auto& v, const auto& /*shape*/) {
    return deflection(u, v);
  };
  const Frame frame = Frame::of({{"x", shape_.centre.x}, {"y", shape_.centre.y}, {"angle", 0}});
  profiles::add_derivatives<0>(formula, {frame, 1, {}}, x, y, derivatives, {});
}

void Multipoles::add_potential(ConstValues x, ConstValues y, Values potential) const {
  for (std::size_t i = 0; i < x.size(); ++i) {
    const Complex place(x[i] - shape_.centre.x, y[i] - shape_.centre.y);
    const double r = std::hypot(std::abs(place), multipole_core * shape_.einstein_radius);
    Complex sum;
    for (const Complex coefficient : series_) {
      sum = sum * place / r + coefficient;
    }
    potential[i] +=
        r * sum.real() + std::log(r / shape_.einstein_radius) * (dipole_ * place).real() / 2;
  }
}

}  // namespace lenstile

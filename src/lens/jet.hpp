#pragma once

#include <array>
#include <cmath>

#include "lenstile/core/vector_math.hpp"

/// Forward-mode differentiation of a formula at several rays at once.
namespace lenstile::profiles {

inline constexpr std::size_t jet_lanes = 8;
using JetLanes = std::array<double, jet_lanes>;

/// A value with its derivatives by N variables.
template <std::size_t N>
struct Jet {
  JetLanes value;
  std::array<JetLanes, N> tangent;

  static Jet constant(double number) {
    Jet jet{};
    jet.value.fill(number);
    return jet;
  }

  /// f(this), given f and f′.
  Jet chain(const JetLanes& f, const JetLanes& derivative) const {
    Jet out;
    out.value = f;
    for (std::size_t k = 0; k < N; ++k) {
      for (std::size_t i = 0; i < jet_lanes; ++i) {
        out.tangent[k][i] = derivative[i] * tangent[k][i];
      }
    }
    return out;
  }

  template <class Function>
  JetLanes each(Function function) const {
    JetLanes out;
    for (std::size_t i = 0; i < jet_lanes; ++i) {
      out[i] = function(value[i]);
    }
    return out;
  }

  friend Jet operator+(const Jet& a, const Jet& b) {
    Jet out;
    for (std::size_t i = 0; i < jet_lanes; ++i) {
      out.value[i] = a.value[i] + b.value[i];
    }
    for (std::size_t k = 0; k < N; ++k) {
      for (std::size_t i = 0; i < jet_lanes; ++i) {
        out.tangent[k][i] = a.tangent[k][i] + b.tangent[k][i];
      }
    }
    return out;
  }

  friend Jet operator*(const Jet& a, const Jet& b) {
    Jet out;
    for (std::size_t i = 0; i < jet_lanes; ++i) {
      out.value[i] = a.value[i] * b.value[i];
    }
    for (std::size_t k = 0; k < N; ++k) {
      for (std::size_t i = 0; i < jet_lanes; ++i) {
        out.tangent[k][i] = a.tangent[k][i] * b.value[i] + a.value[i] * b.tangent[k][i];
      }
    }
    return out;
  }

  friend Jet operator+(const Jet& a, double b) {
    return {a.each([b](double x) { return x + b; }), a.tangent};
  }
  friend Jet operator*(double a, const Jet& b) {
    return b.chain(b.each([a](double x) { return a * x; }), b.each([a](double) { return a; }));
  }
  friend Jet operator/(double a, const Jet& b) {
    const Jet inverse{b.each([](double x) { return 1 / x; }), {}};
    return b.chain(inverse.each([a](double x) { return a * x; }),
                   inverse.each([a](double x) { return -a * x * x; }));
  }
  friend Jet operator+(double a, const Jet& b) { return b + a; }
  friend Jet operator*(const Jet& a, double b) { return b * a; }
  friend Jet operator-(const Jet& a) { return -1.0 * a; }
  friend Jet operator-(const Jet& a, const Jet& b) { return a + -b; }
  friend Jet operator-(const Jet& a, double b) { return a + -b; }
  friend Jet operator-(double a, const Jet& b) { return -b + a; }
  friend Jet operator/(const Jet& a, const Jet& b) { return a * (1.0 / b); }
  friend Jet operator/(const Jet& a, double b) { return a * (1 / b); }

  friend Jet sqrt(const Jet& a) {
    const Jet root{a.each([](double x) { return std::sqrt(x); }), {}};
    return a.chain(root.value, root.each([](double x) { return 0.5 / x; }));
  }
  friend Jet log(const Jet& a) {
    return a.chain(a.through(vector_math::log), a.each([](double x) { return 1 / x; }));
  }
  friend Jet log1p(const Jet& a) {
    return a.chain(a.through(vector_math::log1p), a.each([](double x) { return 1 / (1 + x); }));
  }
  friend Jet atan(const Jet& a) {
    return a.chain(a.through(vector_math::atan), a.each([](double x) { return 1 / (1 + x * x); }));
  }
  friend Jet exp(const Jet& a) {
    const JetLanes power = a.through(vector_math::exp);
    return a.chain(power, power);
  }

  JetLanes through(void (*function)(Values)) const {
    JetLanes out = value;
    function(out);
    return out;
  }
};

/// A formula's shape parameters are jets or, where no derivative by them is wanted, numbers.
using std::log;
using std::sqrt;

}  // namespace lenstile::profiles

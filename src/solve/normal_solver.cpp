#include "solve/normal_solver.hpp"

#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// Returns the new gradient's square.
LENSTILE_KERNEL double lower_gradient(Values gradient, double length, ConstValues scaling,
                                      ConstValues product) {
  double square = 0;
#pragma omp simd reduction(+ : square)
  for (std::size_t i = 0; i < gradient.size(); ++i) {
    gradient[i] -= length * scaling[i] * product[i];
    square += gradient[i] * gradient[i];
  }
  return square;
}

LENSTILE_KERNEL void move_and_turn(Values source, double length, Values direction, double memory,
                                   ConstValues scaling, ConstValues gradient) {
#pragma omp simd
  for (std::size_t i = 0; i < source.size(); ++i) {
    source[i] += length * direction[i];
    direction[i] = scaling[i] * gradient[i] + memory * direction[i];
  }
}

}  // namespace

Minimum solve_normal_equations(System& system, Vector right_hand_side, int most, double tolerance) {
  const Communicator& comm = system.comm();
  const Vector scaling = system.scaling();
  Minimum found{Vector(system.columns()), std::move(right_hand_side), 0};
  // The gradient is with respect to z, and the direction is one of the source.
  Vector gradient(system.columns());
  Vector direction(system.columns());
  Vector product(system.columns());
  system.adjoint(found.residual, gradient);
  multiply_each(gradient, scaling, direction);
  std::array starts{dot(gradient, gradient), dot(found.residual, found.residual)};
  comm.sum(starts);

  auto [square, cost] = starts;
  std::array<double, 4> gains{HUGE_VAL, HUGE_VAL, HUGE_VAL, HUGE_VAL};
  for (int step = 0; step < most && square > 1e-30 * starts[0]; ++step) {
    const double curvature = comm.sum(system.normal_product(direction, product));
    if (!(curvature > 0)) {
      break;
    }
    const double length = square / curvature;
    const double next =
        comm.sum(vectorised([&] { return lower_gradient(gradient, length, scaling, product); }));
    const double memory = next / square;
    vectorised([&] { move_and_turn(found.source, length, direction, memory, scaling, gradient); });
    cost -= gains[step % gains.size()] = length * std::exchange(square, next);
    if (std::accumulate(gains.begin(), gains.end(), 0.0) < tolerance * std::abs(cost)) {
      break;
    }
  }

  // The running cost has the rounding of the first, which may be a million times the last.
  Vector explained(system.rows());
  system.apply_to_source(found.source, explained);
  found.cost = comm.sum(add_scaled_and_square(found.residual, -1, explained));
  return found;
}

}  // namespace lenstile

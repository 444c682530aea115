#include "solve/fused_cgls.hpp"

#include <petsc/private/kspimpl.h>

#include <array>
#include <cmath>
#include <utility>

#include "core/vectorised.hpp"
#include "solve/petsc_owned.hpp"

namespace lenstile {
namespace {

using Pair = std::array<double, 2>;

/// Turns a direction towards `gradient`, moves `place` along it, and returns their squared lengths.
LENSTILE_KERNEL Pair turn_and_move(Values direction, double kept, const double* gradient,
                                   double* place, double length) {
  double direction_square = 0;
  double place_square = 0;
#pragma omp simd reduction(+ : direction_square, place_square)
  for (std::size_t i = 0; i < direction.size(); ++i) {
    direction[i] = gradient[i] + kept * direction[i];
    place[i] += length * direction[i];
    direction_square += direction[i] * direction[i];
    place_square += place[i] * place[i];
  }
  return {direction_square, place_square};
}

/// gradient·gradient and gradient·direction
LENSTILE_KERNEL Pair products_of(const double* gradient, ConstValues direction) {
  double square = 0;
  double crossed = 0;
#pragma omp simd reduction(+ : square, crossed)
  for (std::size_t i = 0; i < direction.size(); ++i) {
    square += gradient[i] * gradient[i];
    crossed += gradient[i] * direction[i];
  }
  return {square, crossed};
}

/// The unknowns with their gradient, or the residual with that gradient's product.
struct Space {
  Vec place = nullptr;
  Owned<Vec, VecDestroy> gradient;
  Aligned<double> direction;
  /// Over this rank, after a step. The second is of the first `counted` values alone.
  double direction_square = 0;
  double place_square = 0;
  std::size_t counted = 0;

  PetscErrorCode start_at(Vec first) {
    place = first;
    PetscInt count = 0;
    PetscCall(VecGetLocalSize(place, &count));
    direction.assign(count, 0);
    return VecDuplicate(place, &gradient.handle);
  }

  /// This rank's shares of gradient·gradient and, if there is room, gradient·direction.
  PetscErrorCode measure(Values products) const {
    const double* values = nullptr;
    PetscCall(VecGetArrayRead(gradient.handle, &values));
    if (const ConstValues own(values, direction.size()); products.size() == 1) {
      products[0] = dot(own, own);
    } else {
      std::ranges::copy(vectorised([&] { return products_of(values, direction); }),
                        products.begin());
    }
    return VecRestoreArrayRead(gradient.handle, &values);
  }

  PetscErrorCode step(double kept, double length) {
    const double* derivatives = nullptr;
    double* places = nullptr;
    PetscCall(VecGetArrayRead(gradient.handle, &derivatives));
    PetscCall(VecGetArray(place, &places));
    const auto over = [&](std::size_t first, std::size_t last) {
      const Values part = Values(direction).subspan(first, last - first);
      return vectorised(
          [&] { return turn_and_move(part, kept, derivatives + first, places + first, length); });
    };
    const Pair head = over(0, counted);
    direction_square = head[0] + over(counted, direction.size())[0];
    place_square = head[1];
    PetscCall(VecRestoreArray(place, &places));
    return VecRestoreArrayRead(gradient.handle, &derivatives);
  }
};

PetscErrorCode iterate_fused(KSP ksp, Space& unknowns, Space& data) {
  Mat matrix = nullptr;
  FusedContext* context = nullptr;
  PetscCall(KSPGetOperators(ksp, &matrix, nullptr));
  PetscCall(KSPGetApplicationContext(ksp, static_cast<void*>(&context)));
  data.counted = context->data_rows;
  double last_gamma = HUGE_VAL;
  for (ksp->its = 0;; ++ksp->its) {
    std::array<double, 5> sums{data.place_square, 0, 0, 0, data.direction_square};
    PetscCall(MatMultTranspose(matrix, data.place, unknowns.gradient.handle));
    PetscCall(unknowns.measure(Values(sums).subspan(1, 1)));
    if (ksp->its < ksp->max_it) {
      PetscCall(MatMult(matrix, unknowns.gradient.handle, data.gradient.handle));
      PetscCall(data.measure(Values(sums).subspan(2, 2)));
    }
    context->reduce(sums);
    const auto [chi2, gamma, slope_square, crossed, direction_square] = sums;
    ksp->rnorm = std::sqrt(gamma);
    PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
    PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));

    const double kept = gamma / std::exchange(last_gamma, gamma);
    const double curvature = slope_square + kept * (2 * crossed + kept * direction_square);
    if (ksp->reason == KSP_CONVERGED_ITERATING && !(ksp->its < ksp->max_it && curvature > 0)) {
      ksp->reason = ksp->its < ksp->max_it ? KSP_DIVERGED_BREAKDOWN : KSP_DIVERGED_ITS;
    }
    if (ksp->reason != KSP_CONVERGED_ITERATING) {
      return PetscErrorCode{};
    }
    PetscCall(unknowns.step(kept, gamma / curvature));
    PetscCall(data.step(kept, -gamma / curvature));
  }
}

PetscErrorCode solve_fused(KSP ksp) {
  Owned<Vec, VecDestroy> residual;
  PetscCall(VecDuplicate(ksp->vec_rhs, &residual.handle));
  PetscCall(VecCopy(ksp->vec_rhs, residual.handle));
  PetscCall(VecZeroEntries(ksp->vec_sol));
  Space unknowns;
  Space data;
  PetscCall(unknowns.start_at(ksp->vec_sol));
  PetscCall(data.start_at(residual.handle));
  return iterate_fused(ksp, unknowns, data);
}

}  // namespace

PetscErrorCode register_fused_cgls() {
  return KSPRegister(fused_cgls, [](KSP ksp) -> PetscErrorCode {
    ksp->ops->setup = [](KSP) { return PetscErrorCode{}; };
    ksp->ops->solve = solve_fused;
    ksp->ops->buildsolution = KSPBuildSolutionDefault;
    ksp->ops->buildresidual = KSPBuildResidualDefault;
    return KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 1);
  });
}

}  // namespace lenstile

#include "solve/fused_cgls.hpp"

#include <petsc/private/kspimpl.h>

#include <array>
#include <cmath>
#include <utility>

#include "core/vectorised.hpp"
#include "solve/petsc_owned.hpp"

namespace lenstile {
namespace {

/// Turns a direction towards `slope`, moves `place` along it, and returns its squared length.
LENSTILE_KERNEL double turn_and_move(Values direction, double kept, const double* slope,
                                     double* place, double length) {
  double square = 0;
#pragma omp simd reduction(+ : square)
  for (std::size_t i = 0; i < direction.size(); ++i) {
    direction[i] = slope[i] + kept * direction[i];
    place[i] += length * direction[i];
    square += direction[i] * direction[i];
  }
  return square;
}

/// The unknowns with their gradient, or the residual with that gradient's product.
struct Space {
  Vec place = nullptr;
  Owned<Vec, VecDestroy> slope;
  Aligned<double> direction;
  /// Over this rank.
  double direction_square = 0;

  PetscErrorCode start_at(Vec first) {
    place = first;
    PetscInt count = 0;
    PetscCall(VecGetLocalSize(place, &count));
    direction.assign(count, 0);
    return VecDuplicate(place, &slope.handle);
  }

  /// This rank's shares of slope·slope and, if there is room, slope·direction.
  PetscErrorCode measure(Values products) const {
    const double* values = nullptr;
    PetscCall(VecGetArrayRead(slope.handle, &values));
    const ConstValues own(values, direction.size());
    for (std::size_t k = 0; k < products.size(); ++k) {
      products[k] = dot(own, k == 0 ? own : ConstValues(direction));
    }
    return VecRestoreArrayRead(slope.handle, &values);
  }

  PetscErrorCode step(double kept, double length) {
    const double* slopes = nullptr;
    double* places = nullptr;
    PetscCall(VecGetArrayRead(slope.handle, &slopes));
    PetscCall(VecGetArray(place, &places));
    direction_square =
        vectorised([&] { return turn_and_move(direction, kept, slopes, places, length); });
    PetscCall(VecRestoreArray(place, &places));
    return VecRestoreArrayRead(slope.handle, &slopes);
  }
};

PetscErrorCode iterate_fused(KSP ksp, Space& unknowns, Space& data) {
  Mat matrix = nullptr;
  Reduction* reduce = nullptr;
  PetscCall(KSPGetOperators(ksp, &matrix, nullptr));
  PetscCall(KSPGetApplicationContext(ksp, static_cast<void*>(&reduce)));
  double last_gamma = HUGE_VAL;
  for (ksp->its = 0;; ++ksp->its) {
    std::array<double, 4> sums{0, 0, 0, data.direction_square};
    PetscCall(MatMultTranspose(matrix, data.place, unknowns.slope.handle));
    PetscCall(unknowns.measure(Values(sums).first(1)));
    if (ksp->its < ksp->max_it) {
      PetscCall(MatMult(matrix, unknowns.slope.handle, data.slope.handle));
      PetscCall(data.measure(Values(sums).subspan(1, 2)));
    }
    (*reduce)(sums);
    const auto [gamma, slope_square, crossed, direction_square] = sums;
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

#include "solve/conjugate_gradients.hpp"

#include <cmath>

#include "solve/petsc_owned.hpp"

namespace lenstile {

struct ConjugateGradients::Petsc : ShellKsp {
  using ShellKsp::ShellKsp;

  Owned<Vec, VecDestroy> right;
  Owned<Vec, VecDestroy> solution;
};

ConjugateGradients::ConjugateGradients(const Communicator& comm, std::size_t own_unknowns)
    : petsc_(std::make_shared<Petsc>(comm.handle(), own_unknowns, own_unknowns)) {
  check(MatCreateVecs(petsc_->shell(), &petsc_->solution.handle, &petsc_->right.handle));
  KSP ksp = petsc_->ksp();
  check(KSPSetOptionsPrefix(ksp, "source_"));
  check(KSPSetType(ksp, KSPCG));
  check(KSPSetNormType(ksp, KSP_NORM_NATURAL));
  petsc_->use_preconditioner();
  check(KSPSetFromOptions(ksp));
}

int ConjugateGradients::solve(const Product& matrix, const Product& preconditioner,
                              ConstValues right, Values solution, Limits limits) const {
  petsc_->matrix = std::cref(matrix);
  petsc_->preconditioner = std::cref(preconditioner);
  KSP ksp = petsc_->ksp();
  double* given = nullptr;
  check(VecGetArrayWrite(petsc_->right.handle, &given));
  std::ranges::copy(right, given);
  check(VecRestoreArrayWrite(petsc_->right.handle, &given));
  check(KSPSetTolerances(ksp, std::sqrt(limits.relative), std::sqrt(limits.absolute), PETSC_DEFAULT,
                         limits.iterations));
  petsc_->solve(petsc_->right.handle, petsc_->solution.handle);
  const double* found = nullptr;
  check(VecGetArrayRead(petsc_->solution.handle, &found));
  std::copy_n(found, solution.size(), solution.begin());
  check(VecRestoreArrayRead(petsc_->solution.handle, &found));
  PetscInt iterations = 0;
  check(KSPGetIterationNumber(ksp, &iterations));
  return static_cast<int>(iterations);
}

}  // namespace lenstile

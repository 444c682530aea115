#include "solve/conjugate_gradients.hpp"

#include <petscksp.h>

#include <cmath>
#include <exception>
#include <utility>

#include "solve/petsc_owned.hpp"
#include "solve/solvers.hpp"

namespace lenstile {

struct ConjugateGradients::Petsc {
  Owned<Mat, MatDestroy> shell;
  Owned<KSP, KSPDestroy> ksp;
  Owned<Vec, VecDestroy> right;
  Owned<Vec, VecDestroy> solution;
  std::size_t size = 0;
  const Product* matrix = nullptr;
  const Product* preconditioner = nullptr;
  std::exception_ptr failure;

  /// No exception may cross PETSc's frames.
  PetscErrorCode apply(const Product& product, Vec from, Vec to) {
    const double* in = nullptr;
    double* out = nullptr;
    PetscCall(VecGetArrayRead(from, &in));
    PetscCall(VecGetArrayWrite(to, &out));
    try {
      product({in, size}, {out, size});
    } catch (...) {
      failure = std::current_exception();
    }
    PetscCall(VecRestoreArrayRead(from, &in));
    PetscCall(VecRestoreArrayWrite(to, &out));
    return failure ? PETSC_ERR_USER : PetscErrorCode{};
  }

  static PetscErrorCode multiply(Mat shell, Vec from, Vec to) {
    Petsc* self = nullptr;
    PetscCall(MatShellGetContext(shell, &self));
    return self->apply(*self->matrix, from, to);
  }

  static PetscErrorCode precondition(PC shell, Vec from, Vec to) {
    Petsc* self = nullptr;
    PetscCall(PCShellGetContext(shell, &self));
    return self->apply(*self->preconditioner, from, to);
  }
};

ConjugateGradients::ConjugateGradients(const Communicator& comm, std::size_t own_unknowns)
    : petsc_(std::make_shared<Petsc>()) {
  start_petsc();
  petsc_->size = own_unknowns;
  const auto size = static_cast<PetscInt>(own_unknowns);
  Mat& shell = petsc_->shell.handle;
  check(MatCreateShell(comm.handle(), size, size, PETSC_DETERMINE, PETSC_DETERMINE, petsc_.get(),
                       &shell));
  check(MatShellSetOperation(shell, MATOP_MULT, reinterpret_cast<void (*)()>(Petsc::multiply)));
  check(MatCreateVecs(shell, &petsc_->solution.handle, &petsc_->right.handle));
  check(KSPCreate(comm.handle(), &petsc_->ksp.handle));
  KSP ksp = petsc_->ksp.handle;
  check(KSPSetOptionsPrefix(ksp, "source_"));
  check(KSPSetOperators(ksp, shell, shell));
  check(KSPSetType(ksp, KSPCG));
  check(KSPSetNormType(ksp, KSP_NORM_NATURAL));
  PC preconditioner = nullptr;
  check(KSPGetPC(ksp, &preconditioner));
  check(PCSetType(preconditioner, PCSHELL));
  check(PCShellSetContext(preconditioner, petsc_.get()));
  check(PCShellSetApply(preconditioner, Petsc::precondition));
  check(KSPSetFromOptions(ksp));
}

int ConjugateGradients::solve(const Product& matrix, const Product& preconditioner,
                              ConstValues right, Values solution, Limits limits) const {
  petsc_->matrix = &matrix;
  petsc_->preconditioner = &preconditioner;
  KSP ksp = petsc_->ksp.handle;
  double* given = nullptr;
  check(VecGetArrayWrite(petsc_->right.handle, &given));
  std::ranges::copy(right, given);
  check(VecRestoreArrayWrite(petsc_->right.handle, &given));
  check(KSPSetTolerances(ksp, std::sqrt(limits.relative), std::sqrt(limits.absolute), PETSC_DEFAULT,
                         limits.iterations));
  const PetscErrorCode code = KSPSolve(ksp, petsc_->right.handle, petsc_->solution.handle);
  if (petsc_->failure) {
    std::rethrow_exception(std::exchange(petsc_->failure, nullptr));
  }
  check(code);
  const double* found = nullptr;
  check(VecGetArrayRead(petsc_->solution.handle, &found));
  std::copy_n(found, solution.size(), solution.begin());
  check(VecRestoreArrayRead(petsc_->solution.handle, &found));
  PetscInt iterations = 0;
  check(KSPGetIterationNumber(ksp, &iterations));
  return static_cast<int>(iterations);
}

}  // namespace lenstile

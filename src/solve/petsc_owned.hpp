#pragma once

#include <petscksp.h>

#include <exception>
#include <functional>
#include <utility>

#include "lenstile/core/dense.hpp"
#include "lenstile/core/error.hpp"
#include "solve/solvers.hpp"

namespace lenstile {

/// PETSc 3.25 made the second text const.
template <class Detail>
std::string petsc_message(PetscErrorCode code,
                          PetscErrorCode (*describe)(PetscErrorCode, const char**, Detail**)) {
  const char* generic = nullptr;
  Detail* specific = nullptr;
  describe(code, &generic, &specific);
  return text("PETSc: ", generic, ". ", specific);
}

inline void check(PetscErrorCode code) {
  if (code != 0) {
    throw std::runtime_error(petsc_message(code, PetscErrorMessage));
  }
}

/// A PETSc object that is destroyed with its scope.
template <class Handle, PetscErrorCode (*Destroy)(Handle*)>
struct Owned {
  Handle handle = nullptr;

  Owned() = default;
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { Destroy(&handle); }
};

/// A Krylov solver whose matrix and preconditioner are functions of this rank's parts of vectors.
/// No exception may cross PETSc's frames, so one that they throw is held until `solve` ends.
class ShellKsp {
 public:
  using Product = std::function<void(ConstValues in, Values out)>;

  /// The sizes are this rank's.
  ShellKsp(MPI_Comm comm, std::size_t rows, std::size_t columns) {
    start_petsc();
    check(MatCreateShell(comm, static_cast<PetscInt>(rows), static_cast<PetscInt>(columns),
                         PETSC_DETERMINE, PETSC_DETERMINE, this, &shell_.handle));
    check(MatShellSetOperation(shell_.handle, MATOP_MULT,
                               reinterpret_cast<void (*)()>(multiply<&ShellKsp::matrix>)));
    check(MatShellSetOperation(shell_.handle, MATOP_MULT_TRANSPOSE,
                               reinterpret_cast<void (*)()>(multiply<&ShellKsp::transpose>)));
    check(KSPCreate(comm, &ksp_.handle));
    check(KSPSetOperators(ksp(), shell_.handle, shell_.handle));
    check(KSPGetPC(ksp(), &pc_));
    check(PCSetType(pc_, PCNONE));
  }

  Product matrix;
  Product transpose;
  Product preconditioner;

  KSP ksp() const { return ksp_.handle; }
  Mat shell() const { return shell_.handle; }

  void use_preconditioner() {
    check(PCSetType(pc_, PCSHELL));
    check(PCShellSetContext(pc_, this));
    check(PCShellSetApply(pc_, [](PC pc, Vec from, Vec to) -> PetscErrorCode {
      ShellKsp* self = nullptr;
      PetscCall(PCShellGetContext(pc, &self));
      return self->apply(self->preconditioner, from, to);
    }));
  }

  /// For any other work that PETSc calls. False once something has thrown.
  template <class Work>
  bool guard(Work work) {
    try {
      work();
    } catch (...) {
      failure_ = std::current_exception();
    }
    return !failure_;
  }

  void solve(Vec right, Vec solution) {
    const PetscErrorCode code = KSPSolve(ksp(), right, solution);
    if (failure_) {
      std::rethrow_exception(std::exchange(failure_, nullptr));
    }
    check(code);
  }

 private:
  template <Product ShellKsp::*Which>
  static PetscErrorCode multiply(Mat shell, Vec from, Vec to) {
    ShellKsp* self = nullptr;
    PetscCall(MatShellGetContext(shell, &self));
    return self->apply(self->*Which, from, to);
  }

  PetscErrorCode apply(const Product& product, Vec from, Vec to) {
    PetscInt ins = 0;
    PetscInt outs = 0;
    const double* in = nullptr;
    double* out = nullptr;
    PetscCall(VecGetLocalSize(from, &ins));
    PetscCall(VecGetLocalSize(to, &outs));
    PetscCall(VecGetArrayRead(from, &in));
    PetscCall(VecGetArrayWrite(to, &out));
    const bool is_done = guard([&] { product({in, in + ins}, {out, out + outs}); });
    PetscCall(VecRestoreArrayRead(from, &in));
    PetscCall(VecRestoreArrayWrite(to, &out));
    return is_done ? PetscErrorCode{} : PETSC_ERR_USER;
  }

  Owned<Mat, MatDestroy> shell_;
  Owned<KSP, KSPDestroy> ksp_;
  PC pc_ = nullptr;
  std::exception_ptr failure_;
};

}  // namespace lenstile

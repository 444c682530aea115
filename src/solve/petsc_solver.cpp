#include <petscksp.h>

#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "lenstile/core/error.hpp"
#include "lenstile/core/simd.hpp"
#include "lenstile/core/tally.hpp"
#include "solve/fused_cgls.hpp"
#include "solve/petsc_owned.hpp"
#include "solve/solvers.hpp"

namespace lenstile {
namespace {

/// So that the solvers' work vectors get huge pages too.
void use_our_allocator() {
  check(PetscMallocSet(
      [](size_t bytes, PetscBool clear, int, const char*, const char*,
         void** memory) -> PetscErrorCode {
        *memory = allocate_aligned(bytes);
        if (*memory == nullptr) {
          return PETSC_ERR_MEM;
        }
        if (clear == PETSC_TRUE) {
          std::memset(*memory, 0, bytes);
        }
        return PetscErrorCode{};
      },
      [](void* memory, int, const char*, const char*) {
        free_aligned(memory);
        return PetscErrorCode{};
      },
      [](size_t bytes, int, const char*, const char*, void** memory) -> PetscErrorCode {
        *memory = reallocate_aligned(*memory, bytes);
        return *memory == nullptr ? PETSC_ERR_MEM : PetscErrorCode{};
      }));
}

/// One rank has no reductions to save.
KSPType type_for(Method method, int ranks) {
  if (method == Method::lsqr) {
    return KSPLSQR;
  }
  return ranks > 1 ? fused_cgls : KSPCGLS;
}

class PetscSolver final : public Solver {
 public:
  PetscSolver(System& system, const SolverOptions& options)
      : system_(system), shell_(system.comm().handle(), system.rows(), system.columns()) {
    check(register_fused_cgls());
    shell_.matrix = [this](ConstValues in, Values out) { multiply(in, out); };
    shell_.transpose = [this](ConstValues in, Values out) { multiply_transposed(in, out); };
    KSP ksp = shell_.ksp();
    check(KSPSetType(ksp, type_for(options.method, system.comm().size())));
    check(KSPSetApplicationContext(ksp, &fused_));
    check(KSPSetTolerances(ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT,
                           std::max(options.iterations, 1)));
    check(KSPSetFromOptions(ksp));
    check(KSPSetConvergenceTest(ksp, judge, this, nullptr));
    KSPType type = nullptr;
    check(KSPGetType(ksp, &type));
    is_lsqr_ = std::string_view(type) == KSPLSQR;
    is_fused_ = std::string_view(type) == fused_cgls;
    if (!is_lsqr_ && !is_fused_ && std::string_view(type) != KSPCGLS) {
      refuse("-ksp_type: ", type, " is not a least-squares solver; use solver.method");
    }
  }

  void carry(const Gauge& gauge) override { gauge_ = gauge; }

  void solve(ConstValues data, const Observer& observer) override {
    Vector b = system_.right_hand_side(data);
    z_.assign(system_.columns(), 0);
    Owned<Vec, VecDestroy> right;
    Owned<Vec, VecDestroy> unknown;
    wrap(b, right.handle);
    wrap(z_, unknown.handle);
    observer_ = &observer;
    first_gradient_ = 0;
    shell_.solve(right.handle, unknown.handle);
  }

 private:
  template <class Storage>
  void wrap(Storage& values, Vec& vec) const {
    values.reserve(1);  // a null array would mean "none yet"
    check(VecCreateMPIWithArray(system_.comm().handle(), 1, static_cast<PetscInt>(values.size()),
                                PETSC_DETERMINE, values.data(), &vec));
  }

  void multiply(ConstValues in, Values out) {
    if (in.data() == z_.data() && first_gradient_ == 0) {
      std::ranges::fill(out, 0.0);  // the product with the zero first guess
    } else {
      system_.apply(in, out);
    }
  }

  /// KSPCGLS hides its residual, but it is what this product is given.
  void multiply_transposed(ConstValues in, Values out) {
    const ConstValues residual = in.first(system_.data_rows());
    chi2_ = is_lsqr_ || is_fused_ ? 0 : dot(residual, residual);
    system_.adjoint(in, out);
  }

  static PetscErrorCode judge(KSP /*ksp*/, PetscInt iteration, PetscReal norm,
                              KSPConvergedReason* reason, void* context) {
    auto* self = static_cast<PetscSolver*>(context);
    *reason = KSP_CONVERGED_ITS;
    self->shell_.guard([&] {
      if (self->go_on(iteration, norm)) {
        *reason = KSP_CONVERGED_ITERATING;
      }
    });
    return PetscErrorCode{};
  }

  void reduce_with_gauge(Values sums) {
    Vector all = gauge_ ? gauge_(system_.source(z_)) : Vector();
    const auto gauged = std::ssize(all);
    all.insert(all.end(), sums.begin(), sums.end());
    system_.comm().sum(all);
    gauged_.assign(all.begin(), all.begin() + gauged);
    chi2_ = all[gauged];
    std::copy(all.begin() + gauged, all.end(), sums.begin());
  }

  /// `norm` is ‖Aᵀr‖ from CGLS, and ‖r‖ from LSQR.
  bool go_on(PetscInt iteration, double norm) {
    if (iteration == 0) {
      first_gradient_ = is_lsqr_ ? lsqr_first_gradient() : norm;
      return first_gradient_ > 0;
    }
    double gradient = norm;
    if (is_lsqr_) {
      check(KSPLSQRGetNorms(shell_.ksp(), &gradient, nullptr));
    }
    const ConstValues source = system_.source(z_);
    const double chi2 = is_lsqr_ ? norm * norm - system_.penalty(source) : chi2_;
    // PETSc's two norms.
    tally(Tally::reductions, system_.comm().size() > 1 && !is_fused_ ? 2 : 0);
    return (*observer_)({.chi2 = chi2,
                         .source = source,
                         .progress = gradient / first_gradient_,
                         .chi2_is_partial = !is_lsqr_ && !is_fused_,
                         .gauged = gauged_}) &&
           gradient > 1e-15 * first_gradient_;
  }

  double lsqr_first_gradient() {
    Vec right = nullptr;
    const double* b = nullptr;
    check(KSPGetRhs(shell_.ksp(), &right));
    check(VecGetArrayRead(right, &b));
    Vector gradient(system_.columns());
    system_.adjoint({b, system_.rows()}, gradient);
    check(VecRestoreArrayRead(right, &b));
    return std::sqrt(system_.comm().dot(gradient, gradient));
  }

  System& system_;
  ShellKsp shell_;
  bool is_lsqr_ = false;
  bool is_fused_ = false;
  FusedContext fused_{system_.data_rows(), [this](Values sums) { reduce_with_gauge(sums); }};
  Gauge gauge_;
  Vector gauged_;
  Aligned<double> z_;
  const Observer* observer_ = nullptr;
  /// This rank's share, until a fused solver sums it.
  double chi2_ = 0;
  double first_gradient_ = 0;
};

}  // namespace

std::unique_ptr<Solver> make_petsc_solver(System& system, const SolverOptions& options) {
  return std::make_unique<PetscSolver>(system, options);
}

void start_petsc(const std::vector<std::string>& arguments) {
  if (PetscInitializeCalled == PETSC_TRUE) {
    return;
  }
  // PETSc turns off MPI's errors on its communicator, so it gets its own. Only its options need
  // every rank, and a library's caller may have brought just some.
  static const Communicator own =
      (arguments.empty() ? Communicator::self() : Communicator::world()).split(0);
  PETSC_COMM_WORLD = own.handle();
  // PETSc keeps these pointers. Its own signal handler would abort the job on SIGTERM.
  static std::vector<std::string> words{"lenstile", "-no_signal_handler"};
  static std::vector<char*> pointers;
  words.insert(words.end(), arguments.begin(), arguments.end());
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) {
    pointers.push_back(word.data());
  }
  int count = static_cast<int>(pointers.size());
  pointers.push_back(nullptr);
  char** list = pointers.data();
  use_our_allocator();
  check(PetscInitialize(&count, &list, nullptr, nullptr));
  check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  std::atexit([] {
    int ended = 0;
    MPI_Finalized(&ended);
    if (ended == 0) {
      PetscFinalize();
    }
  });
}

std::string petsc_version() {
  return text(PETSC_VERSION_MAJOR, '.', PETSC_VERSION_MINOR, '.', PETSC_VERSION_SUBMINOR);
}

}  // namespace lenstile

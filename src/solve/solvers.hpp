#pragma once

#include "lenstile/solve/inversion.hpp"
#include "lenstile/solve/solver.hpp"

namespace lenstile {

/// CGLS or LSQR, by PETSc on the system as a shell matrix.
std::unique_ptr<Solver> make_petsc_solver(System& system, const SolverOptions& options);
std::unique_ptr<Stepper> make_richardson_lucy(System& system, std::optional<double> background);
std::unique_ptr<Stepper> make_non_negative(System& system);
std::unique_ptr<Stepper> make_hybrid(System& system, const SolverOptions& options);
/// The semilinear method, by Cholesky.
Inversion solve_directly(const Problem& problem, const SolverOptions& options);

}  // namespace lenstile

#pragma once

#include "fit/imaging/source_models.hpp"

/// A galaxy's missing mass. Each call is collective.
namespace lenstile {

/// Gives the state multipoles that follow its best lens's ellipse, and start at zero.
void add_multipoles(const Scene& scene, const Communicator& world, FitState& state);
/// The same state with no missing mass.
FitState without_missing_mass(const Scene& scene, FitState state);

/// Adds a random field to the multipoles of a finished state, with the size that has the highest
/// evidence to first order. Returns what that is expected to gain in ln Z.
double add_field(WholeModels& whole, Evaluator& evaluator, FitState& state);

}  // namespace lenstile

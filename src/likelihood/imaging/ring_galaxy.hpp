#pragma once

#include "likelihood/imaging/source_term.hpp"

namespace lenstile {

/// The rival of `SourceTerm::marginal_cost` in which nothing is lensed, and the arcs are a ring of
/// the galaxy's own stars. It is an oval, whose brightness, radius and width wander along it as a
/// Gaussian process. Collective.
double ring_cost(SourceTerm& term, ConstValues point);

}  // namespace lenstile

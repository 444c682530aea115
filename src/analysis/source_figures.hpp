#pragma once

#include "fit/stage.hpp"
#include "likelihood/imaging/adaptation.hpp"
#include "likelihood/imaging/source_term.hpp"

namespace lenstile {

/// One source's light. Its figures are its flux, half-light radius and magnification.
struct SourceFigures {
  /// One that shows nearly all of it.
  Grid grid;
  Vector values;
  /// From the source's own draws, and from the lens along each axis of its covariance.
  Vector variances;
};

/// For each source that the term fitted at the state's best point. Collective on its ranks.
std::vector<SourceFigures> measure_sources(SourceTerm& term, const Adaptation& adaptation,
                                           const FittedSource& fitted, const Domain& domain,
                                           const FitState& state);

}  // namespace lenstile

#pragma once

#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// The range of the one parameter that a table follows. It has no name if there is none.
struct TableAxis {
  std::string parameter = {};
  double low = 0;
  double high = 1;
};

/// A quick stand-in for a costly model that has an `amplitude`: polynomials in a square that
/// reaches so far from each site, and straight lines beyond. All other parameters stay as in
/// `arguments`. Only its derivatives are from the table. With no reach it serves the sites
/// themselves, in their order, and has no Hessian.
MassModel tabulated(MassModel model, Arguments arguments, double distance_ratio,
                    const TableAxis& axis, std::vector<Point> sites, double reach);

}  // namespace lenstile

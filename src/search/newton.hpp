#pragma once

#include "lenstile/search/polish.hpp"

/// Steps on a quadratic model, over a domain's free axes.
namespace lenstile {

/// The inverse variance of a flat prior on the unit interval; it bounds what the data leave free.
inline constexpr double cube_curvature = 12;

/// One group that works out all the values is told of them first, unless the journal has them.
Vector values_at(Evaluator& evaluator, const Domain& domain, const SmoothCost& cost,
                 const Points& points);

Quadratic with_priors(Quadratic model, const Domain& domain, ConstValues point);

/// The Newton step with the diagonal raised by the share `damping`. An axis is held once the step
/// would take it through its wall.
Vector newton_step(const Quadratic& model, const Domain& domain, const Vector& point,
                   double damping);

Vector moved(const Domain& domain, const Vector& point, const Vector& step, double length);

}  // namespace lenstile

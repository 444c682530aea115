#include "search/descend.hpp"

#include "core/eigen.hpp"
#include "search/newton.hpp"

namespace lenstile {

/// The damping is the same along every axis of the cube, which keeps a far start from flinging its
/// weakest parameters against their walls. It follows the gain ratio (Nielsen 1999).
Candidate descend(const Domain& domain, const SmoothCost& cost, Vector start, int most_steps,
                  double tolerance) {
  TaskPool alone(Communicator::self(), 1);
  Quadratic model = with_priors(cost.linearise(alone, domain, start), domain, start);
  Candidate best{std::move(start), model.value};
  double damping = 10 * model.value;
  double growth = 2;
  for (int count = 0, slow = 0; count < most_steps && slow < 3 && growth < 200; ++count) {
    Quadratic damped = model;
    eigen(damped.curvature).diagonal().array() += damping;
    const Vector step = newton_step(damped, domain, best.point, 0);
    Vector gradient = model.gradient;
    add_product(gradient, 1, model.curvature, step);
    const double expected = -dot(gradient, step);
    if (!(expected > 1e-3 * tolerance)) {
      break;
    }
    Vector trial = moved(domain, best.point, step, 1);
    const double value = cost.value(trial) + domain.prior_cost(trial);
    const double gain = best.value - value;
    if (!(gain > 0)) {
      damping *= growth;
      growth *= 2;
      continue;
    }
    damping *= std::max(0.2, 1 - std::pow(2 * gain / expected - 1, 3));
    growth = 2;
    slow = gain < tolerance * std::max(1.0, value / 100) ? slow + 1 : 0;
    best = {std::move(trial), value};
    model = with_priors(cost.linearise(alone, domain, best.point), domain, best.point);
  }
  return best;
}

}  // namespace lenstile

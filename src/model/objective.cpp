#include "model/objective.hpp"

#include <utility>

#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/evidence.hpp"
#include "lenstile/solve/trace_probe.hpp"

namespace lenstile {
namespace {

constexpr int most_iterations = 300;

/// Two points either side of one, along an axis and inside the cube.
struct Straddle {
  Vector below;
  Vector above;
  double span;

  Straddle(const Domain& domain, ConstValues point, std::size_t axis)
      : below(point.begin(), point.end()), above(below) {
    constexpr double half_step = 1e-3;
    const double middle = domain.axes[axis].periodic
                              ? point[axis]
                              : std::clamp(point[axis], half_step, 1 - half_step);
    below[axis] = middle - half_step;
    above[axis] = middle + half_step;
    span = 2 * half_step;
  }
};

/// What one axis gives a Gauss–Newton model whose cost is ‖residual‖² and perhaps a little more.
struct Derivative {
  double value;
  double gradient;
  /// This rank's part of the residual's derivative.
  Vector jacobian;
};

Quadratic gauss_newton(TaskPool& pool, const Domain& domain, std::size_t rows,
                       const std::function<Derivative(std::size_t axis)>& derive) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Matrix columns = pool.map(axes.size(), rows + 2, [&](std::size_t k, Values column) {
    const Derivative derivative = derive(axes[k]);
    std::ranges::copy(derivative.jacobian, column.begin());
    column[rows] = derivative.value;
    column[rows + 1] = derivative.gradient;
  });
  Quadratic model;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    model.value = std::exchange(columns(rows, k), 0);
    model.gradient.push_back(std::exchange(columns(rows + 1, k), 0));
  }
  model.curvature = gram(columns);
  pool.group().sum(model.curvature.values);
  return model;
}

class LensCost {
 public:
  LensCost(ForwardModel& model, Calibration calibration, const CostOptions& options)
      : model_(model),
        calibration_(std::move(calibration)),
        options_(options),
        lambda_(options.objective == Objective::chi2 || options.objective == Objective::gcv
                    ? 0
                    : calibration_.lambda) {}

  double value(ConstValues point) {
    const Scene& scene = model_.scene();
    if (const double scatter = scene.position_scatter(point); scatter > scene.position_tolerance) {
      return rejected * (1 + scatter);
    }
    return solve_at(point).value;
  }

  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) {
    std::optional<Solution> base;
    const std::size_t rows = System(model_.problem(), lambda_, false).rows();
    return gauss_newton(pool, domain, rows, [&](std::size_t axis) {
      if (!base) {
        base = solve_at(point);
        base->amplitudes = model_.amplitudes_beside(base->source);
      }
      return derive(point, *base, Straddle(domain, point, axis), axis);
    });
  }

 private:
  struct Solution {
    double value;
    Vector source;
    Vector residual;
    Vector amplitudes = {};
  };

  void go_to(ConstValues point) {
    model_.shape_light(options_.frozen_light ? calibration_.light_point : point);
    model_.aim(point, lambda_ > 0);
  }

  void run(Descent& solver, double tolerance) const {
    solver.run(lambda_ > 0 ? most_iterations : options_.iterations, lambda_ > 0 ? tolerance : 0);
  }

  double occam(System& system) const { return occam_penalty(system, {options_.probes, 25}).value; }

  Solution solve_at(ConstValues point) {
    go_to(point);
    System system(model_.problem(), lambda_, true);
    Descent solver(system, Descent::Kind::conjugate);
    solver.start(model_.data());
    run(solver, 1e-6);
    const ConstValues source = solver.iterate().source;
    Solution solution{solver.cost() / calibration_.variance, Vector(source.begin(), source.end()),
                      solver.residual()};
    if (options_.objective == Objective::evidence) {
      solution.value += occam(system);
    }
    if (options_.objective == Objective::gcv) {
      TraceProbe probe(system, std::make_unique<Descent>(system, Descent::Kind::conjugate), 1, 0);
      solution.value /= std::pow(
          1 - probe.trace(options_.iterations, solution.source) / system.problem().data_count(), 2);
    }
    solution.value /= calibration_.correlation;
    return solution;
  }

  /// By the envelope theorem the source can be held while the lens moves. What the source and light
  /// can absorb of that change is then solved away, which marginalises them (Kaufman 1975).
  Derivative derive(ConstValues point, const Solution& base, const Straddle& straddle,
                    std::size_t axis) {
    const Parameters& parameters = model_.scene().parameters;
    const bool moves_lens = parameters.axes_of("lens.")[axis];
    const bool moves_light = !options_.frozen_light && parameters.axes_of("light.")[axis];
    Vector change(model_.data().size());
    Vector image(change.size());
    double occam_slope = 0;
    for (const auto& [end, weight] :
         {std::pair{&straddle.above, 1 / straddle.span}, {&straddle.below, -1 / straddle.span}}) {
      if (moves_light) {
        add_scaled(change, weight, model_.light(*end, base.amplitudes));
      }
      if (!moves_lens) {
        continue;
      }
      model_.aim(*end, lambda_ > 0);
      model_.imaging().apply(base.source, image);
      add_scaled(change, weight, image);
      if (options_.objective == Objective::evidence) {
        System moved(model_.problem(), lambda_, true);
        occam_slope += weight * occam(moved);
      }
    }
    // An early-stopped source is not at a minimum, so there the theorem does not hold.
    const double plain_slope =
        lambda_ > 0
            ? 0
            : (solve_at(straddle.above).value - solve_at(straddle.below).value) / straddle.span;

    go_to(point);
    System system(model_.problem(), lambda_, true);
    Descent solver(system, Descent::Kind::conjugate);
    solver.start(change);
    run(solver, 1e-3);
    const double slope =
        -2 * model_.comm().dot(solver.residual(), base.residual) / calibration_.variance +
        occam_slope;
    Derivative derivative{base.value, lambda_ > 0 ? slope / calibration_.correlation : plain_slope,
                          solver.residual()};
    scale(derivative.jacobian, 1 / std::sqrt(calibration_.variance * calibration_.correlation));
    return derivative;
  }

  ForwardModel& model_;
  Calibration calibration_;
  CostOptions options_;
  double lambda_;
};

}  // namespace

SmoothCost lens_cost(ForwardModel& model, const Calibration& calibration,
                     const CostOptions& options) {
  const auto cost = std::make_shared<LensCost>(model, calibration, options);
  return {[cost](ConstValues point) { return cost->value(point); },
          [cost](TaskPool& pool, const Domain& domain, ConstValues point) {
            return cost->linearise(pool, domain, point);
          }};
}

SmoothCost light_cost(ForwardModel& model) {
  const auto residual = [&model](ConstValues point) {
    model.shape_light(point, true);
    Vector rest = model.data();
    model.projection().remove(rest);
    return rest;
  };
  const auto value = [&model, residual](ConstValues point) {
    const Vector rest = residual(point);
    return model.comm().dot(rest, rest);
  };
  const auto linearise = [&model, residual](TaskPool& pool, const Domain& domain,
                                            ConstValues point) {
    const Vector base = residual(point);
    return gauss_newton(pool, domain, base.size(), [&](std::size_t axis) {
      const Straddle straddle(domain, point, axis);
      Vector jacobian = residual(straddle.above);
      add_scaled(jacobian, -1, residual(straddle.below));
      scale(jacobian, 1 / straddle.span);
      const double chi2 = model.comm().dot(base, base);
      return Derivative{chi2, 2 * model.comm().dot(jacobian, base), jacobian};
    });
  };
  return {value, linearise};
}

Vector fit_light_shape(Evaluator& evaluator, ForwardModel& model, std::uint64_t seed) {
  const Parameters& parameters = model.scene().parameters;
  Vector centre = parameters.domain().centre();
  const Domain domain = parameters.domain().only(parameters.axes_of("light."), centre);
  if (domain.free_axes().empty()) {
    return centre;
  }
  evaluator.begin_stage("light");
  const SmoothCost cost = light_cost(model);
  const GlobalOptions brief{.particles = 16,
                            .generations = 2 + 2 * static_cast<int>(domain.free_axes().size()),
                            .seed = seed,
                            .agreements = 1};
  const Candidate start = global_search(evaluator, domain, cost.value, brief).front();
  return polish(evaluator, domain, cost, start.point, 30, 1).point;
}

}  // namespace lenstile

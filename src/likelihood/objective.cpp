#include "likelihood/objective.hpp"

#include <array>
#include <deque>
#include <map>
#include <utility>

#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/evidence.hpp"
#include "lenstile/solve/trace_probe.hpp"
#include "likelihood/positions.hpp"
#include "solve/held_occam.hpp"

namespace lenstile {
namespace {

constexpr int most_iterations = 300;
constexpr double slope_tolerance = 1e-3;

/// Two points either side of one, along an axis and inside the cube.
struct Straddle {
  static constexpr double span = 2e-3;
  Vector below;
  Vector above;

  Straddle(const Domain& domain, ConstValues point, std::size_t axis)
      : below(point.begin(), point.end()), above(below) {
    constexpr double half_step = span / 2;
    const double middle = domain.axes[axis].periodic
                              ? point[axis]
                              : std::clamp(point[axis], half_step, 1 - half_step);
    below[axis] = middle - half_step;
    above[axis] = middle + half_step;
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

class LensCost : public Term {
 public:
  LensCost(ForwardModel& model, Calibration calibration, const CostOptions& options)
      : model_(model),
        calibration_(std::move(calibration)),
        options_(options),
        lambda_(options.objective == Objective::chi2 || options.objective == Objective::gcv
                    ? 0
                    : calibration_.lambda) {}

  Score evaluate(ConstValues point) override {
    // A polish tries two steps, and then linearises at the better.
    if (recent_.size() == 2) {
      recent_.pop_front();
    }
    return {recent_.emplace_back(solve_at(point)).value};
  }

  /// A review asks again where a polish ended.
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override {
    const std::pair place{Vector(point.begin(), point.end()), domain.free_axes()};
    if (pool.world().any(place != linearised_at_)) {
      const Expansion expansion = expand(pool, domain, point);
      linearised_ = gauss_newton(pool, domain, expansion.base.residual.size(),
                                 [&](std::size_t axis) { return derive(expansion, domain, axis); });
      linearised_at_ = place;
    }
    return linearised_;
  }

  bool has_quick_gradient() const override { return false; }

 private:
  struct Solution {
    Vector point;
    double value;
    Vector source;
    Vector residual;
  };
  /// Where a solve starts, and how that source should change for the lens at hand.
  struct Guess {
    std::optional<Vector> source;
    std::optional<Vector> trend = {};
  };
  /// What the derivatives at a point share.
  struct Expansion {
    Solution base;
    /// For each axis, of an early-stopped cost, whose source is not at a minimum.
    Vector slopes;
    /// For the slope of the log determinants.
    Matrix occam_vectors;
  };

  bool has_occam() const { return options_.objective == Objective::evidence && lambda_ > 0; }
  Quadrature quadrature() const { return {options_.probes, 25}; }
  bool has_anchor() const { return lambda_ > 0 && !calibration_.point.empty(); }

  /// A group that has just solved at the point shares that solution. It has the bits of a new one.
  Expansion expand(TaskPool& pool, const Domain& domain, ConstValues point) {
    const auto known = std::ranges::find_if(recent_, [&](const Solution& solution) {
      return std::ranges::equal(solution.point, point);
    });
    const std::optional<bool> is_ours = pool.elect(known != recent_.end());

    const System shape(model_.problem(), lambda_, false);
    Solution base{{point.begin(), point.end()}, 0, Vector(shape.columns()), Vector(shape.rows())};
    if (is_ours.value_or(false)) {
      base = *known;
    }
    const std::vector<std::size_t> axes =
        lambda_ == 0 ? domain.free_axes() : std::vector<std::size_t>();
    const std::size_t probes = has_occam() ? options_.probes : 0;
    Vector ends(2 * axes.size());
    Matrix vectors(shape.columns(), probes * vectors_a_probe);
    const std::size_t solves = is_ours ? 0 : 1;
    pool.for_each(solves + probes + ends.size(), [&](std::size_t task) {
      if (task < solves) {
        base = solve_at(point);
      } else if (const std::size_t k = task - solves; k < probes) {
        go_to(point);
        System system(model_.problem(), lambda_, true);
        std::ranges::copy(occam_vectors(system, quadrature(), static_cast<int>(k)).values,
                          vectors.column(k * vectors_a_probe).begin());
      } else {
        const Straddle straddle(domain, point, axes[k / 2]);
        ends[k] = solve_at(k % 2 == 0 ? straddle.below : straddle.above).value;
      }
    });
    for (const Values values : {Values(&base.value, 1), Values(base.source), Values(base.residual),
                                Values(ends), Values(vectors.values)}) {
      pool.merge(values);
    }
    Vector slopes(domain.size());
    for (std::size_t k = 0; k < axes.size(); ++k) {
      slopes[axes[k]] = (ends[2 * k + 1] - ends[2 * k]) / Straddle::span;
    }
    return {std::move(base), std::move(slopes), std::move(vectors)};
  }

  void shape_light(ConstValues point) {
    model_.shape_light(options_.frozen_light ? calibration_.light_point : point);
  }

  void go_to(ConstValues point) {
    shape_light(point);
    model_.aim(point, lambda_ > 0);
  }

  /// The source that best explains some data under the lens last aimed at. The value is its cost.
  Solution solve(ConstValues data, double tolerance, Guess guess = {std::nullopt, {}}) {
    System system(model_.problem(), lambda_, true);
    Vector left = system.right_hand_side(data);
    if (guess.source) {
      start_from(guess, left);
    }
    Descent solver(system, Descent::Kind::conjugate);
    solver.start_from(std::move(left));
    solver.run(lambda_ > 0 ? most_iterations : options_.iterations, lambda_ > 0 ? tolerance : 0);
    const ConstValues source = solver.iterate().source;
    Solution found{{}, solver.cost(), Vector(source.begin(), source.end()), solver.residual()};
    if (guess.source) {
      add_scaled(found.source, 1, *guess.source);
    }
    return found;
  }

  /// Takes the guess off the right-hand side. Far from the anchor a trend misleads, so only its
  /// best multiple joins the source.
  void start_from(Guess& guess, Values left) {
    System system(model_.problem(), lambda_, false);
    Vector image(left.size());
    system.apply(*guess.source, image);
    add_scaled(left, -1, image);
    if (guess.trend) {
      system.apply(*guess.trend, image);
      std::array sums{dot(left, image), dot(image, image)};
      model_.comm().sum(sums);
      const double share = sums[1] > 0 ? sums[0] / sums[1] : 0;
      add_scaled(left, -share, image);
      add_scaled(*guess.source, share, *guess.trend);
    }
  }

  /// Every solve starts from those at the calibration's lens, and so does not depend on the ones
  /// before it. These may aim the model elsewhere.
  const Vector& anchor_source() {
    if (!anchor_source_) {
      go_to(calibration_.point);
      anchor_source_ = solve(model_.data(), options_.tolerance).source;
    }
    return *anchor_source_;
  }

  /// The source that mimics a unit move of the anchor along an axis.
  const Vector& anchor_mimic(std::size_t axis) {
    if (!anchor_mimics_.contains(axis)) {
      const Vector& source = anchor_source();
      const Vector change =
          changes_along(model_.scene().parameters.domain(), axis, calibration_.point, source, {})
              .first;
      anchor_mimics_[axis] = solve(change, slope_tolerance).source;
    }
    return anchor_mimics_[axis];
  }

  Guess guess_at(ConstValues point) {
    if (!has_anchor()) {
      return {};
    }
    Guess guess{anchor_source()};
    const Domain& domain = model_.scene().parameters.domain();
    for (std::size_t axis = 0; axis < domain.size(); ++axis) {
      if (const double move = domain.offset(axis, calibration_.point[axis], point[axis]);
          move != 0) {
        Vector& trend = guess.trend ? *guess.trend : guess.trend.emplace(guess.source->size());
        add_scaled(trend, -move, anchor_mimic(axis));
      }
    }
    return guess;
  }

  Solution solve_at(ConstValues point) {
    Guess guess = guess_at(point);
    go_to(point);
    Solution solution = solve(model_.data(), options_.tolerance, std::move(guess));
    solution.point.assign(point.begin(), point.end());
    solution.value /= calibration_.variance;
    System system(model_.problem(), lambda_, true);
    if (options_.objective == Objective::evidence) {
      solution.value += occam_penalty(system, quadrature()).value;
    }
    if (options_.objective == Objective::gcv) {
      TraceProbe probe(system, std::make_unique<Descent>(system, Descent::Kind::conjugate), 1, 0);
      solution.value /= std::pow(
          1 - probe.trace(options_.iterations, solution.source) / system.problem().data_count(), 2);
    }
    solution.value /= calibration_.correlation;
    return solution;
  }

  /// Along an axis with the source held: the change in the model, and the slope of the log
  /// determinants. It leaves the model aimed at the point.
  std::pair<Vector, double> changes_along(const Domain& domain, std::size_t axis, ConstValues point,
                                          ConstValues source, const Matrix& occam_vectors) {
    const Parameters& parameters = model_.scene().parameters;
    const bool moves_lens = parameters.axes_of("lens.")[axis];
    const bool moves_light = !options_.frozen_light && parameters.axes_of("light.")[axis];
    Vector change(model_.data().size());
    Vector image(change.size());
    Vector amplitudes;
    shape_light(point);
    if (moves_light) {
      go_to(point);
      amplitudes = model_.amplitudes_beside(source);
    }
    double slope = 0;
    const Straddle straddle(domain, point, axis);
    for (const auto& [end, weight] :
         {std::pair{&straddle.above, 1 / Straddle::span}, {&straddle.below, -1 / Straddle::span}}) {
      if (moves_light) {
        add_scaled(change, weight, model_.light(*end, amplitudes));
      }
      if (moves_lens) {
        model_.aim(*end, lambda_ > 0);
        model_.forward().apply(source, image);
        add_scaled(change, weight, image);
      }
      if (moves_lens && occam_vectors.columns > 0) {
        System moved(model_.problem(), lambda_, true);
        slope += weight * held_occam(moved, occam_vectors) / calibration_.correlation;
      }
    }
    go_to(point);
    return {std::move(change), slope};
  }

  /// By the envelope theorem the source can be held while the lens moves. What the source and light
  /// can absorb of that change is then solved away, which marginalises them (Kaufman 1975).
  Derivative derive(const Expansion& expansion, const Domain& domain, std::size_t axis) {
    Guess guess = has_anchor() ? Guess{anchor_mimic(axis)} : Guess();
    const Solution& base = expansion.base;
    const auto [change, occam_slope] =
        changes_along(domain, axis, base.point, base.source, expansion.occam_vectors);
    Derivative derivative{base.value, occam_slope + expansion.slopes[axis],
                          solve(change, slope_tolerance, std::move(guess)).residual};
    const double noise = calibration_.variance * calibration_.correlation;
    if (lambda_ > 0) {
      derivative.gradient -= 2 * model_.comm().dot(derivative.jacobian, base.residual) / noise;
    }
    scale(derivative.jacobian, 1 / std::sqrt(noise));
    return derivative;
  }

  ForwardModel& model_;
  Calibration calibration_;
  CostOptions options_;
  double lambda_;
  std::deque<Solution> recent_;
  std::pair<Vector, std::vector<std::size_t>> linearised_at_;
  Quadratic linearised_;
  std::optional<Vector> anchor_source_;
  std::map<std::size_t, Vector> anchor_mimics_;
};

}  // namespace

SmoothCost lens_cost(ForwardModel& model, const Calibration& calibration,
                     const CostOptions& options) {
  return position_terms(model.scene(), options.position_scale)
      .add(std::make_shared<LensCost>(model, calibration, options))
      .cost();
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
      scale(jacobian, 1 / Straddle::span);
      const double chi2 = model.comm().dot(base, base);
      return Derivative{chi2, 2 * model.comm().dot(jacobian, base), jacobian};
    });
  };
  return {value, linearise};
}

Vector fit_light_shape(Evaluator& evaluator, ForwardModel& model, std::uint64_t seed) {
  const Parameters& parameters = model.scene().parameters;
  Vector centre = parameters.domain().centre();
  // The light has no degeneracy to straighten, so its ellipses are left out.
  const Domain domain{parameters.domain().only(parameters.axes_of("light."), centre).axes};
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

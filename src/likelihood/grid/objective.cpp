#include "likelihood/grid/objective.hpp"

#include <array>
#include <deque>
#include <map>
#include <utility>

#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/evidence.hpp"
#include "lenstile/solve/trace_probe.hpp"
#include "likelihood/grid/gauss_newton.hpp"
#include "likelihood/grid/ray_derivatives.hpp"
#include "likelihood/positions.hpp"
#include "likelihood/scene_tracer.hpp"
#include "solve/held_occam.hpp"
#include "solve/normal_solver.hpp"

namespace lenstile {
namespace {

constexpr int most_iterations = 300;
constexpr double slope_tolerance = 1e-3;
/// In the unit cube, a few of the spans that differences take.
constexpr double beside = 0.01;

class LensCost : public Term {
 public:
  LensCost(ForwardModel& model, Calibration calibration, const CostOptions& options)
      : model_(model),
        calibration_(std::move(calibration)),
        options_(options),
        lambda_(options.objective == Objective::chi2 || options.objective == Objective::gcv
                    ? 0
                    : calibration_.lambda),
        is_expensive_(lenstile::is_expensive(calibration_.rules)) {}

  Score evaluate(ConstValues point) override { return {remember(solve_at(point)).value}; }

  /// A review asks again where a polish ended.
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override {
    const Place place{Vector(point.begin(), point.end()), domain.free_axes()};
    if (pool.world().any(place != linearised_.first)) {
      linearised_ = {place, is_beside_anchor(domain, point) ? beside_anchor(pool, domain, point)
                                                            : afresh(pool, domain, point)};
    }
    return linearised_.second;
  }

  /// At the best source and light, their own response to the lens adds nothing.
  Quadratic differentiate(const Domain& domain, ConstValues point) override {
    const Solution base = solve_at(point, true);
    const std::vector<std::size_t> axes = domain.free_axes();
    const Vector amplitudes =
        std::ranges::any_of(axes, [&](std::size_t axis) { return moves_light(axis); })
            ? model_.amplitudes_beside(base.source)
            : Vector();
    Vector by_model(base.residual.begin(), base.residual.begin() + std::ssize(model_.data()));
    scale(by_model, -2 / noise());
    RayDerivatives derivatives(model_, true);
    derivatives.add_product(by_model, base.source);
    if (has_occam()) {
      System system(model_.problem(), lambda_, true);
      derivatives.add_occam(1 / calibration_.correlation, system, base.occam_vectors);
    }
    Quadratic model{base.value, derivatives.gradient(tracer_at(model_.scene(), point, axes)), {}};
    for (std::size_t k = 0; k < axes.size(); ++k) {
      if (moves_light(axes[k])) {
        model.gradient[k] +=
            model_.comm().dot(by_model, light_change({domain, point, axes[k]}, amplitudes));
      }
    }
    return model;
  }

  /// A source that was stopped early is not at a minimum.
  bool has_quick_gradient() const override { return has_prior(); }
  bool is_expensive() const override { return is_expensive_; }
  bool has_prior() const { return lambda_ > 0; }

  double penalised_chi2(ConstValues point) {
    const Solution* known = recent(point);
    return known != nullptr ? known->cost : solve_from_anchor(point).cost;
  }

 private:
  /// A point, and the free axes.
  using Place = std::pair<Vector, std::vector<std::size_t>>;

  struct Solution : Minimum {
    Vector point = {};
    double value = 0;
    /// For the derivative of the log determinants. An expensive cost has them from its value's own
    /// steps.
    Matrix occam_vectors = {};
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
    Vector derivatives;
  };

  bool has_occam() const { return options_.objective == Objective::evidence && lambda_ > 0; }
  Quadrature quadrature() const { return {options_.probes, 25}; }
  double noise() const { return calibration_.variance * calibration_.correlation; }
  bool has_anchor() const { return lambda_ > 0 && !calibration_.point.empty(); }

  bool is_anchor(ConstValues point) const {
    return has_anchor() && std::ranges::equal(point, calibration_.point);
  }

  bool is_beside_anchor(const Domain& domain, ConstValues point) const {
    bool is_near = is_expensive_ && has_anchor();
    for (std::size_t axis = 0; axis < point.size() && is_near; ++axis) {
      is_near = std::abs(domain.offset(axis, calibration_.point[axis], point[axis])) < beside;
    }
    return is_near;
  }

  /// A polish tries two steps, and then linearises at the better.
  const Solution& remember(Solution solution) {
    if (recent_.size() == 2) {
      recent_.pop_front();
    }
    return recent_.emplace_back(std::move(solution));
  }

  const Solution* recent(ConstValues point) const {
    const auto known = std::ranges::find_if(recent_, [&](const Solution& solution) {
      return std::ranges::equal(solution.point, point);
    });
    return known != recent_.end() ? &*known : nullptr;
  }

  Quadratic afresh(TaskPool& pool, const Domain& domain, ConstValues point) {
    const Expansion expansion = expand(pool, domain, point);
    return gauss_newton(pool, domain, expansion.base.residual.size(),
                        [&](std::size_t axis) { return derive(expansion, domain, axis); });
  }

  /// So near a lens has nearly the anchor's curvature, which spares a solve for each axis. The
  /// anchor's absorbing sources serve as well, since they only take out of the gradient what the
  /// solve left unfinished.
  Quadratic beside_anchor(TaskPool& pool, const Domain& domain, ConstValues point) {
    const Place anchor{calibration_.point, domain.free_axes()};
    if (pool.world().any(anchor != at_anchor_.first)) {
      at_anchor_ = {anchor, afresh(pool, domain, calibration_.point)};
    }
    if (is_anchor(point)) {
      return at_anchor_.second;
    }
    const Expansion expansion = expand(pool, domain, point);
    const Solution& base = expansion.base;
    go_to(point);
    Vector unfinished(base.source.size());
    System(model_.problem(), lambda_, false).adjoint(base.residual, unfinished);
    const Matrix gradient =
        pool.map_alike(anchor.second.size(), 1, [&](std::size_t k, Values derivative) {
          const std::size_t axis = anchor.second[k];
          const double absorbed = dot(anchor_absorber(axis), unfinished);
          const auto [change, occam_slope] =
              changes_along(domain, axis, point, base.source, base.occam_vectors);
          const double overlap = dot(change, ConstValues(base.residual).first(change.size()));
          derivative[0] = occam_slope - 2 * model_.comm().sum(overlap - absorbed) / noise();
        });
    return {base.value, gradient.values, at_anchor_.second.curvature};
  }

  /// A group that has just solved at the point shares that solution. It has the bits of a new one.
  Expansion expand(TaskPool& pool, const Domain& domain, ConstValues point) {
    const Solution* known = recent(point);
    const std::optional<bool> is_ours = pool.elect(known != nullptr);

    const System shape(model_.problem(), lambda_, false);
    Solution base = is_ours.value_or(false)
                        ? *known
                        : Solution{{Vector(shape.columns()), Vector(shape.rows()), 0},
                                   {point.begin(), point.end()}};
    const std::vector<std::size_t> axes =
        lambda_ == 0 ? domain.free_axes() : std::vector<std::size_t>();
    const std::size_t all_probes = has_occam() ? options_.probes : 0;
    const std::size_t probes = is_expensive_ ? 0 : all_probes;
    Vector ends(2 * axes.size());
    Matrix vectors(shape.columns(), all_probes * vectors_a_probe);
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
    if (base.occam_vectors.columns == 0) {
      base.occam_vectors = std::move(vectors);
    }
    for (const Values values : {Values(&base.value, 1), Values(base.source), Values(base.residual),
                                Values(ends), Values(base.occam_vectors.values)}) {
      pool.merge(values);
    }
    Vector derivatives(domain.size());
    for (std::size_t k = 0; k < axes.size(); ++k) {
      derivatives[axes[k]] = (ends[2 * k + 1] - ends[2 * k]) / Straddle::span;
    }
    return {std::move(base), std::move(derivatives)};
  }

  void shape_light(ConstValues point) {
    model_.shape_light(options_.frozen_light ? calibration_.light_point : point);
  }

  void go_to(ConstValues point) {
    shape_light(point);
    model_.set_lens(point, lambda_ > 0);
  }

  /// The source that best explains some data under the lens that was last set.
  Minimum solve(ConstValues data, double tolerance, Guess guess = {std::nullopt, {}}) {
    System system(model_.problem(), lambda_, true);
    Vector left = system.right_hand_side(data);
    if (lambda_ == 0) {
      Descent solver(system, Descent::Kind::conjugate);
      solver.start_from(std::move(left));
      solver.run(options_.iterations);
      const ConstValues source = solver.iterate().source;
      return {Vector(source.begin(), source.end()), solver.residual(), solver.cost()};
    }
    if (guess.source) {
      start_from(system, guess, left);
    }
    Minimum found = solve_normal_equations(system, std::move(left), most_iterations, tolerance);
    if (guess.source) {
      add_scaled(found.source, 1, *guess.source);
    }
    return found;
  }

  /// Takes the guess off the right-hand side. Far from the anchor a trend misleads, so only its
  /// best multiple joins the source.
  static void start_from(System& system, Guess& guess, Values left) {
    Vector image(left.size());
    system.apply_to_source(*guess.source, image);
    add_scaled(left, -1, image);
    if (guess.trend) {
      system.apply_to_source(*guess.trend, image);
      std::array sums{dot(left, image), dot(image, image)};
      system.comm().sum(sums);
      const double share = sums[1] > 0 ? sums[0] / sums[1] : 0;
      add_scaled(left, -share, image);
      add_scaled(*guess.source, share, *guess.trend);
    }
  }

  /// Every solve starts from those at the calibration's lens, and so does not depend on the ones
  /// before it. These may give the model another lens.
  const Minimum& anchor() {
    if (!anchor_) {
      go_to(calibration_.point);
      anchor_ = solve(model_.data(), options_.tolerance);
    }
    return *anchor_;
  }

  /// The source that absorbs a unit move of the anchor along an axis.
  const Vector& anchor_absorber(std::size_t axis) {
    if (!anchor_absorbers_.contains(axis)) {
      const Vector& source = anchor().source;
      const Vector change =
          changes_along(model_.scene().parameters.domain(), axis, calibration_.point, source, {})
              .first;
      go_to(calibration_.point);
      anchor_absorbers_[axis] = solve(change, slope_tolerance).source;
    }
    return anchor_absorbers_[axis];
  }

  Guess guess_at(ConstValues point) {
    if (!has_anchor()) {
      return {};
    }
    Guess guess{anchor().source};
    const Domain& domain = model_.scene().parameters.domain();
    for (std::size_t axis = 0; axis < domain.size(); ++axis) {
      if (const double move = domain.offset(axis, calibration_.point[axis], point[axis]);
          move != 0) {
        Vector& trend = guess.trend ? *guess.trend : guess.trend.emplace(guess.source->size());
        add_scaled(trend, -move, anchor_absorber(axis));
      }
    }
    return guess;
  }

  /// It leaves the model with the point's lens.
  Minimum solve_from_anchor(ConstValues point) {
    Guess guess = guess_at(point);
    go_to(point);
    return is_anchor(point) ? anchor() : solve(model_.data(), options_.tolerance, std::move(guess));
  }

  Solution solve_at(ConstValues point, bool for_slope = false) {
    Solution solution{solve_from_anchor(point), {point.begin(), point.end()}};
    solution.value = solution.cost / calibration_.variance;
    System system(model_.problem(), lambda_, true);
    if ((is_expensive_ || for_slope) && has_occam()) {
      auto [occam, vectors] = occam_and_vectors(system, quadrature());
      solution.value += occam;
      solution.occam_vectors = std::move(vectors);
    } else if (options_.objective == Objective::evidence) {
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

  bool moves_lens(std::size_t axis) const {
    return model_.scene().parameters.axes_of("lens.")[axis];
  }
  bool moves_light(std::size_t axis) const {
    return !options_.frozen_light && model_.scene().parameters.axes_of("light.")[axis];
  }

  Vector light_change(const Straddle& straddle, ConstValues amplitudes) {
    Vector change = model_.light(straddle.above, amplitudes);
    add_scaled(change, -1, model_.light(straddle.below, amplitudes));
    scale(change, 1 / Straddle::span);
    return change;
  }

  /// Along an axis with the source held: the change in the model, and the derivative of the log
  /// determinants. It may give the model another lens.
  std::pair<Vector, double> changes_along(const Domain& domain, std::size_t axis, ConstValues point,
                                          ConstValues source, const Matrix& occam_vectors) {
    Vector change(model_.data().size());
    const Straddle straddle(domain, point, axis);
    shape_light(point);
    if (moves_light(axis)) {
      go_to(point);
      change = light_change(straddle, model_.amplitudes_beside(source));
    }
    double derivative = 0;
    if (!moves_lens(axis)) {
      return {std::move(change), derivative};
    }
    Vector image(change.size());
    for (const auto& [end, weight] :
         {std::pair{&straddle.above, 1 / Straddle::span}, {&straddle.below, -1 / Straddle::span}}) {
      model_.set_lens(*end, lambda_ > 0);
      model_.forward().apply(source, image);
      add_scaled(change, weight, image);
      if (occam_vectors.columns > 0) {
        System moved(model_.problem(), lambda_, true);
        derivative += weight * held_occam(moved, occam_vectors) / calibration_.correlation;
      }
    }
    return {std::move(change), derivative};
  }

  /// By the envelope theorem the source can be held while the lens moves. What the source and light
  /// can absorb of that change is then solved away, which marginalises them (Kaufman 1975).
  Derivative derive(const Expansion& expansion, const Domain& domain, std::size_t axis) {
    const Solution& base = expansion.base;
    const bool at_anchor = is_anchor(base.point);
    Guess guess = has_anchor() && !at_anchor ? Guess{anchor_absorber(axis)} : Guess();
    const auto [change, occam_slope] =
        changes_along(domain, axis, base.point, base.source, base.occam_vectors);
    go_to(base.point);
    Minimum absorbing = solve(change, slope_tolerance, std::move(guess));
    if (at_anchor) {
      anchor_absorbers_[axis] = std::move(absorbing.source);
    }
    Derivative derivative{base.value, occam_slope + expansion.derivatives[axis],
                          std::move(absorbing.residual)};
    if (lambda_ > 0) {
      derivative.gradient -= 2 * model_.comm().dot(derivative.jacobian, base.residual) / noise();
    }
    scale(derivative.jacobian, 1 / std::sqrt(noise()));
    return derivative;
  }

  ForwardModel& model_;
  Calibration calibration_;
  CostOptions options_;
  double lambda_;
  bool is_expensive_;
  std::deque<Solution> recent_;
  std::pair<Place, Quadratic> linearised_;
  std::pair<Place, Quadratic> at_anchor_;
  std::optional<Minimum> anchor_;
  std::map<std::size_t, Vector> anchor_absorbers_;
};

}  // namespace

GridCost lens_cost(ForwardModel& model, const Calibration& calibration,
                   const CostOptions& options) {
  const auto term = std::make_shared<LensCost>(model, calibration, options);
  GridCost cost{position_terms(model.scene(), options.position_scale).add(term).cost(), {}};
  if (term->has_prior()) {
    cost.penalised_chi2 = [term](ConstValues point) { return term->penalised_chi2(point); };
  }
  return cost;
}

}  // namespace lenstile

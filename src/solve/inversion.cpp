#include "lenstile/solve/inversion.hpp"

#include <cmath>

#include "lenstile/core/interrupt.hpp"
#include "lenstile/solve/descent.hpp"
#include "lenstile/solve/trace_probe.hpp"
#include "solve/solvers.hpp"
#include "solve/stopping.hpp"

namespace lenstile {
namespace {

/// LSQR's iterates are those of CGLS, so one stepper stands for both.
std::unique_ptr<Stepper> make_stepper(System& system, const SolverOptions& options) {
  switch (options.method) {
    case Method::sd:
      return std::make_unique<Descent>(system, Descent::Kind::steepest);
    case Method::landweber:
      return std::make_unique<Descent>(system, Descent::Kind::landweber);
    case Method::richardson_lucy:
      return make_richardson_lucy(system, options.background);
    case Method::hybrid:
      return make_hybrid(system, options);
    default:
      if (options.non_negative) {
        return make_non_negative(system);
      }
      return std::make_unique<Descent>(system, Descent::Kind::conjugate);
  }
}

std::unique_ptr<Solver> make_solver(System& system, const SolverOptions& options) {
  if (!options.non_negative && (options.method == Method::cgls || options.method == Method::lsqr)) {
    return make_petsc_solver(system, options);
  }
  return make_stepper(system, options);
}

Vector source_after(Solver& solver, ConstValues data, int iterations, std::size_t size) {
  Vector source(size);
  solver.solve(data, [&](const Iterate& iterate) {
    std::ranges::copy(iterate.source, source.begin());
    return --iterations > 0;
  });
  return source;
}

/// Keeps the history, and learns whether any rank wants to stop, in at most one reduction.
class Recorder {
 public:
  Recorder(Communicator comm, std::optional<ConstValues> truth, bool interruptible)
      : comm_(std::move(comm)),
        truth_(truth),
        true_square_(truth ? comm_.dot(*truth, *truth) : 0),
        interruptible_(interruptible) {}

  Vector gauge(ConstValues source) const {
    return {dot(source, source), truth_ ? squared_distance(source, *truth_) : 0,
            interruptible_ && stop_requested() ? 1.0 : 0.0};
  }

  void record(const Iterate& iterate, History& history) const {
    Vector sums(iterate.gauged.begin(), iterate.gauged.end());
    if (sums.empty()) {
      sums = gauge(iterate.source);
      sums.push_back(iterate.chi2);
      comm_.sum(sums);
    }
    if (sums[2] > 0) {
      throw Stopped("interrupted");
    }
    history.chi2.push_back(iterate.chi2_is_partial ? sums.back() : iterate.chi2);
    history.solution_norm.push_back(std::sqrt(sums[0]));
    if (truth_) {
      history.source_error.push_back(std::sqrt(sums[1] / true_square_));
    }
  }

 private:
  Communicator comm_;
  std::optional<ConstValues> truth_;
  double true_square_;
  bool interruptible_;
};

/// Watches a solver from outside: keeps the history, asks the stopping rule, and holds the best
/// source.
class Watcher {
 public:
  Watcher(System& system, const SolverOptions& options, const Recorder& recorder, Inversion& result)
      : system_(system),
        options_(options),
        recorder_(recorder),
        result_(result),
        count_(system.problem().data_count()),
        rule_(make_stopping_rule(options, count_)) {
    const int probes = options.method == Method::hybrid
                           ? 0
                           : std::max(options.probes, options.stop == Stop::gcv ? 1 : 0);
    for (int probe = 0; probe < probes; ++probe) {
      probes_.emplace_back(system, make_stepper(system, options), options.seed, probe);
    }
    result.source.assign(system.columns(), 0);
  }

  bool observe(const Iterate& iterate) {
    History& history = result_.history;
    recorder_.record(iterate, history);
    ConstValues source = iterate.source;
    if (!probes_.empty() && system_.is_scaled()) {
      latest_.assign(source.begin(), source.end());  // the probes use the system too
      source = latest_;
    }
    const int iteration = static_cast<int>(history.chi2.size());
    if (const std::optional<double> dof =
            iterate.effective_dof ? iterate.effective_dof : probe(iteration, source)) {
      history.effective_dof.push_back(*dof +
                                      static_cast<double>(system_.problem().nuisance.rank()));
      history.gcv.push_back(gcv_score(history.chi2.back(), history.effective_dof.back(), count_));
    }
    verdict = rule_(history, iterate.progress);
    const bool go_on = !verdict.done && iteration < options_.iterations;
    if (verdict.best == iteration && (!go_on || options_.stop == Stop::gcv)) {
      std::ranges::copy(source, result_.source.begin());
      held = iteration;
    }
    if (verdict.best == iteration) {
      result_.lambda = iterate.lambda ? iterate.lambda : result_.lambda;
    }
    return go_on;
  }

  Verdict verdict;
  /// The iteration whose source is in the result.
  int held = 0;
  double probe_seconds = 0;

 private:
  std::optional<double> probe(int iteration, ConstValues source) {
    if (probes_.empty()) {
      return std::nullopt;
    }
    const Stopwatch watch;
    double sum = 0;
    for (TraceProbe& one : probes_) {
      sum += one.trace(iteration, source);
    }
    probe_seconds += watch.seconds();
    return sum / static_cast<double>(probes_.size());
  }

  System& system_;
  const SolverOptions& options_;
  const Recorder& recorder_;
  Inversion& result_;
  double count_;
  StoppingRule rule_;
  std::vector<TraceProbe> probes_;
  Vector latest_;
};

/// With a prior, the spread of the posterior, by perturbing data and prior alike. Without, the
/// scatter that the noise gives the source at this iteration.
Vector source_uncertainty(System& system, const SolverOptions& options, const Inversion& result) {
  const Problem& problem = system.problem();
  const Random random(options.seed, Stream::uncertainty);
  const std::unique_ptr<Stepper> solver = make_stepper(system, options);
  Vector variance(system.columns());
  for (int sample = 0; sample < options.uncertainty_samples; ++sample) {
    Vector noise(problem.data.size());
    std::ranges::transform(problem.data_ids, noise.begin(),
                           [&](auto id) { return random.normal(id, sample); });
    Vector change;
    if (system.lambda() > 0 && options.stop == Stop::converged) {
      Vector b = system.right_hand_side(noise);
      std::ranges::transform(problem.regulariser->row_ids(), b.data() + noise.size(),
                             [&](auto id) { return random.normal(id, sample, 1); });
      Descent descent(system, Descent::Kind::conjugate);
      descent.start_from(std::move(b));
      descent.run(options.iterations, 1e-8);
      const ConstValues source = descent.iterate().source;
      change.assign(source.begin(), source.end());
    } else {
      add_scaled(noise, 1, problem.data);
      change = source_after(*solver, noise, result.iterations, variance.size());
      add_scaled(change, -1, result.source);
    }
    for (std::size_t i = 0; i < change.size(); ++i) {
      variance[i] += change[i] * change[i] / options.uncertainty_samples;
    }
  }
  std::ranges::transform(variance, variance.begin(), [](double value) { return std::sqrt(value); });
  return variance;
}

Inversion solve_iteratively(const Problem& problem, const SolverOptions& options,
                            std::optional<ConstValues> truth) {
  Inversion result;
  const bool regularised =
      problem.regulariser != nullptr && options.method != Method::hybrid && options.lambda != 0;
  const Quadrature quadrature{options.evidence_probes, 0, options.seed};
  double lambda = 0;
  if (regularised) {
    // The position of the peak needs far fewer probes than its height.
    const Quadrature for_peak{
        std::min(options.evidence_probes, problem.unknown_count() < 500 ? 8 : 2), 0, options.seed};
    lambda =
        options.lambda
            ? *options.lambda
            : maximise_evidence(problem, lambda_guess(problem), {.quadrature = for_peak}).lambda;
    result.lambda = lambda;
  }
  // A preconditioner changes the iterates, so it is only for runs that are meant to converge.
  System system(problem, lambda, options.stop == Stop::converged);
  const Recorder recorder(problem.comm, truth, options.interruptible);
  const std::unique_ptr<Solver> solver = make_solver(system, options);
  solver->carry([&](ConstValues source) { return recorder.gauge(source); });
  Watcher watcher(system, options, recorder, result);

  const Tallies before = tallies();
  const Stopwatch watch;
  solver->solve(problem.data, [&](const Iterate& iterate) { return watcher.observe(iterate); });
  result.iterations = watcher.verdict.best;
  if (watcher.held != result.iterations) {
    result.source = source_after(*solver, problem.data, result.iterations, system.columns());
  }
  result.seconds = watch.seconds() - (options.stop == Stop::gcv ? 0 : watcher.probe_seconds);
  std::ranges::transform(tallies(), before, result.tallies.begin(), std::minus());

  History& history = result.history;
  if (!watcher.verdict.done && static_cast<int>(history.chi2.size()) >= options.iterations) {
    result.warnings.push_back(
        text("the stopping rule was not met within solver.iterations = ", options.iterations));
  }
  for (Vector* column : {&history.chi2, &history.solution_norm, &history.effective_dof,
                         &history.gcv, &history.source_error}) {
    column->resize(std::min<std::size_t>(column->size(), result.iterations));
  }
  if (!history.effective_dof.empty()) {
    result.effective_dof = history.effective_dof.back();
  }
  if (regularised && options.stop == Stop::converged && options.evidence_probes > 0 &&
      result.iterations > 0) {
    const Estimate occam = occam_penalty(system, quadrature);
    result.log_evidence = Estimate{
        -(history.chi2.back() + system.penalty(result.source) + occam.value) / 2, occam.error / 2};
  }
  if (options.uncertainty_samples > 0) {
    result.source_sigma = source_uncertainty(system, options, result);
  }
  return result;
}

}  // namespace

Inversion solve(const Problem& problem, const SolverOptions& options,
                std::optional<ConstValues> truth) {
  const Stopwatch watch;
  const bool direct = options.method == Method::direct;
  Inversion result =
      direct ? solve_directly(problem, options) : solve_iteratively(problem, options, truth);
  result.residual.resize(problem.data.size());
  problem.forward.apply(result.source, result.residual);
  scale_and_add(result.residual, -1, problem.data);
  result.amplitudes = problem.nuisance.amplitudes(result.residual);
  problem.nuisance.remove(result.residual);
  result.chi2 = problem.comm.dot(result.residual, result.residual);
  if (direct) {
    result.seconds = watch.seconds();
    Recorder(problem.comm, truth, false).record({result.chi2, result.source}, result.history);
  }
  return result;
}

}  // namespace lenstile

// Fits a galaxy, and sets the quick objective beside the exact marginal likelihood at draws from
// the posterior. The first solves for the source by iteration and has the determinants to first
// order; the second factorises anew.

#include <iostream>

#include "fit/imaging/source_models.hpp"
#include "formats/hdf5.hpp"
#include "lenstile/io/job.hpp"

namespace lenstile {
namespace {

Vector draw_about(const Optimum& mode, const Domain& domain, std::uint64_t draw) {
  const std::vector<std::size_t> axes = domain.free_axes();
  Matrix covariance(axes.size(), axes.size());
  for (std::size_t j = 0; j < axes.size(); ++j) {
    for (std::size_t i = 0; i < axes.size(); ++i) {
      covariance(i, j) = mode.covariance(axes[i], axes[j]);
    }
  }
  const std::optional<Cholesky> factor = Cholesky::of(covariance);
  Vector point = mode.point;
  for (std::size_t j = 0; factor && j < axes.size(); ++j) {
    for (std::size_t i = j; i < axes.size(); ++i) {
      point[axes[i]] += factor->lower()(i, j) * Random(1, Stream::sampler).normal(draw, j);
    }
  }
  domain.confine(point);
  return point;
}

void compare_at_draws(const Config& config) {
  constexpr std::uint64_t draws = 40;
  const Job job = load_job(Communicator::self(), config, Purpose::search);
  const SearchOptions options = load_search_options(config);
  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  FitState state = first_state(job.scene);
  for (const Stage& stage : plan_fit(job.scene, options).stages) {
    run_stage(stage, evaluator, state);
  }
  SourceModels models(job.scene);
  const Domain domain = models.domain(state);
  const Target held = models.target(state);
  const Cost quick = models.marginal_target(state).cost.value;
  // The fit's own covariance is wider than this likelihood's, by the scatter between sources.
  const std::map<std::string, Optimum> modes{
      {"the likelihood's posterior", polish(evaluator, domain, held.cost, state.best(), 0, 0)},
      {"the fit's errors", state.optimum()}};
  models.for_bands(1, [&](BandModel& model, std::size_t /*band*/) {
    const auto term = model.term(state, adaptations_of(job.scene, state).front());
    const auto excess = [&](const Vector& point) {
      const double exact =
          term->linearise(pool, domain, point).value + term->source_at(point).occam;
      return (exact - quick(point)) / 2;
    };
    const double at_mode = excess(state.best());
    for (const auto& [name, mode] : modes) {
      double squares = 0;
      double largest = 0;
      for (std::uint64_t draw = 0; draw < draws; ++draw) {
        const double error = excess(draw_about(mode, domain, draw)) - at_mode;
        squares += error * error / draws;
        largest = std::max(largest, std::abs(error));
      }
      std::cout << "error in the log, within " << name << ": " << std::sqrt(squares) << " rms, "
                << largest << " at most\n";
    }
    return Vector();
  });
}

}  // namespace
}  // namespace lenstile

int main(int count, char** words) try {
  if (count != 2) {
    std::cerr << "usage: marginal_error CONFIG.ini\n";
    return 2;
  }
  lenstile::start_hdf5();
  lenstile::Communicator::world();
  lenstile::compare_at_draws(lenstile::Config::read(words[1]));
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

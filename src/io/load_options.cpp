#include "lenstile/io/job.hpp"

namespace lenstile {

SolverOptions load_solver_options(const Config& config) {
  SolverOptions options;
  options.method = config.choice<Method>("solver.method");
  options.lambda = config.number_if_given("solver.lambda");
  const bool hybrid = options.method == Method::hybrid;
  const bool wants_prior = options.method == Method::direct || (options.lambda > 0 && !hybrid);
  const Regularisation implied = wants_prior ? Regularisation::gradient : Regularisation::none;
  options.regularisation = config.given("solver.regularisation")
                               ? config.choice<Regularisation>("solver.regularisation")
                               : implied;
  const bool regularised = options.regularisation != Regularisation::none && options.lambda != 0;
  if (regularised && options.method == Method::richardson_lucy) {
    config.fail("solver.regularisation",
                "richardson_lucy takes none; it is regularised by stopping early");
  }
  if (hybrid && regularised && options.regularisation != Regularisation::identity) {
    config.fail("solver.regularisation", "hybrid takes identity only; use cgls for the others");
  }
  const Stop suited = regularised || hybrid ? Stop::converged : Stop::gcv;
  options.stop = config.given("solver.stop") ? config.choice<Stop>("solver.stop") : suited;
  options.non_negative = config.given("solver.non_negative") && config.flag("solver.non_negative");
  if (options.non_negative && options.method != Method::cgls && options.method != Method::lsqr &&
      options.method != Method::richardson_lucy) {
    config.fail("solver.non_negative", "it needs solver.method = cgls or lsqr");
  }
  options.iterations = config.count("solver.iterations");
  options.tolerance = config.number("solver.tolerance");
  options.probes = config.count("solver.probes");

  options.evidence_probes = config.count("solver.evidence_probes");
  options.seed = config.integer("solver.seed");
  options.uncertainty_samples =
      config.flag("solver.uncertainty") ? config.count("solver.uncertainty_samples") : 0;
  options.background = config.number_if_given("solver.background");
  options.memory_bytes = 1e9 * config.number("solver.memory");
  return options;
}

SearchOptions load_search_options(const Config& config) {
  SearchOptions options;
  options.global.optimiser = config.choice<Optimiser>("search.method");
  options.global.particles = config.count("search.particles");
  options.global.generations = config.count("search.generations");
  options.global.agreements = config.count("search.agreements");
  options.global.seed = config.integer("search.seed");
  options.objective = config.choice<Objective>("search.objective");
  options.iterations = config.count("search.iterations");
  if (config.given("search.probes")) {
    options.probes = config.count("search.probes");
  }
  options.coarse_to_fine = config.flag("search.coarse_to_fine");
  options.missing_mass = config.choice<int>("missing_mass.model") == 0;
  options.polish = config.flag("search.polish");
  if (config.given("search.follow_valley")) {
    options.follow_valley = config.flag("search.follow_valley");
  }
  options.envelope = config.number_if_given("search.envelope");
  if (const SolverOptions solver = load_solver_options(config);
      solver.regularisation != Regularisation::none && solver.lambda != 0) {
    options.regularisation = options.enveloped_regularisation = solver.regularisation;
    options.lambda = solver.lambda;
  }
  return options;
}

SamplerOptions load_sampler_options(const Config& config) {
  SamplerOptions options{.seed = static_cast<std::uint64_t>(config.integer("search.seed"))};
  for (const auto& [key, value] : {std::pair{"sample.chains", &options.chains},
                                   {"sample.burn", &options.burn},
                                   {"sample.steps", &options.steps},
                                   {"sample.thin", &options.thin}}) {
    *value = config.given(key) ? config.count(key) : *value;
  }
  return options;
}

}  // namespace lenstile

#include "cli/search.hpp"

#include <fstream>
#include <nlohmann/json.hpp>

#include "cli/write_fit.hpp"
#include "fit/model_evidence.hpp"
#include "io/chain_files.hpp"
#include "parallel/failure.hpp"

namespace lenstile {
namespace {

constexpr const char* unrefined =
    "the chains are too short to refine model_evidence, or were begun by another version";

SearchOptions options_for_search(const Config& config, const Scene& scene) {
  if (scene.parameters.searched().free_axes().empty() && !scene.positions) {
    refuse(
        "nothing to search: give a lens parameter a prior such as uniform(0.5, 2), or use invert");
  }
  // This refuses a value that best.ini could not hold.
  Config best = config;
  best.set("output.directory", config.path("output.directory").string());
  best.to_ini();
  SearchOptions options = load_search_options(config);
  if (may_have_missing_mass(scene, options) && !has_few_enough_images(scene)) {
    refuse(scene.positions->origin, ": missing mass is fitted to at most ",
           tuning.missing_mass.most_images,
           " images; list fewer, or give missing_mass.model = none");
  }
  return options;
}

/// Whether a fit got beyond the positions without that stage.
bool passed_over_missing_mass(const Checkpoint& checkpoint) {
  const auto has = [&](const char* name) {
    return std::ranges::count(checkpoint.stages, name, &StageRecord::name) > 0;
  };
  return !has("missing mass") && !has("multipoles") &&
         (has("final") || has("arcs 1") || checkpoint.chains);
}

SampleRequest load_sample_request(const Config& config) {
  const auto given = [&](const char* key) {
    return config.given(key) ? std::optional(config.count(key)) : std::nullopt;
  };
  return {given("sample.chains"),          given("sample.burn"),
          given("sample.steps"),           given("sample.thin"),
          config.number("sample.samples"), load_sampler_options(config).seed};
}

}  // namespace

Search::Search(CommandRun& run, const Invocation& invocation)
    : run_(run),
      config_(invocation.config),
      options_(options_for_search(config_, run.job.scene)),
      request_(load_sample_request(config_)),
      monitor_(run, invocation, options_.global, request_),
      resumable_(run.comm, run.job.scene, monitor_.checkpoint(), monitor_,
                 options_.global.generations) {
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
}

void Search::fit(std::vector<Stage> more) {
  if (may_have_missing_mass(run_.job.scene, options_) &&
      passed_over_missing_mass(monitor_.checkpoint())) {
    options_.missing_mass = false;
    run_.log.warn(
        {"the checkpoint is of a fit with no missing mass, which goes on as it was; for "
         "errors that allow for it, fit again with --overwrite"});
  }
  plan_ = plan_fit(run_.job.scene, options_);
  std::ranges::move(more, std::back_inserter(plan_.stages));
  monitor_.progress() = Progress(run_.job.scene, plan_.stages, run_.claim.command == "sample");
  state_ = resumable_.fit(plan_);
}

Samples Search::sample() { return resumable_.sample(plan_, state_, request_); }

LensDraws Search::draws(const LensFit& fit, std::size_t most) const {
  return {run_.comm, run_.job.scene, state_, fit.chains, most, options_.global.seed};
}

const LensDraws& Search::usual_draws(const LensFit& fit) {
  if (!draws_) {
    draws_ = draws(fit, static_cast<std::size_t>(tuning.missing_mass.draws));
  }
  return *draws_;
}

LensFit Search::write(Samples samples) {
  const Parameters& parameters = run_.job.scene.parameters;
  Summary& summary = run_.summary;
  LensFit fit = result_of(run_.job.scene, state_, std::move(samples.chains));
  const bool has_chains = !fit.chains.empty();
  if (has_chains) {
    summarise_convergence(parameters, samples.convergence, summary, fit.warnings);
  }
  const LogEvidence evidence = model_evidence(state_, samples.evidence);
  summary.set("model_evidence", evidence.value);
  summary.set("model_evidence_error", evidence.error);
  if (has_chains && !samples.evidence && std::isfinite(evidence.value)) {
    run_.log.note(unrefined);
  }
  summary.set("seconds.search", watch_.seconds());
  const ChainFiles chain_files(run_.comm, run_.directory, parameters, fit.chains);
  monitor_.finish([&] { chain_files.write(summary); });
  summary.set_count("search.group_size", monitor_.checkpoint().groups.swarm);
  summary.set_count("search.polish_group_size", monitor_.checkpoint().groups.polish);
  summary.add_tallies(run_.comm, tallies());

  const LensDraws lenses = run_.job.scene.positions ? usual_draws(fit) : LensDraws();
  const TaskPool& pool = resumable_.wide_pool();
  run_on_group(run_.comm, pool.group(), pool.in_first_group(), [&] {
    write_fit(run_, config_, pool.group(), plan_, state_, fit, lenses, monitor_.checkpoint());
  });
  if (has_chains) {
    Vector r_hats(samples.convergence.size());
    std::ranges::transform(samples.convergence, r_hats.begin(), &Convergence::r_hat);
    run_.checks.push_back(check_chains(r_hats));
  }
  run_.comm.on_root([&] { carry_earlier_results(); });
  return fit;
}

/// The files of an earlier sample, scan or predict of this fit stay, so their figures stay in the
/// summary.
void Search::carry_earlier_results() {
  if (!run_.directory.inherits("summary.json")) {
    return;
  }
  const auto earlier = nlohmann::ordered_json::parse(
      std::ifstream(run_.directory.path() / "summary.json"), nullptr, false);
  if (earlier.contains("sample") && run_.claim.command != "sample") {
    run_.checks.push_back(check_chains(carry_samples(earlier, run_.summary)));
    if (earlier.dump().find(unrefined) != std::string::npos) {
      run_.log.note(unrefined);
    }
  }
  if (earlier.contains("predictions")) {
    run_.summary.set_json("predictions", earlier["predictions"]);
  }
  if (earlier.contains("scan") && run_.claim.command != "scan") {
    run_.summary.set_json("scan", earlier["scan"]);
    if (earlier["scan"].value("detected", false)) {
      warn_of_subhalo(run_.log);
    }
  }
}

void warn_of_subhalo(Log& log) {
  log.warn(
      {"the lens's parameters leave out the subhalo that the scan found, and may be biased by it; "
       "fit again with a [lens.NAME] that has its model, and priors about its place and strength; "
       "they are under scan in summary.json"});
}

}  // namespace lenstile

#include "io/migration.hpp"

#include <set>

#include "core/tuning.hpp"
#include "likelihood/term.hpp"
#include "search/chains.hpp"

namespace lenstile {
namespace {

/// In the unit cube: far more than two processors' rounding, and far less than any step.
constexpr double same_point = 1e-8;

bool coincide(ConstValues a, ConstValues b) {
  return a.size() == b.size() && squared_distance(a, b) < same_point * same_point;
}

/// The evaluations of the named stage, or of all.
std::vector<Candidate> candidates_in(std::span<const Record> journal,
                                     const std::string& stage = "") {
  std::vector<Candidate> found;
  for (const Record& record : journal) {
    const bool is_wanted = record.is_batch && (stage.empty() || record.stage == stage);
    for (std::size_t i = 0; is_wanted && i < record.answer.size(); ++i) {
      const ConstValues point = point_in(record, i);
      found.push_back({Vector(point.begin(), point.end()), record.answer[i]});
    }
  }
  return found;
}

/// What `read` makes of a file. Empty if it is missing or damaged: the checkpoint can do without.
template <class Read>
auto read_if_whole(const fs::path& path, const Read& read) {
  using Result = decltype(read(Hdf5File::open(path)));
  try {
    return read(Hdf5File::open(path));
  } catch (const std::exception&) {
    return Result();
  }
}

/// The order of the axes in result.h5, if its first evaluations are the journal's. The values count
/// too, since a seed draws the same points in any order.
std::optional<Axes> order_in_result(const Hdf5File& result, const Axes& axes,
                                    const std::vector<Candidate>& evaluations) {
  Axes ordered;
  for (const std::string& name : result.words("evaluations/names")) {
    ordered.push_back(axes.at(place_of(axes, name)));
  }
  const Vector objective = result.numbers("evaluations/objective");
  Pieces rows(result.numbers("evaluations/parameters"));
  // A later run with more generations shares only the start of the search.
  const std::size_t shared = std::min({objective.size(), evaluations.size(), std::size_t{16}});
  for (std::size_t k = 0; k < shared; ++k) {
    Vector point = rows.take(static_cast<double>(ordered.size()));
    std::ranges::transform(ordered, point, point.begin(), &FreeParameter::unit);
    if (!coincide(point, evaluations[k].point) || objective[k] != evaluations[k].value) {
      return {};
    }
  }
  return shared > 0 && same_axes(ordered, axes) ? std::optional(ordered) : std::nullopt;
}

/// The config cannot change the order within a section.
bool has_one_order(const Axes& axes) {
  std::set<std::string> lenses;
  std::set<std::string> lights;
  for (const FreeParameter& axis : axes) {
    // Every lens comes before every light, whatever the config's order.
    (axis.name.starts_with("lens.") ? lenses : lights)
        .insert(axis.name.substr(0, axis.name.rfind('.')));
  }
  return lenses.size() <= 1 && lights.size() <= 1;
}

bool is_after_swarm(const Record& record) {
  return std::ranges::count(Words{"light", "focus", "seed", "swarm"}, record.stage) == 0;
}

/// The best lens of the last stage that tried any, and then the basins that the swarm handed on.
std::vector<Candidate> best_lenses(const Journal& journal, const Domain& domain) {
  std::vector<Candidate> lenses;
  const auto add = [&](ConstValues point, double value) {
    if (value < rejected && std::ranges::none_of(lenses, [&](const Candidate& known) {
          return domain.distance(known.point, point) < tuning.galaxy.twins;
        })) {
      lenses.push_back({Vector(point.begin(), point.end()), value});
    }
  };
  const auto last = std::find_if(journal.rbegin(), journal.rend(), [](const Record& record) {
    return record.is_batch && !record.answer.empty() && record.stage != "sample" &&
           (record.stage == "swarm" || is_after_swarm(record));
  });
  if (last == journal.rend()) {
    return lenses;
  }
  const Candidate best =
      std::ranges::min(candidates_in(journal, last->stage), {}, &Candidate::value);
  add(best.point, best.value);
  // The first step after the swarm calibrates its basins. The next stage scores them afresh.
  if (const auto next = std::ranges::find_if(journal, is_after_swarm); next != journal.end()) {
    for (std::size_t i = 0; i + domain.size() <= next->question.size(); i += domain.size()) {
      add(ConstValues(next->question).subspan(i, domain.size()), best.value);
    }
  }
  return lenses;
}

/// Stands in for the cost, by reading a journal's answers in turn.
class StoredAnswers {
 public:
  struct Exhausted {};

  StoredAnswers(std::span<const Record> records, Domain domain)
      : domain_(std::move(domain)), values_(candidates_in(records)) {
    for (const Record& record : records) {
      if (!record.is_batch) {
        models_.push_back(&record);
      }
    }
  }

  /// The stored values hold the priors' cost, which the evaluator will add again.
  SmoothCost cost() {
    return {[this](ConstValues point) { return next_value(point) - domain_.prior_cost(point); },
            [this](TaskPool&, const Domain& domain, ConstValues point) {
              return next_model(domain.free_axes().size(), point);
            }};
  }

 private:
  double next_value(ConstValues point) {
    if (values_used_ == values_.size() || !coincide(values_[values_used_].point, point)) {
      throw Exhausted();
    }
    return values_[values_used_++].value;
  }

  Quadratic next_model(std::size_t n, ConstValues point) {
    if (models_used_ == models_.size() || !coincide(models_[models_used_]->question, point) ||
        models_[models_used_]->answer.size() != n * n + n + 1) {
      throw Exhausted();
    }
    const Vector& packed = models_[models_used_++]->answer;
    Quadratic model{packed.back(), Vector(&packed[n * n], &packed.back()), Matrix(n, n)};
    std::copy_n(packed.begin(), n * n, model.curvature.values.begin());
    return model;
  }

  Domain domain_;
  std::vector<Candidate> values_;
  std::vector<const Record*> models_;
  std::size_t values_used_ = 0;
  std::size_t models_used_ = 0;
};

/// Runs the last polish, the valley and the sampler of versions 1 and 2 on their stored answers,
/// for as long as those are the answers to their questions.
std::vector<Chain> replayed_chains(const StageRecord& old, int search_version,
                                   const Parameters& parameters, SamplerOptions sampler) {
  const Journal& journal = old.journal;
  const auto first_of = [&](const char* stage) {
    return std::ranges::find(journal, stage, &Record::stage);
  };
  const auto sampling = first_of("sample");
  auto polishing = first_of("final");
  if (sampler.chains == 0 || sampling == journal.end() || polishing == journal.end() ||
      polishing + 1 >= sampling) {
    return {};
  }
  // Without an envelope, the calibration is that stage's first step.
  polishing += first_of("envelope") == journal.end() ? 1 : 0;
  const Vector& start = polishing->question;
  const Vector in_todays_order = Reordering(old.axes, parameters.free())(start);
  Domain domain = Reordering(parameters.free(), old.axes)(parameters.searched(in_todays_order));
  if (search_version < 2) {
    domain.ellipses.clear();
  }

  TaskPool pool(Communicator::self(), 1);
  Evaluator evaluator(pool);
  StoredAnswers fit({polishing, sampling}, domain);
  StoredAnswers draws({sampling, journal.end()}, domain);
  std::vector<Chain> chains;
  try {
    const bool polishes = first_of("polish") != journal.end();
    Optimum best = polish(evaluator, domain, fit.cost(), start, polishes ? 20 : 0, 0.1);
    const auto valley = first_of("valley");
    if (valley != journal.end() && !valley->is_batch) {
      best = follow_valley(evaluator, domain, fit.cost(), best);
    }
    sampler.steps = static_cast<int>(journal.end() - sampling) - sampler.burn;
    run_plain_chains(evaluator, domain, draws.cost().value, best, sampler, chains);
  } catch (const StoredAnswers::Exhausted&) {
    return chains;
  }
  return chains;
}

/// The chains of chain.h5, if the journal made them. The file has no burn-in, from which the
/// sampler shapes its proposals, so the samples themselves stand in for it.
std::vector<Chain> chains_in_file(const Hdf5File& file, const StageRecord& old, int burn) {
  std::map<double, Vector> drawn;
  for (Candidate& candidate : candidates_in(old.journal, "sample")) {
    drawn[candidate.value] = std::move(candidate.point);
  }
  const Words names = file.words("names");
  const Vector numbers = file.numbers("chain");
  const Vector log_posterior = file.numbers("log_posterior");
  Pieces samples(file.numbers("samples"));
  std::vector<Chain> chains(static_cast<std::size_t>(numbers.at(numbers.size() - 1)) + 1);
  std::size_t known = 0;
  for (std::size_t k = 0; k < numbers.size() && !drawn.empty(); ++k) {
    // Frozen axes are not in the file, and are the same in every draw.
    Candidate sample{drawn.begin()->second, -2 * log_posterior.at(k)};
    const Vector values = samples.take(static_cast<double>(names.size()));
    for (std::size_t i = 0; i < names.size(); ++i) {
      const std::size_t place = place_of(old.axes, names[i]);
      sample.point.at(place) = old.axes.at(place).unit(values[i]);
    }
    known += drawn.count(sample.value);
    chains.at(static_cast<std::size_t>(numbers[k])).push_back(std::move(sample));
  }
  // A chain may rest for a while at the optimum, which was never drawn.
  if (2 * known < numbers.size()) {
    return {};
  }
  for (Chain& chain : chains) {
    Chain burn_in;
    for (int step = 0; step < burn; ++step) {
      burn_in.push_back(chain.at(step * chain.size() / burn));
    }
    chain.insert(chain.begin(), burn_in.begin(), burn_in.end());
  }
  return chains;
}

std::size_t steps_of(const std::vector<Chain>& chains) {
  return chains.empty() ? 0 : chains.front().size();
}

void migrate_chains(Checkpoint& checkpoint, const fs::path& directory, const Scene& scene,
                    const SamplerOptions& sampler, Warnings& warnings) {
  const StageRecord& old = checkpoint.stages.front();
  const auto steps =
      static_cast<std::size_t>(std::ranges::count(old.journal, "sample", &Record::stage));
  if (steps == 0) {
    return;
  }
  // The [sample] keys were not stored. A full step has a point for each chain, and a sampler that
  // never ends its burn-in parts from the journal where the stored one did.
  SamplerOptions stored{.chains = 0, .burn = 0, .seed = sampler.seed};
  for (const Record& record : old.journal) {
    if (record.stage == "sample") {
      stored.chains = std::max(stored.chains, static_cast<int>(record.answer.size()));
    }
  }
  const auto replay = [&] {
    return replayed_chains(old, checkpoint.search_version, scene.parameters, stored);
  };
  std::vector<Chain> chains = replay();
  int burn = sampler.burn;
  if (steps_of(chains) < steps) {
    burn = stored.burn = static_cast<int>(steps_of(chains));
    chains = replay();
  }
  if (steps_of(chains) < steps) {
    std::vector<Chain> filed = read_if_whole(directory / "chain.h5", [&](const Hdf5File& file) {
      return chains_in_file(file, old, sampler.burn);
    });
    if (steps_of(filed) > steps_of(chains)) {
      chains = std::move(filed);
      burn = sampler.burn;
    } else {
      warnings.push_back(text("only ", steps_of(chains), " of the ", steps,
                              " steps of the checkpoint's chains can be recovered, as if the "
                              "config's sections had been reordered"));
    }
  }
  if (steps_of(chains) > 0) {
    checkpoint.chains = {{.name = "sample", .axes = old.axes}, burn, std::move(chains)};
  }
}

}  // namespace

void migrate(Checkpoint& checkpoint, const fs::path& directory, const Scene& scene,
             const SamplerOptions& sampler, Warnings& warnings) {
  StageRecord& old = checkpoint.stages.front();
  const Axes& axes = scene.parameters.free();
  const std::vector<Candidate> evaluations = candidates_in(old.journal);
  if (!evaluations.empty() && evaluations.front().point.size() != axes.size()) {
    refuse((directory / "checkpoint.h5").string(), ": it searched ",
           evaluations.front().point.size(), " parameters, and the config now has ", axes.size(),
           "; start afresh with --overwrite");
  }
  const std::optional<Axes> order =
      has_one_order(axes) ? axes
                          : read_if_whole(directory / "result.h5", [&](const Hdf5File& file) {
                              return order_in_result(file, axes, evaluations);
                            });
  old.axes = order.value_or(axes);
  // Nothing records which source came first, and so which redshift the angles referred to.
  const bool has_one_redshift = std::ranges::all_of(
      scene.sources, [](const SourcePlane& source) { return source.deflection_scale == 1; });

  Inheritance& inherited = checkpoint.inheritance.emplace(Inheritance{old.axes});
  inherited.lenses =
      best_lenses(old.journal, Reordering(axes, old.axes)(scene.parameters.domain()));
  inherited.is_certain = order && has_one_redshift;
  inherited.replaces_swarm = inherited.is_certain && !inherited.lenses.empty() &&
                             std::ranges::any_of(old.journal, is_after_swarm);
  if (!inherited.is_certain) {
    warnings.push_back(
        text("the checkpoint is of version ", checkpoint.format_version,
             ", which does not record the order of the config's sections, so the "
             "swarm runs again, with its best lenses added",
             order ? "" : "; its evaluations are named as if the order were today's"));
  } else if (!inherited.replaces_swarm) {
    warnings.push_back(text("the checkpoint is of version ", checkpoint.format_version,
                            " and stopped before its swarm had finished, so the swarm runs again, "
                            "with its best lenses added"));
  }
  migrate_chains(checkpoint, directory, scene, sampler, warnings);
}

}  // namespace lenstile

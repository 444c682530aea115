#include "io/migration.hpp"

#include <set>

#include "core/tuning.hpp"
#include "likelihood/term.hpp"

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
          return domain.distance(known.point, point) < tuning.grid.twins;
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

void migrate_chains(Checkpoint& checkpoint, const Resumption& run, Warnings& warnings) {
  const StageRecord& old = checkpoint.stages.front();
  const std::vector<Candidate>& lenses = checkpoint.inheritance->lenses;
  const auto steps =
      static_cast<std::size_t>(std::ranges::count(old.journal, "sample", &Record::stage));
  if (steps == 0 || lenses.empty()) {
    return;
  }
  const Parameters& parameters = run.scene.parameters;
  ChainRecord chains =
      decode_chains(old.journal, Reordering(parameters.free(), old.axes)(parameters.domain()),
                    lenses.front().point, run.sampler);
  if (steps_of(chains.history) < steps) {
    std::vector<Chain> filed = read_if_whole(run.directory / "chain.h5", [&](const Hdf5File& file) {
      return chains_in_file(file, old, run.sampler.burn);
    });
    if (steps_of(filed) > steps_of(chains.history)) {
      chains.history = std::move(filed);
      chains.burn = run.sampler.burn;
    } else {
      warnings.push_back(text("only ", steps_of(chains.history), " of the ", steps,
                              " steps of the checkpoint's chains can be recovered, as if the "
                              "config's sections had been reordered"));
    }
  }
  if (steps_of(chains.history) > 0) {
    chains.axes = old.axes;
    checkpoint.chains = std::move(chains);
  }
}

Checkpoint from_one_journal(const Hdf5File& stored, int version, const Resumption& run,
                            Warnings& warnings) {
  const fs::path& directory = run.directory;
  const Scene& scene = run.scene;
  Checkpoint checkpoint;
  checkpoint.fingerprint = read_fingerprint(stored);
  checkpoint.fingerprint[order_entry] = run.fingerprint.at(order_entry);
  require_same_inputs(checkpoint.fingerprint, run.fingerprint);
  checkpoint.groups = {stored.attribute("group_size"),
                       stored.attribute(version < 2 ? "group_size" : "polish_group_size")};
  checkpoint.stages.push_back({.name = text("version ", version),
                               .journal = read_journal(stored, "journal"),
                               .is_retired = true});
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
        text("the checkpoint is of version ", version,
             ", which does not record the order of the config's sections, so the "
             "swarm runs again, with its best lenses added",
             order ? "" : "; its evaluations are named as if the order were today's"));
  } else if (!inherited.replaces_swarm) {
    warnings.push_back(text("the checkpoint is of version ", version,
                            " and stopped before its swarm had finished, so the swarm runs again, "
                            "with its best lenses added"));
  }
  migrate_chains(checkpoint, run, warnings);
  return checkpoint;
}

}  // namespace

Checkpoint migrate(const Hdf5File& file, const Resumption& run, Warnings& warnings) {
  const int version = file.attribute("format_version");
  if (version < 3) {
    return from_one_journal(file, version, run, warnings);
  }
  Checkpoint checkpoint = read_checkpoint(file);
  // A galaxy's state had a field that is not read now, and that the next stage's hash covered.
  std::string start;
  for (StageRecord& stage : checkpoint.stages) {
    if (!stage.is_retired && run.scene.has_gridless_source()) {
      stage.start = start.empty() ? stage.start : start;
      start = stage.end ? hash_of(*stage.end, stage.axes) : "";
      if (stage.name == "rivals" && stage.end && checkpoint.chains) {
        checkpoint.chains->start = start;
      }
    }
  }
  // Such a search had other rules. Its finished stages stand, as for any other program's.
  if (file.attribute("search_version") == 1) {
    for (StageRecord& stage : checkpoint.stages) {
      stage.program = "search version 1";
    }
    if (checkpoint.chains) {
      checkpoint.chains->program = "search version 1";
    }
  }
  return checkpoint;
}

}  // namespace lenstile

#include "io/checkpoint.hpp"

#include "io/migration.hpp"
#include "io/output_directory.hpp"

namespace lenstile {
namespace {

void write_axes(Hdf5File& file, const std::string& group, const Axes& axes) {
  Words names;
  Matrix ranges(3, 0);
  for (const FreeParameter& axis : axes) {
    names.push_back(axis.name);
    ranges.append_column(Vector{axis.low, axis.high, axis.logarithmic ? 1.0 : 0.0});
    if (!axis.quantiles.empty()) {
      file.write(text(group, "/quantiles_", ranges.columns - 1), axis.quantiles);
    }
  }
  file.write(group + "/parameters", names);
  file.write(group + "/ranges", ranges);
}

Axes read_axes(const Hdf5File& file, const std::string& group) {
  Pieces ranges(file.numbers(group + "/ranges"));
  Axes axes;
  for (const std::string& name : file.words(group + "/parameters")) {
    const Vector range = ranges.take(3);
    const std::string quantiles = text(group, "/quantiles_", axes.size());
    axes.push_back({name, range[0], range[1], range[2] != 0, false,
                    file.has(quantiles) ? file.numbers(quantiles) : Vector()});
  }
  return axes;
}

std::size_t numbers_in(const Journal& journal) {
  std::size_t count = 0;
  for (const Record& record : journal) {
    count += record.question.size() + record.answer.size();
  }
  return count;
}

std::size_t numbers_in(const std::vector<Chain>& history) {
  return history.empty() || history.front().empty()
             ? 0
             : history.size() * history.front().size() * (history.front().front().point.size() + 1);
}

void write_journal(Hdf5File& file, const std::string& group, const Journal& journal) {
  Words stages;
  Matrix shapes(3, 0);
  std::vector<ConstValues> numbers;
  for (const auto& [stage, is_batch, question, answer] : journal) {
    stages.push_back(stage);
    shapes.append_column(Vector{is_batch ? 1.0 : 0.0, static_cast<double>(question.size()),
                                static_cast<double>(answer.size())});
    numbers.emplace_back(question);
    numbers.emplace_back(answer);
  }
  file.write(group + "/stages", stages);
  file.write(group + "/shapes", shapes);
  file.write_joined(group + "/numbers", numbers);
}

void write_stage(Hdf5File& file, const std::string& group, const StageRecord& stage) {
  file.write(group + "/labels", Words{stage.name, stage.start, stage.program});
  file.write(group + "/settings",
             Vector{static_cast<double>(stage.generations), static_cast<double>(stage.group_size),
                    stage.is_retired ? 1.0 : 0.0});
  write_axes(file, group, stage.axes);
  write_journal(file, group + "/journal", stage.journal);
  if (stage.end) {
    write_state(file, group + "/state", *stage.end, stage.axes);
  }
}

StageRecord read_stage(const Hdf5File& file, const std::string& group) {
  const Words labels = file.words(group + "/labels");
  const Vector settings = file.numbers(group + "/settings");
  StageRecord stage{.name = labels.at(0),
                    .start = labels.at(1),
                    .generations = static_cast<int>(settings.at(0)),
                    .program = labels.at(2),
                    .group_size = static_cast<int>(settings.at(1)),
                    .axes = read_axes(file, group),
                    .journal = read_journal(file, group + "/journal"),
                    .is_retired = settings.at(2) != 0};
  if (file.has(group + "/state")) {
    stage.end = read_state(file, group + "/state");
  }
  return stage;
}

void write_history(Hdf5File& file, const ChainRecord& chains) {
  write_stage(file, "chains", chains);
  std::vector<ConstValues> points;
  Vector values;
  for (const Chain& chain : chains.history) {
    for (const Candidate& sample : chain) {
      points.emplace_back(sample.point);
      values.push_back(sample.value);
    }
  }
  file.set_attribute("chains", static_cast<int>(chains.history.size()));
  file.set_attribute("burn", chains.burn);
  file.write_joined("chains/points", points);
  file.write("chains/values", values);
}

ChainRecord read_history(const Hdf5File& file) {
  ChainRecord chains{read_stage(file, "chains"), file.attribute("burn")};
  chains.history.resize(file.attribute("chains"));
  const Record all{"", true, file.numbers("chains/points"), file.numbers("chains/values")};
  for (std::size_t i = 0; i < all.answer.size(); ++i) {
    const ConstValues point = point_in(all, i);
    chains.history.at(i * chains.history.size() / all.answer.size())
        .push_back({Vector(point.begin(), point.end()), all.answer[i]});
  }
  return chains;
}

void write_inheritance(Hdf5File& file, const Inheritance& inherited) {
  file.set_attribute("inherited_is_certain", inherited.is_certain ? 1 : 0);
  file.set_attribute("inherited_replaces_swarm", inherited.replaces_swarm ? 1 : 0);
  write_axes(file, "inherited", inherited.axes);
  write_state(file, "inherited/state", {.basins = inherited.lenses}, inherited.axes);
}

Inheritance read_inheritance(const Hdf5File& file) {
  return {read_axes(file, "inherited"), read_state(file, "inherited/state").basins,
          file.attribute("inherited_is_certain") != 0,
          file.attribute("inherited_replaces_swarm") != 0};
}

std::string image_of(const Checkpoint& checkpoint) {
  std::size_t numbers = checkpoint.chains ? numbers_in(checkpoint.chains->history) : 0;
  for (const StageRecord* stage : checkpoint.records()) {
    numbers += numbers_in(stage->journal);
  }
  Hdf5File file = Hdf5File::in_memory(numbers);
  file.set_attribute("format_version", checkpoint_version);
  file.set_attribute("group_size", checkpoint.groups.swarm);
  file.set_attribute("polish_group_size", checkpoint.groups.polish);
  if (!checkpoint.permit.empty()) {
    file.write("permit", Words{checkpoint.permit});
  }
  Words keys;
  Words values;
  for (const auto& [key, value] : checkpoint.fingerprint) {
    keys.push_back(key);
    values.push_back(value);
  }
  file.write("fingerprint/keys", keys);
  file.write("fingerprint/values", values);
  int count = 0;
  for (const StageRecord& stage : checkpoint.stages) {
    write_stage(file, text("stages/", count++), stage);
  }
  file.set_attribute("stages", count);
  if (checkpoint.chains) {
    write_history(file, *checkpoint.chains);
  }
  if (checkpoint.inheritance) {
    write_inheritance(file, *checkpoint.inheritance);
  }
  return file.image();
}

}  // namespace

Journal read_journal(const Hdf5File& file, const std::string& group) {
  Pieces shapes(file.numbers(group + "/shapes"));
  Pieces numbers(file.numbers(group + "/numbers"));
  Journal journal;
  for (const std::string& stage : file.words(group + "/stages")) {
    const Vector shape = shapes.take(3);
    journal.push_back({stage, shape[0] != 0, numbers.take(shape[1]), numbers.take(shape[2])});
  }
  return journal;
}

Fingerprint read_fingerprint(const Hdf5File& file) {
  const Words values = file.words("fingerprint/values");
  Fingerprint fingerprint;
  for (const std::string& key : file.words("fingerprint/keys")) {
    fingerprint.emplace(key, values.at(fingerprint.size()));
  }
  return fingerprint;
}

Checkpoint read_checkpoint(const Hdf5File& file) {
  Checkpoint checkpoint;
  checkpoint.fingerprint = read_fingerprint(file);
  checkpoint.permit = file.has("permit") ? file.words("permit").at(0) : "";
  checkpoint.groups = {file.attribute("group_size"), file.attribute("polish_group_size")};
  for (int i = 0; i < file.attribute("stages"); ++i) {
    checkpoint.stages.push_back(read_stage(file, text("stages/", i)));
  }
  if (file.has("chains")) {
    checkpoint.chains = read_history(file);
  }
  if (file.has("inherited")) {
    checkpoint.inheritance = read_inheritance(file);
  }
  return checkpoint;
}

std::optional<fs::path> find_checkpoint(const fs::path& directory) {
  for (const char* name : checkpoint_names) {
    if (fs::exists(fs::symlink_status(directory / name))) {
      return directory / name;
    }
  }
  return std::nullopt;
}

bool has_whole_checkpoint(const fs::path& directory) {
  return std::ranges::any_of(checkpoint_names, [&](const char* name) {
    try {
      return fs::is_regular_file(directory / name) &&
             Hdf5File::open(directory / name).has("fingerprint");
    } catch (const std::exception&) {
      return false;
    }
  });
}

void save_checkpoint(const fs::path& directory, const Checkpoint& checkpoint, bool is_same_search) {
  const fs::path fresh = directory / ".checkpoint.h5.partial";
  write_durably(fresh, image_of(checkpoint));
  // A link, so that checkpoint.h5 exists at every moment; without links the previous one stands in.
  std::error_code no_link;
  fs::remove(directory / checkpoint_names[1], no_link);
  if (is_same_search) {
    fs::create_hard_link(directory / checkpoint_names[0], directory / checkpoint_names[1], no_link);
  }
  if (is_same_search && no_link) {
    fs::rename(directory / checkpoint_names[0], directory / checkpoint_names[1], no_link);
  }
  fs::rename(fresh, directory / checkpoint_names[0]);
  sync_directory(directory);
}

void broadcast(const Communicator& comm, Checkpoint& checkpoint) {
  std::string image;
  comm.on_root([&] { image = image_of(checkpoint); });
  comm.broadcast(image);
  comm.agree([&] { checkpoint = read_checkpoint(Hdf5File::from_image(std::move(image))); });
}

Checkpoint load_checkpoint(const Resumption& run, Warnings& warnings) {
  Words damage;
  for (const char* name : checkpoint_names) {
    const fs::path path = run.directory / name;
    try {
      if (!fs::exists(path)) {
        continue;
      }
      const Hdf5File file = Hdf5File::open(path);
      const int version = file.attribute("format_version");
      if (version < 1 || version > checkpoint_version) {
        refuse(path.string(), ": its format_version is ", version,
               ", and this lenstile knows 1 to ", checkpoint_version,
               "; use the lenstile that wrote it, or start afresh with --overwrite");
      }
      Checkpoint checkpoint =
          version == checkpoint_version ? read_checkpoint(file) : migrate(file, run, warnings);
      require_same_inputs(checkpoint.fingerprint, run.fingerprint);
      if (!damage.empty()) {
        warnings.push_back(text(damage.front(), ", so the run goes on from ", name));
      }
      return checkpoint;
    } catch (const InputError&) {
      throw;
    } catch (const std::exception& error) {
      damage.push_back(text(path.string(), " is damaged (", error.what(), ")"));
    }
  }
  refuse(joined(damage, ", and "),
         "; no whole checkpoint is left, so start afresh with --overwrite");
}

}  // namespace lenstile

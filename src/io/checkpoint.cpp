#include "io/checkpoint.hpp"

#include <array>
#include <boost/crc.hpp>
#include <fstream>

#include "formats/fits.hpp"
#include "formats/hdf5.hpp"
#include "io/output_directory.hpp"

namespace lenstile {
namespace {

constexpr int format_version = 2;
constexpr std::array names{"checkpoint.h5", "checkpoint.previous.h5"};

/// These may change between runs: they say how long to go on and where, or belong to simulate.
bool is_free_to_change(const std::string& key) {
  static const Words exact_keys = split(
      "search.generations search.time_limit search.checkpoint_interval search.group_size "
      "search.polish_group_size image.seed image.size");
  const bool simulated_source =
      key.starts_with("source.") && (key.ends_with(".file") || key.ends_with(".truth"));
  return key.starts_with("output.") || key.starts_with("sample.") || simulated_source ||
         std::ranges::count(exact_keys, key) > 0;
}

std::string checksum_of(const fs::path& written) {
  const auto [path, extension] = FitsName::of(written);
  boost::crc_32_type crc;
  std::ifstream file(path, std::ios::binary);
  for (std::array<char, 1 << 16> chunk{}; file.read(chunk.data(), chunk.size()).gcount() > 0;) {
    crc.process_bytes(chunk.data(), file.gcount());
  }
  return text("data with checksum ", std::hex, crc.checksum(),
              extension.empty() ? "" : " in extension ", lower(extension));
}

/// Spacing, case and the spelling of numbers make no difference.
std::string canonical(const std::string& value) {
  Words words = split(lower(value), " \t,()");
  for (std::string& word : words) {
    word = to_number(word) ? exact(*to_number(word)) : word;
  }
  return joined(words, " ");
}

Checkpoint read(const fs::path& path) {
  const Hdf5File file = Hdf5File::open(path);
  const int version = file.attribute("format_version");
  if (version > format_version) {
    refuse(path.string(), ": it has format version ", version,
           ", from a newer lenstile; this one reads up to ", format_version);
  }
  const GroupSizes groups{file.attribute("group_size"),
                          file.attribute(version < 2 ? "group_size" : "polish_group_size")};
  Checkpoint checkpoint{{}, groups, version < 2 ? 1 : file.attribute("search_version"), {}};
  const Words keys = file.words("fingerprint/keys");
  const Words values = file.words("fingerprint/values");
  for (std::size_t i = 0; i < keys.size(); ++i) {
    checkpoint.fingerprint[keys[i]] = values.at(i);
  }

  const Vector shapes = file.numbers("journal/shapes");
  const Vector numbers = file.numbers("journal/numbers");
  ConstValues rest = numbers;
  const auto take = [&](double count) {
    if (!(count >= 0 && count <= static_cast<double>(rest.size()))) {
      throw std::runtime_error("its journal is cut short");
    }
    const ConstValues taken = rest.first(static_cast<std::size_t>(count));
    rest = rest.subspan(taken.size());
    return Vector(taken.begin(), taken.end());
  };
  for (const std::string& stage : file.words("journal/stages")) {
    const std::size_t row = 3 * checkpoint.journal.size();
    checkpoint.journal.push_back(
        {stage, shapes.at(row) != 0, take(shapes.at(row + 1)), take(shapes.at(row + 2))});
  }
  return checkpoint;
}

}  // namespace

Fingerprint fingerprint_of(const Config& config) {
  Fingerprint fingerprint;
  for (const auto& [key, setting] : config.settings()) {
    const Key* known = find_key(key);
    if (is_free_to_change(key) ||
        (known != nullptr && canonical(setting.value) == canonical(std::string(known->fallback)))) {
      continue;
    }
    if (setting.array) {
      boost::crc_32_type crc;
      crc.process_bytes(setting.array->values.data(),
                        sizeof(double) * setting.array->values.size());
      fingerprint[key] = text("an array with checksum ", std::hex, crc.checksum());
    } else {
      fingerprint[key] =
          config.names_file(key) ? checksum_of(config.path(key)) : canonical(setting.value);
    }
    if (key.ends_with(".model") && lower(setting.value) == "lenstool") {
      const std::string file_key = key.substr(0, key.rfind('.')) + ".file";
      for (const std::string& line : read_lines(config.path(file_key), limits::table_bytes)) {
        if (const Words words = split(line); words.size() > 2 && lower(words[0]) == "filein") {
          fingerprint[file_key + " (its catalogue)"] +=
              checksum_of(config.path(file_key).parent_path() / words[2]);
        }
      }
    }
  }
  return fingerprint;
}

bool has_checkpoint(const fs::path& directory) {
  return std::ranges::any_of(names, [&](const char* name) { return fs::exists(directory / name); });
}

void save_checkpoint(const fs::path& directory, const Checkpoint& checkpoint,
                     std::span<const Record> journal) {
  Hdf5File file = Hdf5File::in_memory();
  file.set_attribute("format_version", format_version);
  file.set_attribute("group_size", checkpoint.groups.swarm);
  file.set_attribute("polish_group_size", checkpoint.groups.polish);
  file.set_attribute("search_version", checkpoint.search_version);
  Words keys;
  Words values;
  for (const auto& [key, value] : checkpoint.fingerprint) {
    keys.push_back(key);
    values.push_back(value);
  }
  file.write("fingerprint/keys", keys);
  file.write("fingerprint/values", values);
  Words stages;
  Matrix shapes(3, 0);
  Vector numbers;
  for (const auto& [stage, is_batch, question, answer] : journal) {
    stages.push_back(stage);
    shapes.append_column(Vector{is_batch ? 1.0 : 0.0, static_cast<double>(question.size()),
                                static_cast<double>(answer.size())});
    numbers.insert(numbers.end(), question.begin(), question.end());
    numbers.insert(numbers.end(), answer.begin(), answer.end());
  }
  file.write("journal/stages", stages);
  file.write("journal/shapes", shapes);
  file.write("journal/numbers", numbers);

  const fs::path fresh = directory / ".checkpoint.h5.partial";
  write_durably(fresh, file.image());
  // A link, so that checkpoint.h5 exists at every moment; without links the previous one stands in.
  std::error_code no_link;
  fs::remove(directory / names[1], no_link);
  fs::create_hard_link(directory / names[0], directory / names[1], no_link);
  if (no_link) {
    fs::rename(directory / names[0], directory / names[1], no_link);
  }
  fs::rename(fresh, directory / names[0]);
  sync_directory(directory);
}

Checkpoint load_checkpoint(const fs::path& directory, Warnings& warnings) {
  Words damage;
  for (const char* name : names) {
    const fs::path path = directory / name;
    try {
      if (!fs::exists(path)) {
        continue;
      }
      Checkpoint checkpoint = read(path);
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

void require_same_inputs(const Fingerprint& stored, const Fingerprint& now) {
  const auto value_in = [](const Fingerprint& fingerprint, const std::string& key) {
    return fingerprint.contains(key) ? fingerprint.at(key) : "its default";
  };
  for (const Fingerprint* side : {&now, &stored}) {
    for (const auto& [key, unused] : *side) {
      if (value_in(stored, key) != value_in(now, key)) {
        refuse(key, ": it has changed since the checkpoint, from ", value_in(stored, key), " to ",
               value_in(now, key), "; change it back, or start afresh with --overwrite");
      }
    }
  }
}

}  // namespace lenstile

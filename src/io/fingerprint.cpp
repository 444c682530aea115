#include "io/fingerprint.hpp"

#include <array>
#include <boost/crc.hpp>
#include <fstream>
#include <iomanip>

#include "data/exposures.hpp"
#include "formats/fits.hpp"
#include "io/geometry.hpp"
#include "io/ledger.hpp"
#include "likelihood/scene_planes.hpp"

namespace lenstile {
namespace {

/// These may change between runs: they say how long to go on and where, or belong to simulate.
bool is_free_to_change(const std::string& key) {
  static const Words exact_keys = split(
      "search.generations search.time_limit search.checkpoint_interval search.group_size "
      "search.polish_group_size image.seed image.size");
  const bool simulated_source =
      key.starts_with("source.") && (key.ends_with(".file") || key.ends_with(".truth"));
  const Key* known = find_key(key);
  return key.starts_with("output.") || key.starts_with("sample.") || key.starts_with("maps.") ||
         key.starts_with("predict.") || key.starts_with("scan.") || simulated_source ||
         std::ranges::count(exact_keys, known != nullptr ? known->name : key) > 0;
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

void add_files_named_by_lenstool(const Config& config, const std::string& section,
                                 Fingerprint& fingerprint) {
  const std::string key = section + ".file";
  const fs::path file = config.path(key);
  const bool constrains =
      config.given(section + ".constraints") && config.flag(section + ".constraints");
  for (const std::string& line : read_lines(file, limits::table_bytes)) {
    const Words words = split(line);
    const std::string keyword = words.size() > 2 ? lower(words[0]) : "";
    if (keyword == "filein" || (keyword == "multfile" && constrains)) {
      fingerprint[key + (keyword == "filein" ? " (its catalogue)" : " (its images)")] +=
          checksum_of(file.parent_path() / words[2]);
    }
  }
}

/// The first source sets the reference redshift, and the first lens the plane and perhaps the
/// frame. This is what comes of that, so that any order with the same meaning passes.
std::string effects_of_order(const Job& job) {
  const Scene& scene = job.scene;
  Words effects{text("reference redshift ", job.geometry->reference_redshift)};
  if (const ModelFrame& frame = job.geometry->frame; frame.on_sky()) {
    const auto [ra, dec] = frame.sky_of({});
    effects.push_back(text("frame ", std::setprecision(10), ra, ' ', dec));
  }
  for (const SourcePlane& source : scene.sources) {
    effects.push_back(text(source.section, ' ', source.deflection_scale));
  }
  for (const LensComponent& lens : scene.lenses) {
    if (lens.distance_ratio != 1) {
      effects.push_back(text(lens.section, ' ', lens.distance_ratio));
    }
  }
  if (has_several_planes(scene)) {
    effects.push_back(text(scene.planes->size(), " planes"));
  }
  for (const Exposure& exposure : scene.exposures) {
    if (lists_exposures(scene)) {
      effects.push_back(text(exposure.section, ' ', exposure.number));
    }
  }
  std::ranges::sort(effects);
  return joined(effects, ", ");
}

constexpr const char* planes_key = "cosmology.planes";

/// In a fingerprint the absence of this key means one plane, or as many as a Lenstool job has.
Fingerprint with_planes_stated(Fingerprint fingerprint, const Config& config, const Job& job) {
  const bool is_lenstool_job = std::ranges::any_of(
      config.sections("lens"),
      [&](const std::string& section) { return config.flag(section + ".constraints"); });
  if (config.given(planes_key) && !config.flag(planes_key)) {
    fingerprint.erase(planes_key);
  } else if (has_several_planes(job.scene) && !is_lenstool_job) {
    fingerprint.try_emplace(planes_key, "yes");
  }
  return fingerprint;
}

/// A stored one may spell out that there is one plane.
Fingerprint without_refusal_of_planes(Fingerprint fingerprint) {
  std::erase_if(fingerprint, [](const auto& entry) {
    return entry.first == planes_key &&
           std::ranges::count(split("no false off 0"), entry.second) > 0;
  });
  return fingerprint;
}

}  // namespace

Fingerprint fingerprint_of(const Config& config, const Job& job) {
  Fingerprint fingerprint{{order_entry, effects_of_order(job)}};
  for (const auto& [key, setting] : config.settings()) {
    const Key* known = find_key(key);
    if (is_free_to_change(key) || (key.ends_with(".units") && lower(setting.value) == "arcsec") ||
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
      add_files_named_by_lenstool(config, key.substr(0, key.rfind('.')), fingerprint);
    }
  }
  return with_planes_stated(std::move(fingerprint), config, job);
}

std::string hash_of(const Fingerprint& fingerprint) {
  std::string lines;
  for (const auto& [key, value] : fingerprint) {
    lines += text(key, '=', value, '\n');
  }
  return quick_checksum(lines);
}

Fingerprint whole_fingerprint_of(const Config& config, const Job& job, const Words& input_keys) {
  // Only a cut-out of a mosaic is ever read, so its time stands in for its contents.
  constexpr std::uintmax_t mosaic_bytes = 1U << 28U;
  Fingerprint fingerprint{{order_entry, effects_of_order(job)}};
  for (const std::string& key : input_keys) {
    const Config::Setting& setting = config.settings().at(key);
    if (setting.array) {
      const Vector& values = setting.array->values;
      fingerprint[key] = quick_checksum(
          {reinterpret_cast<const char*>(values.data()), sizeof(double) * values.size()});
    } else if (config.names_file(key)) {
      const auto [file, extension] = FitsName::of(config.path(key));
      std::error_code missing;
      const bool is_mosaic = fs::file_size(file, missing) > mosaic_bytes && !missing;
      fingerprint[key] =
          extension + ' ' +
          (is_mosaic ? text(file, fs::last_write_time(file).time_since_epoch().count())
                     : quick_checksum_of_file(file));
    } else {
      fingerprint[key] = canonical(setting.value);
    }
    if (key.ends_with(".model") && lower(setting.value) == "lenstool") {
      add_files_named_by_lenstool(config, key.substr(0, key.rfind('.')), fingerprint);
    }
  }
  return fingerprint;
}

void require_same_inputs(const Fingerprint& as_stored, const Fingerprint& now) {
  const Fingerprint stored = without_refusal_of_planes(as_stored);
  if (now.contains(planes_key) && !stored.contains(planes_key)) {
    refuse(planes_key,
           ": it has changed since the checkpoint, which was made without it; give "
           "cosmology.planes = no, or start afresh with --overwrite in place of --resume");
  }
  const auto value_in = [](const Fingerprint& fingerprint, const std::string& key) {
    return fingerprint.contains(key) ? fingerprint.at(key) : "its default";
  };
  for (const Fingerprint* side : {&now, &stored}) {
    for (const auto& [key, unused] : *side) {
      if (key != order_entry && value_in(stored, key) != value_in(now, key)) {
        refuse(key, ": it has changed since the checkpoint, from ", value_in(stored, key), " to ",
               value_in(now, key),
               "; change it back, or start afresh with --overwrite in place of --resume");
      }
    }
  }
  if (value_in(stored, order_entry) != value_in(now, order_entry)) {
    refuse(order_entry,
           " has changed the model since the checkpoint, because the first source sets the "
           "reference redshift, the first lens the plane and the first image the frame; change it "
           "back, or start afresh with --overwrite in place of --resume");
  }
}

}  // namespace lenstile

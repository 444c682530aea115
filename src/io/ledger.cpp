#include "io/ledger.hpp"

#include <bit>
#include <boost/archive/iterators/base64_from_binary.hpp>
#include <boost/archive/iterators/transform_width.hpp>
#include <cstring>
#include <fstream>
#include <nlohmann/json.hpp>

#include "io/checkpoint.hpp"
#include "io/maps.hpp"
#include "io/results.hpp"

namespace lenstile {
namespace {

constexpr int ledger_version = 1;
constexpr const char* ledger_name = ".outputs.json";

/// Takes eight bytes a step, since results can be gigabytes. A change to any one word always shows.
std::uint64_t stirred(std::uint64_t sum, std::string_view bytes) {
  for (std::size_t at = 0; at < bytes.size(); at += sizeof(sum)) {
    std::uint64_t word = 0;
    if (at + sizeof(word) <= bytes.size()) {
      std::memcpy(&word, &bytes[at], sizeof(word));
    } else {
      std::memcpy(&word, &bytes[at], bytes.size() - at);
    }
    sum = std::rotl((sum ^ word) * 0x9E3779B97F4A7C15, 29);
  }
  return sum + bytes.size();
}

/// A pipe would never answer, so only a regular file is opened.
std::ifstream open_if_regular(const fs::path& file) {
  std::error_code ignored;
  return std::ifstream(fs::is_regular_file(file, ignored) ? file : fs::path(), std::ios::binary);
}

std::string start_of_file(const fs::path& file, std::size_t most = 1U << 26U) {
  std::error_code missing;
  const std::size_t size = fs::file_size(file, missing);
  std::string bytes(missing ? 0 : std::min(size, most), '\0');
  open_if_regular(file).read(bytes.data(), std::ssize(bytes));
  return bytes;
}

bool mentions(std::string_view bytes, std::string_view mark) {
  return bytes.find(mark) != std::string_view::npos;
}

/// A chain's text files have no room for a mark, so they must say what chain.h5 beside them does.
bool repeats_chain_file(const fs::path& file, const std::string& start) {
  const Hdf5File chain = Hdf5File::open(file.parent_path() / "chain.h5");
  const Words lines = split(start, "\n");
  if (file.extension() == ".txt") {
    const Vector known = chain.numbers("log_posterior");
    const Words first = split(lines.at(0));
    return first.size() == 2 + chain.words("names").size() &&
           std::ranges::count(known, -to_number(first[1]).value()) > 0;
  }
  return std::ranges::equal(lines, chain.words("names"),
                            [&](const std::string& line, const std::string& name) {
                              return (file.extension() == ".ranges" ? split(line).at(0) : line) ==
                                     replaced(name, " ", "_");
                            });
}

bool carries_our_mark(const fs::path& file) try {
  const std::string start = start_of_file(file, 1U << 20U);
  const fs::path kind = file.extension();
  if (kind == ".h5") {
    const Hdf5File opened = Hdf5File::open(file);
    return (opened.has("evaluations") && opened.has("evaluations/objective")) ||
           opened.attribute("format_version") > 0;
  }
  return kind == ".fits" ? mentions(start, "LTFORMAT=")
         : kind == ".par" || kind == ".reg"
             ? start.starts_with(kind == ".par" ? "# Written by lenstile" : regions_heading)
         : kind == ".ini" ? mentions(start, "[output]\ndirectory = ") && mentions(start, "/best\n")
                          : repeats_chain_file(file, start);
} catch (const std::exception&) {
  return false;
}

/// All that a family of commands could have written, for the images and sources of a summary.
Words possible_files(const std::string& family, const nlohmann::json& summary,
                     const fs::path& directory) {
  static const std::map<std::string, std::string> plain{
      {"simulate", "image.fits noiseless.fits psf.fits source_true.fits"},
      {"psf", "psf.fits result.h5"},
      {"trace",
       "alpha_x.fits alpha_y.fits kappa.fits magnification.fits gamma1.fits gamma2.fits "
       "potential.fits critical_curves.reg caustics.reg"},
      {"invert", "model.fits residual.fits light.fits source.fits source_sigma.fits result.h5"}};
  Words names = split(plain.at(family == "fit" ? "invert" : family));
  const nlohmann::json images = summary.value("images", nlohmann::json::object());
  const nlohmann::json sources = summary.value("sources", nlohmann::json::object());
  if (family != "trace" && mentions(summary.dump(), "\"predictions_error\"")) {
    names.emplace_back("psf.fits");
  }
  for (const fs::path name : Words(names)) {
    const std::string stem = name.stem().string();
    for (const auto& part : (stem.starts_with("source") ? sources : images).items()) {
      names.push_back(stem.starts_with("source") ? source_file_name(stem, part.key())
                                                 : text(stem, '_', part.key(), ".fits"));
    }
  }
  if (family == "fit") {
    std::ranges::move(split("best.ini best.par missing_mass.h5 scan.fits scan_limit.fits"),
                      std::back_inserter(names));
    std::ranges::move(sample_file_names(directory), std::back_inserter(names));
  }
  return names;
}

std::vector<StoredRun> recognised_runs(const fs::path& directory) {
  auto summary = nlohmann::json::parse(start_of_file(directory / "summary.json"), nullptr, false);
  const bool is_ours = summary.contains("format_version") && summary.contains("ranks") &&
                       summary.contains("command") && summary["command"].is_string();
  summary = is_ours ? summary : nlohmann::json::object();
  const std::string last = family_of(summary.value("command", ""));
  const bool has_fit = has_whole_checkpoint(directory);

  std::vector<StoredRun> runs;
  // Two families may use one name, and the first to claim it has it.
  for (const std::string family : {"simulate", "psf", "invert", "fit", "trace"}) {
    const bool has_run = family == last || (family == "fit" && has_fit) ||
                         (family == "simulate" && carries_our_mark(directory / "noiseless.fits")) ||
                         (family == "trace" && carries_our_mark(directory / "alpha_x.fits"));
    if (!has_run) {
      continue;
    }
    StoredRun& run = runs.emplace_back(StoredRun{family});
    if (family == last) {
      run.files["summary.json"] = quick_checksum_of_file(directory / "summary.json");
    }
    for (const std::string& name : possible_files(family, summary, directory)) {
      const auto has_it = [&](const StoredRun& other) { return other.files.contains(name); };
      if (std::ranges::none_of(runs, has_it) && carries_our_mark(directory / name)) {
        run.files[name] = quick_checksum_of_file(directory / name);
      }
    }
  }
  return runs;
}

std::optional<std::vector<StoredRun>> listed_runs(const fs::path& directory) {
  try {
    const auto ledger = nlohmann::json::parse(start_of_file(directory / ledger_name));
    if (ledger.at("format_version") != ledger_version) {
      refuse((directory / ledger_name).string(),
             " is from a newer lenstile; use that one, or name another output.directory");
    }
    std::vector<StoredRun> runs;
    for (const auto& entry : ledger.at("runs")) {
      StoredRun& run = runs.emplace_back(StoredRun{entry.at("family"), entry.at("inputs")});
      for (const auto& file : entry.at("files").items()) {
        if (const fs::path name = file.key();
            !name.has_parent_path() && file.value() == quick_checksum_of_file(directory / name)) {
          run.files[name] = file.value();
        }
      }
    }
    return runs;
  } catch (const nlohmann::json::exception&) {
    return std::nullopt;
  }
}

}  // namespace

std::string family_of(const std::string& command) {
  return command == "sample" || command == "scan" || command == "predict" ? "fit" : command;
}

std::string quick_checksum(std::string_view bytes) { return text(std::hex, stirred(1, bytes)); }

std::string quick_checksum_of_file(const fs::path& file) {
  std::ifstream in = open_if_regular(file);
  std::uint64_t sum = 1;
  for (std::string chunk(1U << 16U, '\0'); in.read(chunk.data(), std::ssize(chunk)).gcount() > 0;) {
    sum = stirred(sum, {chunk.data(), static_cast<std::size_t>(in.gcount())});
  }
  return in.is_open() ? text(std::hex, sum) : "";
}

std::vector<StoredRun> stored_runs(const fs::path& directory) {
  std::optional<std::vector<StoredRun>> listed = listed_runs(directory);
  std::vector<StoredRun> runs = listed ? std::move(*listed) : recognised_runs(directory);
  std::erase_if(runs, [](const StoredRun& run) { return run.files.empty(); });
  return runs;
}

void write_ledger(const fs::path& directory, const std::vector<StoredRun>& runs) {
  if (runs.empty()) {
    fs::remove(directory / ledger_name);
    return;
  }
  nlohmann::json ledger{{"format_version", ledger_version}};
  for (const auto& [family, inputs, files] : runs) {
    ledger["runs"].push_back({{"family", family}, {"inputs", inputs}, {"files", files}});
  }
  const fs::path fresh = directory / text(ledger_name, ".partial");
  write_durably(fresh, ledger.dump(2, ' ', false, nlohmann::json::error_handler_t::replace));
  fs::rename(fresh, directory / ledger_name);
}

Words stored_plots(const fs::path& directory) {
  namespace stream = boost::archive::iterators;
  using Base64 = stream::base64_from_binary<stream::transform_width<const char*, 6, 8>>;
  const std::string report = start_of_file(directory / "report.html");
  const bool has_report = mentions(report, R"(<meta name="generator" content="lenstile">)");
  Words names(has_report ? 1 : 0, "report.html");
  const Words drawn = split("plot arcs positions left_out scan search corner psf");
  for (const fs::path& file : fs::directory_iterator(directory)) {
    const std::string stem = file.stem().string();
    if (file.extension() != ".png" ||
        (std::ranges::count(drawn, stem) == 0 && !stem.starts_with("psf_"))) {
      continue;
    }
    // A picture with no mark is ours if the report holds a copy of it.
    const std::string png = start_of_file(file);
    const std::string copy(Base64(png.data()), Base64(png.data() + png.size() / 3 * 3));
    if (mentions(png, std::string_view("Software\0lenstile", 17)) ||
        (has_report && !copy.empty() && mentions(report, "base64," + copy))) {
      names.push_back(file.filename().string());
    }
  }
  return names;
}

}  // namespace lenstile

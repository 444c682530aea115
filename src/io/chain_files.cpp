#include "io/chain_files.hpp"

#include <numeric>

#include "formats/hdf5.hpp"
#include "io/posterior.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

std::string table_name(std::size_t chain) { return text("chains_", chain + 1, ".txt"); }

std::string label_of(const std::string& name) { return replaced(name, " ", "_"); }

void write_table(const fs::path& path, const Parameters& parameters,
                 std::span<const Chain> chains) {
  OutputFile file(path);
  std::string rows;
  for (const Chain& chain : chains) {
    const Matrix samples = samples_of(parameters, {&chain, 1});
    rows.clear();
    for (std::size_t step = 0; step < chain.size(); ++step) {
      rows += '1';
      append_exact(rows += ' ', chain[step].value / 2);
      for (const double value : samples.column(step)) {
        append_exact(rows += ' ', value);
      }
      rows += '\n';
    }
    file.write(rows);
  }
  file.sync();
  file.close();
}

void write_arrays(const fs::path& path, const Parameters& parameters,
                  const std::vector<Chain>& chains) {
  const Matrix samples = samples_of(parameters, chains);
  Vector log_posterior;
  Vector chain_numbers;
  for (const Chain& chain : chains) {
    for (const Candidate& state : chain) {
      log_posterior.push_back(-state.value / 2);
      chain_numbers.push_back(static_cast<double>(&chain - chains.data()));
    }
  }
  Hdf5File file = Hdf5File::in_memory(samples.values.size() + 2 * samples.columns);
  file.set_attribute("format_version", 1);
  file.write("names", searched_names(parameters));
  file.write("samples", samples);
  file.write("log_posterior", log_posterior);
  file.write("chain", chain_numbers);
  write_durably(path, file.image());
}

void write_labels(const fs::path& path, const Parameters& parameters) {
  std::string labels;
  for (const std::string& name : searched_names(parameters)) {
    labels += label_of(name) + '\n';
  }
  write_durably(path, labels);
}

/// Without the priors' bounds GetDist smooths a density over them, and halves it there.
void write_ranges(const fs::path& path, const Parameters& parameters) {
  std::string ranges;
  for (const std::size_t axis : parameters.searched().free_axes()) {
    const FreeParameter& range = parameters.free()[axis];
    ranges += text(label_of(range.name), ' ', exact(range.low), ' ', exact(range.high),
                   parameters.domain().axes[axis].periodic ? " periodic\n" : "\n");
  }
  write_durably(path, ranges);
}

}  // namespace

/// The largest come first.
std::vector<ChainFiles::File> ChainFiles::files_of(const Parameters& parameters,
                                                   const std::vector<Chain>& chains) {
  const auto labels = [&](const fs::path& path) { write_labels(path, parameters); };
  const auto ranges = [&](const fs::path& path) { write_ranges(path, parameters); };
  std::vector<File> files{
      {"chain.txt", [&](const fs::path& path) { write_table(path, parameters, chains); }},
      {"chain.h5", [&](const fs::path& path) { write_arrays(path, parameters, chains); }}};
  for (std::size_t k = 0; k < chains.size(); ++k) {
    files.push_back({table_name(k), [&, k](const fs::path& path) {
                       write_table(path, parameters, {&chains[k], 1});
                     }});
  }
  // GetDist would count chain.txt twice if the others shared its root.
  files.insert(files.end(), {{"chain.paramnames", labels},
                             {"chains.paramnames", labels},
                             {"chain.ranges", ranges},
                             {"chains.ranges", ranges}});
  return files;
}

ChainFiles::ChainFiles(const Communicator& comm, OutputDirectory& directory,
                       const Parameters& parameters, const std::vector<Chain>& chains)
    : directory_(directory) {
  if (chains.empty()) {
    return;
  }
  const std::vector<int> writers = directory.writers(comm);
  std::size_t turn = 0;
  for (File& file : files_of(parameters, chains)) {
    if (writers[writers.size() - 1 - turn++ % writers.size()] == comm.rank()) {
      own_.push_back(std::move(file));
    } else {
      directory.expect(file.name);
    }
  }
}

void ChainFiles::write(Summary& summary) const {
  Vector seconds;
  for (const File& file : own_) {
    const Stopwatch watch;
    file.write(directory_.stage(file.name));
    seconds.push_back(watch.seconds());
  }
  if (!own_.empty()) {
    summary.set("seconds.writing.chain_files", std::reduce(seconds.begin(), seconds.end()));
    summary.set("seconds.writing.longest_chain_file", std::ranges::max(seconds));
  }
}

}  // namespace lenstile

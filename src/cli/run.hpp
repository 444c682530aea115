#pragma once

#include <iostream>
#include "analysis/lens_draws.hpp"

#include "analysis/verdict.hpp"
#include "io/results.hpp"
#include "lenstile/cli/commands.hpp"

namespace lenstile {

/// The root's voice.
class Log {
 public:
  explicit Log(bool speaks) : speaks_(speaks) {}

  bool speaks() const { return speaks_; }
  template <class... Parts>
  void say(const Parts&... parts) const {
    if (speaks_) {
      std::cout << text(parts...) << std::endl;
    }
  }
  void warn(const Warnings& warnings);
  const Warnings& warnings() const { return warnings_; }
  /// For what is worth knowing, but casts no doubt on the result.
  void note(const std::string& remark);
  const Words& notes() const { return notes_; }

  void describe(const Job& job);
  void describe(const Reconstruction& result) const;
  void describe(const std::vector<Check>& checks) const;

 private:
  bool speaks_;
  Warnings warnings_;
  Words notes_;
};

/// What a command has found of a lens besides its parameters.
struct LensFindings {
  /// The run's own job with the missing mass that was fitted. Null for that job as it is.
  const Job* whole = nullptr;
  Reconstruction::PointFigures points = {};
  Matrix covariance = {};
  LensDraws draws = {};
  double position_scale = 1;
  Matrix point_errors = {};
};

/// What every command that writes has: its inputs, its directory and its summary. Collective.
struct CommandRun {
  /// `products` are the files that it will write, besides those that its purpose implies.
  CommandRun(const std::string& command, const Invocation& invocation, Communicator ranks,
             Purpose purpose, const Words& products);

  /// Adds the parameters to the summary, with what the lens predicts of any listed images. Not
  /// collective: only the root's summary counts.
  std::optional<double> report_lens(ConstValues point, const LensFindings& found = {});
  /// Writes the summary, and puts every file in its place. Any verdict is the last thing said.
  void finish();

  Stopwatch watch;
  Communicator comm;
  Log log;
  Job job;
  OutputDirectory directory;
  Summary summary;
  Claim claim;
  /// Of a fit, on the root.
  std::vector<Check> checks;
};

void simulate_command(const Invocation& invocation, const Communicator& comm);
void invert_command(const Invocation& invocation, const Communicator& comm);
void fit_command(const Invocation& invocation, const Communicator& comm);
void sample_command(const Invocation& invocation, const Communicator& comm);
void scan_command(const Invocation& invocation, const Communicator& comm);
void predict_command(const Invocation& invocation, const Communicator& comm);
void trace_command(const Invocation& invocation, const Communicator& comm);
void psf_command(const Invocation& invocation, const Communicator& comm);
void check_command(const Invocation& invocation, const Communicator& comm);

}  // namespace lenstile

#pragma once

#include "lenstile/io/config.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

struct Invocation {
  Config config;
  bool resume = false;
  bool overwrite = false;
  /// Print nothing but what `check` finds. Warnings are still in summary.json.
  bool quiet = false;
  /// Once the root sees this file, a search stops as it would on a signal.
  fs::path stop_file = {};
  /// Those that PETSc was started with, which tell one inversion from another.
  Words petsc_options = {};
};

/// Runs simulate, invert, fit, sample, trace or check. Throws InputError on bad input, and Stopped
/// if a signal or the time limit ended it. A failure on only some ranks aborts the job. Collective.
void run_command(const std::string& command, const Invocation& invocation,
                 const Communicator& comm);

/// The whole program; returns its exit code.
int run_program(const Words& arguments);

/// Ours, and those of the libraries.
std::string version_report();

}  // namespace lenstile

#include <boost/program_options.hpp>
#include <csignal>
#include <iostream>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "cli/init/init.hpp"
#include "formats/hdf5.hpp"
#include "lenstile/cli/commands.hpp"
#include "lenstile/solve/options.hpp"
#include "parallel/failure.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

namespace po = boost::program_options;

constexpr std::string_view usage =
    R"(Usage: [mpirun -n N] lenstile COMMAND CONFIG.ini [--section.key=value ...] [-petsc_option ...]
       lenstile init IMAGE.fits [IMAGE.fits ...] [--section.key=value ...]

Commands:
  init      write a commented config for images or a Lenstool .par file
  check     read every input, and print the plan with its memory and time
  simulate  source, lens, blur and noise
  invert    the source for a fixed lens
  fit       search the lens, then invert at the best one
  sample    fit, then sample the posterior of the lens
  scan      fit, then search for a subhalo
  predict   fit, then the magnifications and other images of a catalogue
  trace     maps of the lens, with its critical curves and caustics
  psf       the PSF of each tile, and the stars that it was fitted to

Exit codes: 0 done, 2 bad input, 1 other failure, 75 stopped with a checkpoint written.

)";

po::options_description flags() {
  po::options_description known("Options");
  known.add_options()("help", "list every key, or after a command its own")(
      "version", "ours and the libraries'")("resume", "go on from the checkpoint, if there is one")(
      "overwrite", "replace the files in the way, and remove the earlier results")(
      "stop-file", po::value<std::string>()->value_name("PATH"),
      "checkpoint and stop once this file exists")("quiet", "print errors only")(
      "markdown", "with --help: the keys as the manual's tables");
  return known;
}

std::string help_for(const Words& operands) {
  if (operands.empty()) {
    return text(usage, flags(), describe_keys(false));
  }
  const std::string& command = operands.front();
  for (const std::string& row : split(usage, "\n")) {
    if (row.starts_with(command + "  ")) {
      return text("Usage: lenstile ", command,
                  command == "init" ? " IMAGE.fits [IMAGE.fits ...]" : " CONFIG.ini",
                  " [--section.key=value ...]\n\n", row, "\n\n", flags(),
                  describe_keys_of(command));
    }
  }
  refuse("'", command, "' is not a command; see lenstile --help");
}

struct CommandLine {
  Words operands;
  Words petsc;
  std::vector<std::pair<std::string, std::string>> settings;
  po::variables_map switches;

  explicit CommandLine(const Words& arguments) {
    Words options;
    for (auto word = arguments.begin(); word != arguments.end(); ++word) {
      const bool has_next = word + 1 != arguments.end();
      const std::size_t equals = word->find('=');
      if (word->starts_with("--") && word->find('.') < equals) {
        if (equals == std::string::npos && !has_next) {
          refuse(*word, " needs a value: ", *word, "=VALUE");
        }
        const std::string key = word->substr(2, equals - 2);
        settings.emplace_back(
            key, trimmed(equals == std::string::npos ? *++word : word->substr(equals + 1)));
      } else if (*word == "--stop-file" && has_next) {
        options.push_back("--stop-file=" + *++word);
      } else if (word->starts_with("--") || *word == "-h") {
        options.push_back(*word == "-h" ? "--help" : *word);
      } else if (word->starts_with('-')) {
        // PETSc would take a mistyped option of ours in silence.
        if (word->find('.') != std::string::npos ||
            flags().find_nothrow(word->substr(1), false) != nullptr) {
          refuse(*word, " needs two dashes: -", *word);
        }
        petsc.push_back(*word);
        if (has_next &&
            (to_number(word[1]) || (operands.size() >= 2 && !word[1].starts_with('-')))) {
          petsc.push_back(*++word);
        }
      } else {
        operands.push_back(*word);
      }
    }
    try {
      po::store(
          po::command_line_parser(options)
              .options(flags())
              .style(po::command_line_style::default_style ^ po::command_line_style::allow_guessing)
              .run(),
          switches);
    } catch (const po::error& error) {
      refuse(error.what(), "; see lenstile --help");
    }
  }

  bool has(const char* name) const { return switches.count(name) > 0; }

  Config applied_to(Config config) const {
    for (const auto& [key, value] : settings) {
      config.set(key, value);
    }
    return config;
  }
};

void run(const Words& arguments, const Communicator& world) {
  const CommandLine line(arguments);
  const auto print = [&](const std::string& report) {
    std::cout << (world.is_root() ? report : "");
  };
  if (line.has("help")) {
    return print(line.has("markdown") ? describe_keys(true) : help_for(line.operands));
  }
  if (line.has("version")) {
    return print(version_report());
  }
  if (line.operands.size() < 2 || (line.operands.size() > 2 && line.operands[0] != "init")) {
    refuse("expected a command and one file, as in 'lenstile fit lens.ini'; see lenstile --help");
  }
  if (line.operands[0] == "init") {
    return world.on_root([&] {
      const Draft draft = write_starting_config({line.operands.begin() + 1, line.operands.end()},
                                                line.applied_to({}), line.has("overwrite"));
      for (const std::string& warning : draft.warnings) {
        std::cerr << "warning: " << warning << '\n';
      }
      print(line.has("quiet") ? "" : joined(draft.report, "\n") + '\n');
    });
  }
  Invocation invocation{{}, line.has("resume"), line.has("overwrite"), line.has("quiet")};
  invocation.petsc_options = line.petsc;
  if (line.has("stop-file")) {
    invocation.stop_file = line.switches["stop-file"].as<std::string>();
  }
  fail_together(world, [&] {
    agree_on_reads(world,
                   [&] { invocation.config = line.applied_to(Config::read(line.operands[1])); });
    start_petsc(line.petsc);
  });
  run_command(line.operands[0], invocation, world);
}

}  // namespace

int run_program(const Words& arguments) {
#ifdef __GLIBC__
  // A fit frees and makes matrices of a few MB all the time, and fresh pages cost a tenth of it.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
#endif
  // Past a limit on file size a write should fail and be reported, as on a full disk.
  std::signal(SIGXFSZ, SIG_IGN);
  start_hdf5();
  const Communicator world = Communicator::world();
  try {
    run(arguments, world);
    return exit_done;
  } catch (const std::exception&) {
    // mpirun or Slurm may signal again while the ranks shut down.
    std::signal(SIGTERM, SIG_IGN);
    std::signal(SIGUSR1, SIG_IGN);
    const Failure failure = Failure::current();
    std::cerr << (world.is_root() ? "lenstile: " + failure.message + '\n' : "");
    return failure.code;
  }
}

}  // namespace lenstile

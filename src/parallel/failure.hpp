#pragma once

#include "lenstile/core/error.hpp"
#include "lenstile/parallel/communicator.hpp"

/// How a failure ends a job.
namespace lenstile {

enum ExitCode { exit_done = 0, exit_failed = 1, exit_bad_input = 2, exit_stopped = 75 };

struct Failure {
  std::string message;
  ExitCode code;

  /// Of the exception that is being handled.
  static Failure current();
};

/// Reports a failure from this rank alone, and ends every rank.
void abort_job(const Failure& failure);

/// Bad input that every rank of a communicator knows of.
struct SharedInputError : InputError {
  using InputError::InputError;
};

/// Runs collective work. An exception that all ranks meet is thrown on all. One that only some meet
/// would leave the others waiting, so the lowest of those ranks reports it and aborts the job.
void fail_together(const Communicator& comm, const std::function<void()>& work);

/// Runs work that is collective on `group`, a part of `world`, if `takes_part`. The whole world
/// waits for it, and throws any failure that the group agreed on.
void run_on_group(const Communicator& world, const Communicator& group, bool takes_part,
                  const std::function<void()>& work);

}  // namespace lenstile

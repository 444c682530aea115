#include "parallel/failure.hpp"

#include <iostream>
#include <thread>

#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

/// In seconds. Ranks that fail together leave one collective call, and so arrive well within this.
constexpr double patience = 3;
/// For a failure that is known to be shared, a slow node is all that can delay a rank.
constexpr double long_patience = 60;
/// MPICH's launcher drops the output that it has not passed on when a rank aborts.
constexpr double time_to_forward = 0.5;

bool is_known_to_be_shared() {
  try {
    throw;
  } catch (const Stopped&) {
    return true;
  } catch (...) {
    return false;
  }
}

bool completes_within(MPI_Request& request, double seconds) {
  int done = 0;
  for (const Stopwatch watch; done == 0 && watch.seconds() < seconds;) {
    MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    std::this_thread::sleep_for(std::chrono::microseconds(done == 0 ? 200 : 0));
  }
  return done != 0;
}

/// Tells the higher ranks of a failure, and waits to hear of one on a lower rank.
bool is_lowest_to_fail(const Communicator& comm) {
  std::vector<MPI_Request> notes(comm.size());
  for (int rank = comm.rank() + 1; rank < comm.size(); ++rank) {
    MPI_Isend(nullptr, 0, MPI_BYTE, rank, 0, comm.handle(), &notes[rank]);
  }
  MPI_Irecv(nullptr, 0, MPI_BYTE, MPI_ANY_SOURCE, 0, comm.handle(), &notes[comm.rank()]);
  return !completes_within(notes[comm.rank()], patience / 3);
}

}  // namespace

Failure Failure::current() {
  try {
    throw;
  } catch (const InputError& error) {
    return {error.what(), exit_bad_input};
  } catch (const Stopped& stop) {
    return {stop.what(), exit_stopped};
  } catch (const std::bad_alloc&) {
    return {"out of memory; use more ranks, or a smaller image or source", exit_failed};
  } catch (const std::exception& error) {
    return {error.what(), exit_failed};
  }
}

void abort_job(const Failure& failure) {
  std::cerr << text("lenstile: ", failure.message, '\n');
  std::this_thread::sleep_for(std::chrono::duration<double>(time_to_forward));
  MPI_Abort(MPI_COMM_WORLD, failure.code == exit_bad_input ? exit_bad_input : exit_failed);
}

void fail_together(const Communicator& comm, const std::function<void()>& work) {
  if (comm.size() == 1) {
    return work();
  }
  const Communicator apart = comm.split(0);
  try {
    work();
  } catch (const std::exception&) {
    MPI_Request everyone = MPI_REQUEST_NULL;
    MPI_Ibarrier(apart.handle(), &everyone);
    if (completes_within(everyone, is_known_to_be_shared() ? long_patience : patience)) {
      throw;
    }
    const Failure failure = Failure::current();
    if (!is_lowest_to_fail(apart)) {
      // The lowest ends the job well before this is over.
      std::this_thread::sleep_for(std::chrono::duration<double>(3 * patience));
    }
    abort_job({text(failure.message, " (on rank ", comm.rank(), ")"), failure.code});
  }
}

void run_on_group(const Communicator& world, const Communicator& group, bool takes_part,
                  const std::function<void()>& work) {
  std::exception_ptr agreed;
  try {
    if (takes_part) {
      work();
    }
  } catch (const SharedFailure&) {
    agreed = std::current_exception();
  } catch (const SharedInputError&) {
    agreed = std::current_exception();
  } catch (const std::exception&) {
    if (group.size() > 1) {
      throw;
    }
    agreed = std::current_exception();
  }
  world.agree([&] {
    if (agreed) {
      std::rethrow_exception(agreed);
    }
  });
}

}  // namespace lenstile

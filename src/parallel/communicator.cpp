#include "lenstile/parallel/communicator.hpp"

#include <cstdlib>
#include <numeric>

#include "lenstile/core/dense.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

bool mpi_has_ended() {
  int ended = 0;
  MPI_Finalized(&ended);
  return ended != 0;
}

void start_mpi() {
  int started = 0;
  MPI_Initialized(&started);
  if (started != 0) {
    return;
  }
  // A bare run needs no Open MPI daemon, and so no ssh.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  MPI_Init(nullptr, nullptr);
  std::atexit([] {
    if (!mpi_has_ended()) {
      MPI_Finalize();
    }
  });
}

}  // namespace

Communicator::Communicator(MPI_Comm handle, bool owned)
    : handle_(new MPI_Comm(handle), [owned](MPI_Comm* held) {
        if (owned && !mpi_has_ended()) {
          MPI_Comm_free(held);
        }
        delete held;
      }) {
  MPI_Comm_rank(handle, &rank_);
  MPI_Comm_size(handle, &size_);
}

Communicator Communicator::world() {
  start_mpi();
  return {MPI_COMM_WORLD, false};
}

Communicator Communicator::self() {
  start_mpi();
  return {MPI_COMM_SELF, false};
}

Communicator Communicator::split(int colour) const {
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_split(handle(), colour, rank_, &part);
  return {part, true};
}

void Communicator::reduce(Values values, MPI_Op operation) const {
  if (size_ == 1) {
    return;
  }
  const Timed timed(Tally::reduction_seconds);
  tally(Tally::reductions, 1);
  MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE, operation,
                handle());
}

void Communicator::sum(Values values) const { reduce(values, MPI_SUM); }
void Communicator::max(Values values) const { reduce(values, MPI_MAX); }

double Communicator::sum(double value) const {
  sum(Values(&value, 1));
  return value;
}

double Communicator::max(double value) const {
  max(Values(&value, 1));
  return value;
}

double Communicator::dot(ConstValues a, ConstValues b) const { return sum(lenstile::dot(a, b)); }

void Communicator::broadcast(Values values) const {
  MPI_Bcast(values.data(), static_cast<int>(values.size()), MPI_DOUBLE, 0, handle());
}

void Communicator::broadcast(std::string& message, int root) const {
  int length = static_cast<int>(message.size());
  MPI_Bcast(&length, 1, MPI_INT, root, handle());
  message.resize(length);
  MPI_Bcast(message.data(), length, MPI_CHAR, root, handle());
}

Vector Communicator::concatenate(ConstValues values) const {
  const int count = static_cast<int>(values.size());
  std::vector<int> counts(size_);
  std::vector<int> starts(size_);
  MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, handle());
  std::exclusive_scan(counts.begin(), counts.end(), starts.begin(), 0);
  Vector all(starts.back() + counts.back());
  MPI_Allgatherv(values.data(), count, MPI_DOUBLE, all.data(), counts.data(), starts.data(),
                 MPI_DOUBLE, handle());
  return all;
}

void Communicator::all_gather(Rect own, std::vector<Rect>& all) const {
  all.resize(size_);
  MPI_Allgather(&own, sizeof(Rect), MPI_BYTE, all.data(), sizeof(Rect), MPI_BYTE, handle());
}

void Communicator::all_to_all(const std::vector<Rect>& sent, std::vector<Rect>& received) const {
  received.resize(size_);
  MPI_Alltoall(sent.data(), sizeof(Rect), MPI_BYTE, received.data(), sizeof(Rect), MPI_BYTE,
               handle());
}

void Communicator::agree(const std::function<void()>& work) const {
  constexpr char bad_input = 'i';
  std::string report;
  try {
    work();
  } catch (const InputError& error) {
    report = text(bad_input, error.what());
  } catch (const std::exception& error) {
    report = text('f', error.what());
  }
  const int first = size_ - static_cast<int>(max(report.empty() ? 0 : size_ - rank_));
  if (first == size_) {
    return;
  }
  broadcast(report, first);
  if (report.front() == bad_input) {
    throw InputError(report.substr(1));
  }
  throw SharedFailure(report.substr(1));
}

void Communicator::on_root(const std::function<void()>& work) const {
  agree([&] {
    if (is_root()) {
      work();
    }
  });
}

}  // namespace lenstile

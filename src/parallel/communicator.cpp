#include "lenstile/parallel/communicator.hpp"

#include <array>
#include <cstdlib>
#include <numeric>

#include "lenstile/core/dense.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/core/tally.hpp"
#include "parallel/failure.hpp"

namespace lenstile {
namespace {

bool mpi_has_ended() {
  int ended = 0;
  MPI_Finalized(&ended);
  return ended != 0;
}

bool has_launcher() {
  return std::ranges::any_of(std::array{"PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID", "ALPS_APP_PE"},
                             [](const char* name) { return std::getenv(name) != nullptr; });
}

/// Whether this call started it.
bool start_mpi() {
  int started = 0;
  MPI_Initialized(&started);
  if (started != 0) {
    return false;
  }
  // A bare run needs no Open MPI daemon, and so no ssh.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  if (!has_launcher()) {
    // Nor its scratch folder, which all such runs would share: one removes it as another starts.
    setenv("OMPI_MCA_orte_create_session_dirs", "0", 0);
  }
  const bool is_single = std::getenv("LENSTILE_NO_MPI_THREADS") != nullptr;
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, is_single ? MPI_THREAD_SINGLE : MPI_THREAD_MULTIPLE, &provided);
  std::atexit([] {
    if (!mpi_has_ended()) {
      MPI_Finalize();
    }
  });
  return true;
}

// NOLINTNEXTLINE(readability-non-const-parameter,cert-dcl50-cpp): MPI's own signature
void abort_on_mpi_error(MPI_Comm* /*comm*/, int* code, ...) {
  std::array<char, MPI_MAX_ERROR_STRING> cause{};
  int length = 0;
  MPI_Error_string(*code, cause.data(), &length);
  abort_job({text("MPI failed: ", cause.data()), exit_failed});
}

/// Its parts inherit the handler. The original's may well ignore errors: PETSc and mpi4py set that.
MPI_Comm guarded_copy_of(MPI_Comm original) {
  MPI_Comm copy = MPI_COMM_NULL;
  if (MPI_Comm_dup(original, &copy) != MPI_SUCCESS) {
    throw std::runtime_error("MPI cannot duplicate the communicator");
  }
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_Comm_create_errhandler(abort_on_mpi_error, &handler);
  MPI_Comm_set_errhandler(copy, handler);
  MPI_Errhandler_free(&handler);
  return copy;
}

}  // namespace

struct Communicator::Handle {
  /// Null until it is copied from `original`.
  MPI_Comm own;
  MPI_Comm original;

  explicit Handle(MPI_Comm made, MPI_Comm to_copy = MPI_COMM_NULL) : own(made), original(to_copy) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() {
    if (own != MPI_COMM_NULL && !mpi_has_ended()) {
      MPI_Comm_free(&own);
    }
  }
};

Communicator::Communicator(std::shared_ptr<Handle> handle) : handle_(std::move(handle)) {
  MPI_Comm known = handle_->own == MPI_COMM_NULL ? handle_->original : handle_->own;
  MPI_Comm_rank(known, &rank_);
  MPI_Comm_size(known, &size_);
}

MPI_Comm Communicator::handle() const {
  if (handle_->own == MPI_COMM_NULL) {
    handle_->own = guarded_copy_of(handle_->original);
  }
  return handle_->own;
}

Communicator Communicator::world() {
  static const Communicator everyone =
      start_mpi() ? duplicate(MPI_COMM_WORLD)
                  : Communicator(std::make_shared<Handle>(MPI_COMM_NULL, MPI_COMM_WORLD));
  return everyone;
}

Communicator Communicator::self() {
  world();
  static const Communicator alone = duplicate(MPI_COMM_SELF);
  return alone;
}

Communicator Communicator::duplicate(MPI_Comm original) {
  return Communicator(std::make_shared<Handle>(guarded_copy_of(original)));
}

Communicator Communicator::split(int colour) const {
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_split(handle(), colour, rank_, &part);
  return Communicator(std::make_shared<Handle>(part));
}

int Communicator::ranks_on_this_node() const {
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(handle(), MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &node);
  return Communicator(std::make_shared<Handle>(node)).size();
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
  if (size_ > 1) {
    MPI_Bcast(values.data(), static_cast<int>(values.size()), MPI_DOUBLE, 0, handle());
  }
}

double Communicator::from_root(double value) const {
  broadcast(Values(&value, 1));
  return value;
}

Vector Communicator::from_root(Vector values) const {
  values.resize(static_cast<std::size_t>(from_root(static_cast<double>(values.size()))));
  broadcast(values);
  return values;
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

void Communicator::agree(const std::function<void()>& work) const {
  constexpr char bad_input = 'i';
  std::string report;
  try {
    work();
  } catch (const std::exception&) {
    const Failure failure = Failure::current();
    report = text(failure.code == exit_bad_input ? bad_input : 'f', failure.message);
  }
  const int first = size_ - static_cast<int>(max(report.empty() ? 0 : size_ - rank_));
  if (first == size_) {
    return;
  }
  broadcast(report, first);
  if (report.front() == bad_input) {
    throw SharedInputError(report.substr(1));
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

#include "parallel/tickets.hpp"

#include <algorithm>
#include <utility>

namespace lenstile {
namespace {

constexpr int answer_tag = 2;

bool mpi_allows_threads() {
  int level = MPI_THREAD_SINGLE;
  MPI_Query_thread(&level);
  return level == MPI_THREAD_MULTIPLE;
}

}  // namespace

Tickets::~Tickets() {
  if (thread_.joinable()) {
    {
      const std::lock_guard lock(mutex_);
      is_ending_ = true;
    }
    wake_.notify_one();
    thread_.join();
  }
}

void Tickets::open(std::size_t count) {
  const std::lock_guard lock(mutex_);
  request_tag_ = 1 - request_tag_;
  if (!comm_.is_root()) {
    return;
  }
  count_ = count;
  next_ = comm_.size();
  still_working_ = comm_.size() - 1;
  if (!thread_.joinable() && mpi_allows_threads()) {
    thread_ = std::thread([this] { answer_in_background(); });
  }
  wake_.notify_one();
}

void Tickets::ask_ahead(int most) {
  if (!comm_.is_root() && held_[0] == held_[1] && !std::exchange(has_asked_, true)) {
    MPI_Send(&most, 1, MPI_INT, 0, request_tag_, comm_.handle());
  }
}

std::size_t Tickets::next() {
  if (!comm_.is_root()) {
    ask_ahead();
    if (std::exchange(has_asked_, false)) {
      MPI_Recv(held_.data(), 2, MPI_UINT64_T, 0, answer_tag, comm_.handle(), MPI_STATUS_IGNORE);
    }
    return held_[0]++;
  }
  const std::lock_guard lock(mutex_);
  const std::uint64_t ticket = next_++;
  do {
    answer_requests();
  } while (ticket >= count_ && still_working_ > 0);
  return ticket;
}

void Tickets::answer_requests() {
  // A probe that misses may itself have brought the message in.
  for (int misses = 0; misses < 2 && still_working_ > 0;) {
    int found = 0;
    MPI_Status status;
    MPI_Iprobe(MPI_ANY_SOURCE, request_tag_, comm_.handle(), &found, &status);
    if (found == 0) {
      ++misses;
      continue;
    }
    int most = 1;
    MPI_Recv(&most, 1, MPI_INT, status.MPI_SOURCE, request_tag_, comm_.handle(), MPI_STATUS_IGNORE);
    // Half of a fair share of what is left, so that the others can make up for a slow rank.
    const std::uint64_t share = (count_ - std::min(next_, count_)) / comm_.size() / 2;
    const std::array<std::uint64_t, 2> tickets{next_,
                                               next_ + std::clamp<std::uint64_t>(share, 1, most)};
    next_ = tickets[1];
    MPI_Send(tickets.data(), 2, MPI_UINT64_T, status.MPI_SOURCE, answer_tag, comm_.handle());
    still_working_ -= tickets[0] >= count_ ? 1 : 0;
  }
}

void Tickets::answer_in_background() {
  std::unique_lock lock(mutex_);
  while (!is_ending_) {
    if (still_working_ == 0) {
      wake_.wait(lock);
    } else if (wake_.wait_for(lock, std::chrono::milliseconds(1)) == std::cv_status::timeout) {
      answer_requests();
    }
  }
}

}  // namespace lenstile

#include "lenstile/parallel/mail.hpp"

#include "lenstile/core/tally.hpp"

namespace lenstile {

std::vector<Mail::Parcel> Mail::parcels_of(const std::vector<int>& counts) {
  std::vector<Parcel> parcels;
  std::size_t first = 0;
  for (int peer = 0; peer < std::ssize(counts); first += counts[peer++]) {
    if (counts[peer] > 0) {
      parcels.push_back({peer, counts[peer], first});
    }
  }
  return parcels;
}

void Mail::plan(const std::vector<int>& counts) {
  std::vector<int> expected(counts.size());
  MPI_Alltoall(counts.data(), 1, MPI_INT, expected.data(), 1, MPI_INT, comm_.handle());
  to_ = parcels_of(counts);
  from_ = parcels_of(expected);
  incoming_ = from_.empty() ? 0 : from_.back().first + from_.back().count;
}

void Mail::start(const std::vector<Parcel>& sends, const void* sent,
                 const std::vector<Parcel>& receives, void* received, std::size_t item_bytes) {
  // Apart from an Exchange's.
  constexpr int tag = 1;
  for (const auto& [peer, count, first] : receives) {
    MPI_Irecv(static_cast<char*>(received) + first * item_bytes,
              static_cast<int>(count * item_bytes), MPI_BYTE, peer, tag, comm_.handle(),
              &requests_.emplace_back());
  }
  for (const auto& [peer, count, first] : sends) {
    MPI_Isend(static_cast<const char*>(sent) + first * item_bytes,
              static_cast<int>(count * item_bytes), MPI_BYTE, peer, tag, comm_.handle(),
              &requests_.emplace_back());
    tally(Tally::messages, 1);
    tally(Tally::bytes, static_cast<double>(count * item_bytes));
  }
}

void Mail::wait() {
  if (!requests_.empty()) {
    const Timed timed(Tally::waiting_seconds);
    MPI_Waitall(static_cast<int>(requests_.size()), requests_.data(), MPI_STATUSES_IGNORE);
    requests_.clear();
  }
}

}  // namespace lenstile

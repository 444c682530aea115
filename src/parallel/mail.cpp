#include "lenstile/parallel/mail.hpp"

#include <utility>

#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

/// Tags, apart from an Exchange's. Parcels between two ranks with one tag keep their order.
constexpr int direct_tag = 1;
constexpr int bundle_tag = 2;
constexpr int passed_on_tag = 3;

/// Some of one sender's lists, as addressees and counts, which travel together to a relay.
struct Consignment {
  int sender;
  std::vector<std::pair<int, int>> lists;
  int relay = 0;
};

/// From (sender, addressee, count) in order. A sender's n lists make √n consignments, and each goes
/// to the least busy of its own addressees.
std::vector<Consignment> consignments_of(ConstValues triples, Vector load) {
  std::vector<std::size_t> lists(load.size());
  for (std::size_t i = 0; i < triples.size(); i += 3) {
    ++lists[static_cast<std::size_t>(triples[i])];
  }
  std::vector<Consignment> all;
  for (std::size_t i = 0; i < triples.size(); i += 3) {
    const auto sender = static_cast<int>(triples[i]);
    if (all.empty() || all.back().sender != sender ||
        all.back().lists.size() * all.back().lists.size() >= lists[sender]) {
      all.push_back({sender, {}});
    }
    all.back().lists.emplace_back(triples[i + 1], triples[i + 2]);
  }
  for (Consignment& one : all) {
    one.relay = std::ranges::min(one.lists, {}, [&](auto list) { return load[list.first]; }).first;
    load[one.relay] += static_cast<double>(one.lists.size());
  }
  return all;
}

void wait_for(std::vector<MPI_Request>& requests) {
  if (!requests.empty()) {
    const Timed timed(Tally::waiting_seconds);
    MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE);
    requests.clear();
  }
}

}  // namespace

std::size_t Mail::items_in(const Parcels& parcels) {
  return parcels.empty() ? 0 : parcels.back().first + parcels.back().count;
}

void Mail::append(Parcels& parcels, int peer, int count, int tag) {
  if (count > 0) {
    parcels.push_back({peer, count, items_in(parcels), tag});
  }
}

void Mail::plan(const std::vector<int>& counts, std::size_t other_messages) {
  std::vector<int> expected(counts.size());
  MPI_Alltoall(counts.data(), 1, MPI_INT, expected.data(), 1, MPI_INT, comm_.handle());
  own_ = relayed_ = {};
  for (int peer = 0; peer < comm_.size(); ++peer) {
    append(own_[outward], peer, counts[peer], direct_tag);
    append(own_[homeward], peer, expected[peer], direct_tag);
  }
  if (comm_.size() > most_peers_) {
    plan_relays(other_messages);
  }
}

/// Every rank hears of the lists that are too many, and works out the same routes for them.
void Mail::plan_relays(std::size_t other_messages) {
  const std::size_t messages = own_[outward].size() + own_[homeward].size() + other_messages;
  const Vector load = comm_.concatenate(Vector{static_cast<double>(messages)});
  Vector lists;
  if (std::ssize(own_[outward]) > most_peers_) {
    for (const Parcel& parcel : std::exchange(own_[outward], {})) {
      lists.insert(lists.end(), {1.0 * comm_.rank(), 1.0 * parcel.peer, 1.0 * parcel.count});
    }
  }
  const Parcels by_sender = own_[homeward];
  for (const Consignment& bundle : consignments_of(comm_.concatenate(lists), load)) {
    const bool is_ours_to_pass_on = bundle.relay == comm_.rank();
    int total = 0;
    for (const auto& [addressee, count] : bundle.lists) {
      total += count;
      append(relayed_[outward], addressee, is_ours_to_pass_on ? count : 0, passed_on_tag);
      if (addressee == comm_.rank()) {
        const auto found = std::ranges::find(by_sender, bundle.sender, &Parcel::peer);
        own_[homeward][found - by_sender.begin()] = {bundle.relay, count, found->first,
                                                     passed_on_tag};
      }
    }
    append(relayed_[homeward], bundle.sender, is_ours_to_pass_on ? total : 0, bundle_tag);
    append(own_[outward], bundle.relay, bundle.sender == comm_.rank() ? total : 0, bundle_tag);
  }
}

void Mail::post_sends(const Parcels& parcels, const void* items) {
  for (const auto& [peer, count, first, tag] : parcels) {
    MPI_Isend(static_cast<const char*>(items) + first * item_bytes_,
              static_cast<int>(count * item_bytes_), MPI_BYTE, peer, tag, comm_.handle(),
              &requests_.emplace_back());
    if (peer != comm_.rank()) {
      tally(Tally::messages, 1);
      tally(Tally::bytes, static_cast<double>(count * item_bytes_));
    }
  }
}

void Mail::post_receives(const Parcels& parcels, void* items,
                         std::vector<MPI_Request>& requests) const {
  for (const auto& [peer, count, first, tag] : parcels) {
    MPI_Irecv(static_cast<char*>(items) + first * item_bytes_,
              static_cast<int>(count * item_bytes_), MPI_BYTE, peer, tag, comm_.handle(),
              &requests.emplace_back());
  }
}

void Mail::start(Way way, const void* sent, void* received, std::size_t item_bytes) {
  way_ = way;
  item_bytes_ = item_bytes;
  const Way back = way == outward ? homeward : outward;
  in_transit_.resize(items_in(relayed_[way]) * item_bytes);
  post_receives(relayed_[back], in_transit_.data(), arrivals_);
  post_receives(own_[back], received, requests_);
  post_sends(own_[way], sent);
}

void Mail::wait() {
  if (!arrivals_.empty()) {
    wait_for(arrivals_);
    post_sends(relayed_[way_], in_transit_.data());
  }
  wait_for(requests_);
}

}  // namespace lenstile

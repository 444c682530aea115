#pragma once

#include <array>

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Sends lists of items to other ranks and brings back one answer for each, again and again with
/// the same counts. Lists are ordered by rank. All but the accessors are collective.
/// A rank with more than `most_peers` to write to sends a few long lists, which are passed on.
class Mail {
 public:
  static constexpr int usual_most_peers = 20;

  explicit Mail(Communicator comm, int most_peers = usual_most_peers)
      : comm_(std::move(comm)), most_peers_(most_peers) {}
  /// How many items go to each rank. A rank that has other messages is spared as a relay.
  void plan(const std::vector<int>& counts, std::size_t other_messages = 0);
  std::size_t incoming() const { return items_in(own_[homeward]); }

  /// Both return at once; the buffers are in use until `wait`.
  template <class Item>
  void send(const std::vector<Item>& outgoing, std::vector<Item>& incoming) {
    start(outward, outgoing.data(), incoming.data(), sizeof(Item));
  }
  template <class Item>
  void reply(const std::vector<Item>& answers, std::vector<Item>& received) {
    start(homeward, answers.data(), received.data(), sizeof(Item));
  }
  void wait();

 private:
  struct Parcel {
    int peer;
    int count;
    std::size_t first;
    int tag;
  };
  using Parcels = std::vector<Parcel>;
  enum Way : std::size_t { outward, homeward };

  static std::size_t items_in(const Parcels& parcels);
  static void append(Parcels& parcels, int peer, int count, int tag);
  void plan_relays(std::size_t other_messages);
  void start(Way way, const void* sent, void* received, std::size_t item_bytes);
  void post_sends(const Parcels& parcels, const void* items);
  void post_receives(const Parcels& parcels, void* items, std::vector<MPI_Request>& requests) const;

  Communicator comm_;
  int most_peers_;
  /// For each way, what we send. The other way's is what we receive.
  std::array<Parcels, 2> own_;
  /// The same for what we pass on.
  std::array<Parcels, 2> relayed_;
  Way way_ = outward;
  std::size_t item_bytes_ = 0;
  std::vector<char> in_transit_;
  std::vector<MPI_Request> arrivals_;
  std::vector<MPI_Request> requests_;
};

}  // namespace lenstile

#pragma once

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Sends lists of items to other ranks and brings back one answer for each, again and again with
/// the same counts. Lists are ordered by rank. All but the accessors are collective.
class Mail {
 public:
  explicit Mail(Communicator comm) : comm_(std::move(comm)) {}
  /// How many items go to each rank.
  void plan(const std::vector<int>& counts);
  std::size_t incoming() const { return incoming_; }

  /// Both return at once; the buffers are in use until `wait`.
  template <class Item>
  void send(const std::vector<Item>& outgoing, std::vector<Item>& incoming) {
    start(to_, outgoing.data(), from_, incoming.data(), sizeof(Item));
  }
  template <class Item>
  void reply(const std::vector<Item>& answers, std::vector<Item>& received) {
    start(from_, answers.data(), to_, received.data(), sizeof(Item));
  }
  void wait();

 private:
  struct Parcel {
    int peer;
    int count;
    std::size_t first;
  };

  static std::vector<Parcel> parcels_of(const std::vector<int>& counts);
  void start(const std::vector<Parcel>& sends, const void* sent,
             const std::vector<Parcel>& receives, void* received, std::size_t item_bytes);

  Communicator comm_;
  std::vector<Parcel> to_;
  std::vector<Parcel> from_;
  std::size_t incoming_ = 0;
  std::vector<MPI_Request> requests_;
};

}  // namespace lenstile

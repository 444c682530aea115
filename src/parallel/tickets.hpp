#pragma once

#include <array>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Hands out the numbers of a batch's tasks, each to one rank, by plain messages. The root keeps
/// the count and works too: it answers between its own tasks and, if MPI allows threads, from a
/// thread that wakes each millisecond during a long one.
class Tickets {
 public:
  explicit Tickets(Communicator comm) : comm_(std::move(comm)) {}
  ~Tickets();
  Tickets(const Tickets&) = delete;
  Tickets& operator=(const Tickets&) = delete;

  /// Every rank opens each batch, takes the task of its own rank unasked, and then calls `next`
  /// until that gives `count` or more.
  void open(std::size_t count);
  /// Sends for the next tickets now, so that they are there when the present task ends. It gets up
  /// to `most`, and fewer as the batch nears its end.
  void ask_ahead(int most = 1);
  std::size_t next();

 private:
  void answer_requests();
  void answer_in_background();

  Communicator comm_;
  /// It alternates, since a rank may ask for the next batch before the root has closed this one.
  int request_tag_ = 0;
  bool has_asked_ = false;
  /// The first ticket in hand, and one past the last.
  std::array<std::uint64_t, 2> held_{};

  /// The rest is the root's, and the mutex guards it.
  std::mutex mutex_;
  std::condition_variable wake_;
  std::thread thread_;
  std::uint64_t count_ = 0;
  std::uint64_t next_ = 0;
  int still_working_ = 0;
  bool is_ending_ = false;
};

}  // namespace lenstile

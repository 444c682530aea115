#pragma once

#include <cstdint>

#include "lenstile/core/geometry.hpp"
#include "lenstile/parallel/mail.hpp"

namespace lenstile {

/// Pixels side by side, from (x, y) of an image. A list of them is in storage order.
struct Stretch {
  std::int32_t x;
  std::int32_t y;
  std::int32_t length;
};

std::vector<Stretch> stretches_in(Rect part, std::span<const Stretch> all);
int pixels_in(std::span<const Stretch> stretches);

/// Copies scattered pixels of a distributed image into a window on each rank, and the adjoint of
/// that. Two ranks pass at most one message each way. All but the const calls are collective.
template <class T>
class SparseExchange {
 public:
  SparseExchange(const Communicator& comm, Rect owned)
      : mail_(comm, comm.size()), rank_(comm.rank()), owned_(owned) {}

  /// `wanted` has what the window shows of each rank's pixels. Of our own it takes the whole box.
  void plan(Rect window, const std::vector<std::vector<Stretch>>& wanted);

  /// The first sets our own pixels, and the second the others. The rest stay as they are.
  void start_gather(ConstValues owned, T* window);
  void finish_gather(T* window);
  /// Zeroes the pixels that those set.
  void clear(T* window) const;
  /// Sets each owned pixel to the sum of those that show it. Between the two, our own may change.
  void start_scatter(const T* window);
  void finish_scatter(const T* window, Values owned);

 private:
  /// With no relays, whose messages could be taken for those of another Mail.
  Mail mail_;
  int rank_;
  Rect owned_;
  Rect window_;
  /// What we read of our own pixels and of others', and what they read of ours.
  Rect local_;
  std::vector<Stretch> fetched_;
  std::vector<Stretch> served_;
  std::vector<T> fetched_values_;
  std::vector<T> served_values_;
};

}  // namespace lenstile

#pragma once

#include "lenstile/parallel/communicator.hpp"
#include "lenstile/parallel/exchange_plan.hpp"

namespace lenstile {

/// Copies a distributed image into a window on each rank, and the adjoint of that. It serves halos
/// and changes of layout. Messages travel while the rank copies its own pixels. All calls are
/// collective.
template <class T>
class Exchange {
 public:
  explicit Exchange(Communicator comm) : comm_(std::move(comm)) {}
  void plan(std::span<const Rect> owned, std::span<const Rect> windows, Size domain,
            Boundary boundary);

  /// Says that the owned pixels have their place in the window's own array, so that `gather` and
  /// `scatter_add` touch only the halo. It holds until the next plan, and rules out `scatter`.
  void share_storage(int stride);

  /// Window pixels that show nothing are left as they are.
  void gather(const T* owned, T* window, int stride);
  /// Adds each window pixel to the pixel that it shows.
  void scatter_add(const T* window, int stride, T* owned);

  /// `gather` in two halves, between which the pixels that no other rank reads may still change.
  void start_gather(const T* owned);
  void finish_gather(const T* owned, T* window, int stride);
  /// `scatter_add` in two halves. After the first, the pixels that no other rank reads are final.
  void start_scatter_add(const T* window, int stride, T* owned);
  void finish_scatter_add(T* owned);

  /// `scatter_add` into pixels that start from zero, without a pass to clear them.
  void scatter(const T* window, int stride, T* owned);

 private:
  void send_back(const T* window, int stride);
  void add_received(T* owned);
  void post(const std::vector<Transfer>& transfers, std::vector<T>& buffer, bool send);
  void wait();

  Communicator comm_;
  ExchangePlan plan_;
  bool shares_storage_ = false;
  std::vector<T> owner_buffer_;
  std::vector<T> window_buffer_;
  std::vector<MPI_Request> requests_;
};

/// Zeroes what `gather` leaves alone under a zero boundary, and any values past the window's end.
template <class T>
void clear_beyond(Size domain, Rect window, std::span<T> values) {
  const Rect inside = intersection(window, Rect::of(domain));
  auto from = values.begin();
  for (int y = inside.y0; y < inside.y1; ++y) {
    const auto row = values.begin() + window.index(inside.x0, y);
    std::fill(from, row, T{0});
    from = row + inside.width();
  }
  std::fill(from, values.end(), T{0});
}

/// The pixels `window` of a distributed image, zero beyond it. Collective.
Image gather_window(const Communicator& comm, const Patch& patch, Rect window);
/// The whole image on the root, and an empty one elsewhere. Collective.
Image gather_on_root(const Communicator& comm, const Patch& patch);

}  // namespace lenstile

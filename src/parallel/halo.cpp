#include "parallel/halo.hpp"

#include <utility>

namespace lenstile {
namespace {

bool span_one_column(Rect a, Rect b) { return a.x0 == b.x0 && a.x1 == b.x1; }

/// Parts come column by column, so each need only be set beside the last.
bool suit_two_stages(std::span<const Rect> owned, std::span<const Rect> windows) {
  int columns = 1;
  for (std::size_t k = 0; k < owned.size(); ++k) {
    if (owned[k].empty() || windows[k].count() < 2 * owned[k].count()) {
      return false;
    }
    if (k > 0 && owned[k].x0 == owned[k - 1].x1) {
      ++columns;
    } else if (k > 0 && !(span_one_column(owned[k], owned[k - 1]) &&
                          span_one_column(windows[k], windows[k - 1]))) {
      return false;
    }
  }
  return columns > 1;
}

}  // namespace

template <class T>
Halo<T>::Halo(const Communicator& comm, std::span<const Rect> owned, std::span<const Rect> windows,
              Size domain, Boundary boundary, Plane<T> own, Plane<T> extended)
    : is_in_place_(own.data == extended.data),
      stride_(extended.stride()),
      first_{Exchange<T>(comm), own.start_of(owned[comm.rank()]),
             extended.start_of(windows[comm.rank()])} {
  const int rank = comm.rank();
  std::vector<Rect> reached(windows.begin(), windows.end());
  if (is_in_place_ && suit_two_stages(owned, windows)) {
    // The second stage sees only this column, as an image whose width is that of its windows.
    const int width = windows[rank].width();
    std::vector<Rect> held(owned.size());
    std::vector<Rect> wanted(owned.size());
    for (std::size_t k = 0; k < owned.size(); ++k) {
      reached[k] = {windows[k].x0, owned[k].y0, windows[k].x1, owned[k].y1};
      if (span_one_column(owned[k], owned[rank])) {
        held[k] = {0, owned[k].y0, width, owned[k].y1};
        wanted[k] = {0, windows[k].y0, width, windows[k].y1};
      }
    }
    T* widened = extended.start_of(reached[rank]);
    rows_.emplace(Stage{Exchange<T>(comm), widened, std::exchange(first_.window, widened)});
    rows_->exchange.plan(held, wanted, {width, domain.ny}, boundary);
    rows_->exchange.share_storage(stride_);
  }
  first_.exchange.plan(owned, reached, domain, boundary);
  if (is_in_place_) {
    first_.exchange.share_storage(stride_);
  }
}

template <class T>
void Halo<T>::gather(const std::function<void()>& meanwhile) {
  first_.exchange.start_gather(first_.owned);
  meanwhile();
  first_.exchange.finish_gather(first_.owned, first_.window, stride_);
  if (rows_) {
    rows_->exchange.gather(rows_->owned, rows_->window, stride_);
  }
}

template <class T>
void Halo<T>::scatter(const std::function<void()>& meanwhile) {
  if (!is_in_place_) {
    first_.exchange.scatter(first_.window, stride_, first_.owned);
    meanwhile();
    return;
  }
  if (rows_) {
    rows_->exchange.scatter_add(rows_->window, stride_, rows_->owned);
  }
  first_.exchange.start_scatter_add(first_.window, stride_, first_.owned);
  meanwhile();
  first_.exchange.finish_scatter_add(first_.owned);
}

template class Halo<float>;
template class Halo<double>;

}  // namespace lenstile

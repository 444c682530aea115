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

ColumnOfParts::ColumnOfParts(std::span<const Rect> all_owned, std::span<const Rect> all_windows,
                             int rank, int width)
    : owned(all_owned.size()), windows(all_owned.size()) {
  for (std::size_t k = 0; k < owned.size(); ++k) {
    if (span_one_column(all_owned[k], all_owned[rank])) {
      owned[k] = {0, all_owned[k].y0, width, all_owned[k].y1};
      windows[k] = {0, all_windows[k].y0, width, all_windows[k].y1};
    }
  }
}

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
    const int width = windows[rank].width();
    const ColumnOfParts column(owned, windows, rank, width);
    for (std::size_t k = 0; k < owned.size(); ++k) {
      reached[k] = {windows[k].x0, owned[k].y0, windows[k].x1, owned[k].y1};
    }
    T* widened = extended.start_of(reached[rank]);
    rows_.emplace(Stage{Exchange<T>(comm), widened, std::exchange(first_.window, widened)});
    rows_->exchange.plan(column.owned, column.windows, {width, domain.ny}, boundary);
    rows_->exchange.share_storage(stride_);
  }
  first_.exchange.plan(owned, reached, domain, boundary);
  if (is_in_place_) {
    first_.exchange.share_storage(stride_);
  }
}

template <class T>
void Halo<T>::gather_sides(const std::function<void()>& meanwhile) {
  first_.exchange.start_gather(first_.owned);
  meanwhile();
  first_.exchange.finish_gather(first_.owned, first_.window, stride_);
}

template <class T>
void Halo<T>::gather(const std::function<void()>& meanwhile) {
  gather_sides(meanwhile);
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
  scatter_sides(meanwhile);
}

template <class T>
void Halo<T>::scatter_sides(const std::function<void()>& meanwhile) {
  first_.exchange.start_scatter_add(first_.window, stride_, first_.owned);
  meanwhile();
  first_.exchange.finish_scatter_add(first_.owned);
}

template class Halo<float>;
template class Halo<double>;

}  // namespace lenstile

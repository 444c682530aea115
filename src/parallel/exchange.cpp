#include "lenstile/parallel/exchange.hpp"

#include "lenstile/core/tally.hpp"
#include "parallel/runs.hpp"

namespace lenstile {
namespace {

enum class Runs { all, in_place, across_boundary };

/// Calls visit(offset in the owned pixels, offset in the window, x run) in the order of a message.
template <class Visit>
void for_each_run(const Transfer& transfer, std::ptrdiff_t owned_width, std::ptrdiff_t stride,
                  Visit visit, Runs which = Runs::all) {
  for (const Run& y : transfer.y) {
    for (int j = 0; j < y.length; ++j) {
      for (const Run& x : transfer.x) {
        if (which == Runs::all || (which == Runs::in_place) == (x.in_place && y.in_place)) {
          visit((y.source + j * y.step) * owned_width + x.source,
                (y.target + j) * stride + x.target, x);
        }
      }
    }
  }
}

/// The same over several messages, with the place in their buffer as a fourth argument.
template <class T, class Visit>
void for_each_packed_run(const std::vector<Transfer>& transfers, int owned_width, int stride,
                         T* packed, Visit visit) {
  for (const Transfer& transfer : transfers) {
    for_each_run(transfer, owned_width, stride, [&](auto in_owned, auto in_window, const Run& run) {
      visit(in_owned, in_window, run, packed);
      packed += run.length;
    });
  }
}

std::size_t total_count(const std::vector<Transfer>& transfers) {
  std::size_t total = 0;
  for (const Transfer& transfer : transfers) {
    total += transfer.count;
  }
  return total;
}

}  // namespace

template <class T>
void Exchange<T>::plan(std::span<const Rect> owned, std::span<const Rect> windows, Size domain,
                       Boundary boundary) {
  plan_ = plan_exchange(owned, windows, domain, boundary, comm_.rank());
  owner_buffer_.resize(total_count(plan_.sends));
  window_buffer_.resize(total_count(plan_.receives));
  shares_storage_ = false;
}

template <class T>
void Exchange<T>::share_storage(int stride) {
  plan_.owned_width = stride;
  shares_storage_ = true;
}

template <class T>
void Exchange<T>::post(const std::vector<Transfer>& transfers, std::vector<T>& buffer, bool send) {
  MPI_Datatype type = sizeof(T) == sizeof(float) ? MPI_FLOAT : MPI_DOUBLE;
  T* data = buffer.data();
  for (const Transfer& transfer : transfers) {
    const int count = static_cast<int>(transfer.count);
    if (send) {
      MPI_Isend(data, count, type, transfer.peer, 0, comm_.handle(), &requests_.emplace_back());
      tally(Tally::messages, 1);
      tally(Tally::bytes, static_cast<double>(transfer.count * sizeof(T)));
    } else {
      MPI_Irecv(data, count, type, transfer.peer, 0, comm_.handle(), &requests_.emplace_back());
    }
    data += transfer.count;
  }
}

template <class T>
void Exchange<T>::wait() {
  if (requests_.empty()) {
    return;
  }
  const Stopwatch watch;
  MPI_Waitall(static_cast<int>(requests_.size()), requests_.data(), MPI_STATUSES_IGNORE);
  requests_.clear();
  const double waited = watch.seconds();
  tally(Tally::waiting_seconds, waited);
  tally(Tally::halo_seconds, -waited);
}

template <class T>
void Exchange<T>::gather(const T* owned, T* window, int stride) {
  start_gather(owned);
  finish_gather(owned, window, stride);
}

template <class T>
void Exchange<T>::start_gather(const T* owned) {
  const Timed timed(Tally::halo_seconds);
  post(plan_.receives, window_buffer_, false);
  for_each_packed_run(plan_.sends, plan_.owned_width, 0, owner_buffer_.data(),
                      [&](auto from, auto, const Run& run, T* packed) {
                        vectorised([&] { copy_run(owned + from, run.step, packed, run.length); });
                      });
  post(plan_.sends, owner_buffer_, true);
}

template <class T>
void Exchange<T>::finish_gather(const T* owned, T* window, int stride) {
  const Timed timed(Tally::halo_seconds);
  const auto copy = [&](auto from, auto to, const Run& run) {
    vectorised([&] { copy_run(owned + from, run.step, window + to, run.length); });
  };
  for_each_run(plan_.local, plan_.owned_width, stride, copy,
               shares_storage_ ? Runs::across_boundary : Runs::all);
  wait();
  for_each_packed_run(plan_.receives, 0, stride, window_buffer_.data(),
                      [&](auto, auto to, const Run& run, T* packed) {
                        std::copy_n(packed, run.length, window + to);
                      });
}

template <class T>
void Exchange<T>::send_back(const T* window, int stride) {
  post(plan_.sends, owner_buffer_, false);
  for_each_packed_run(plan_.receives, 0, stride, window_buffer_.data(),
                      [&](auto, auto from, const Run& run, T* packed) {
                        std::copy_n(window + from, run.length, packed);
                      });
  post(plan_.receives, window_buffer_, true);
}

template <class T>
void Exchange<T>::add_received(T* owned) {
  wait();
  for_each_packed_run(plan_.sends, plan_.owned_width, 0, owner_buffer_.data(),
                      [&](auto to, auto, const Run& run, T* packed) {
                        vectorised([&] { add_run(packed, owned + to, run.step, run.length); });
                      });
}

template <class T>
void Exchange<T>::scatter_add(const T* window, int stride, T* owned) {
  start_scatter_add(window, stride, owned);
  finish_scatter_add(owned);
}

template <class T>
void Exchange<T>::start_scatter_add(const T* window, int stride, T* owned) {
  const Timed timed(Tally::halo_seconds);
  send_back(window, stride);
  const auto add = [&](auto to, auto from, const Run& run) {
    vectorised([&] { add_run(window + from, owned + to, run.step, run.length); });
  };
  for_each_run(plan_.local, plan_.owned_width, stride, add,
               shares_storage_ ? Runs::across_boundary : Runs::all);
}

template <class T>
void Exchange<T>::finish_scatter_add(T* owned) {
  const Timed timed(Tally::halo_seconds);
  add_received(owned);
}

template <class T>
void Exchange<T>::scatter(const T* window, int stride, T* owned) {
  const Timed timed(Tally::halo_seconds);
  send_back(window, stride);
  T* unset = owned;
  const auto copy = [&](auto to, auto from, const Run& run) {
    std::fill(unset, owned + to, T{0});
    vectorised([&] { copy_run(window + from, 1, owned + to, run.length); });
    unset = owned + to + run.length;
  };
  for_each_run(plan_.local, plan_.owned_width, stride, copy, Runs::in_place);
  std::fill(unset, owned + Size{plan_.owned_width, plan_.owned_height}.count(), T{0});
  const auto add = [&](auto to, auto from, const Run& run) {
    vectorised([&] { add_run(window + from, owned + to, run.step, run.length); });
  };
  for_each_run(plan_.local, plan_.owned_width, stride, add, Runs::across_boundary);
  add_received(owned);
}

template class Exchange<double>;
template class Exchange<float>;

Image gather_window(const Communicator& comm, const Patch& patch, Rect window) {
  std::vector<Rect> owned;
  std::vector<Rect> windows;
  comm.all_gather(patch.rect, owned);
  comm.all_gather(window, windows);
  Exchange<double> exchange(comm);
  exchange.plan(owned, windows, patch.whole, Boundary::zero);
  Image image(window.size());
  exchange.gather(patch.values.data(), image.values.data(), window.width());
  return image;
}

Image gather_on_root(const Communicator& comm, const Patch& patch) {
  return gather_window(comm, patch, comm.is_root() ? Rect::of(patch.whole) : Rect{});
}

}  // namespace lenstile

#include "lenstile/parallel/sparse_exchange.hpp"

#include <numeric>
#include <utility>

#include "lenstile/core/tally.hpp"
#include "parallel/runs.hpp"

namespace lenstile {
namespace {

/// Calls visit(place in `rect`, place in a packed list, length).
template <class Visit>
void for_each_stretch(const std::vector<Stretch>& stretches, Rect rect, Visit visit) {
  vectorised([&] {
    std::size_t packed = 0;
    for (const auto& [x, y, length] : stretches) {
      visit(rect.index(x, y), packed, length);
      packed += length;
    }
  });
}

}  // namespace

std::vector<Stretch> stretches_in(Rect part, std::span<const Stretch> all) {
  std::vector<Stretch> inside;
  for (auto one = std::ranges::lower_bound(all, part.y0, {}, &Stretch::y);
       one != all.end() && one->y < part.y1; ++one) {
    const int first = std::max(one->x, part.x0);
    if (const int length = std::min(one->x + one->length, part.x1) - first; length > 0) {
      inside.push_back({first, one->y, length});
    }
  }
  return inside;
}

int pixels_in(std::span<const Stretch> stretches) {
  return std::accumulate(stretches.begin(), stretches.end(), 0,
                         [](int sum, Stretch one) { return sum + one.length; });
}

template <class T>
void SparseExchange<T>::plan(Rect window, const std::vector<std::vector<Stretch>>& wanted) {
  window_ = window;
  local_ = {};
  for (const auto& [x, y, length] : wanted[rank_]) {
    local_ = hull(local_, {x, y, x + length, y + 1});
  }
  fetched_.clear();
  std::vector<int> stretches(wanted.size());
  std::vector<int> pixels(wanted.size());
  for (std::size_t peer = 0; peer < wanted.size(); ++peer) {
    if (std::cmp_not_equal(peer, rank_)) {
      fetched_.insert(fetched_.end(), wanted[peer].begin(), wanted[peer].end());
      stretches[peer] = static_cast<int>(wanted[peer].size());
      pixels[peer] = pixels_in(wanted[peer]);
    }
  }
  mail_.plan(stretches);
  served_.resize(mail_.incoming());
  mail_.send(fetched_, served_);
  mail_.wait();
  mail_.plan(pixels);
  served_values_.resize(mail_.incoming());
  fetched_values_.resize(pixels_in(fetched_));
}

template <class T>
void SparseExchange<T>::start_gather(ConstValues owned, T* window) {
  const Timed timed(Tally::halo_seconds);
  for_each_stretch(served_, owned_, [&](std::size_t from, std::size_t to, int length) {
    copy_run(&owned[from], 1, &served_values_[to], length);
  });
  mail_.reply(served_values_, fetched_values_);
  for (int y = local_.y0; y < local_.y1; ++y) {
    vectorised([&] {
      copy_run(&owned[owned_.index(local_.x0, y)], 1, window + window_.index(local_.x0, y),
               local_.width());
    });
  }
}

template <class T>
void SparseExchange<T>::finish_gather(T* window) {
  mail_.wait();
  const Timed timed(Tally::halo_seconds);
  for_each_stretch(fetched_, window_, [&](std::size_t to, std::size_t from, int length) {
    copy_run(&fetched_values_[from], 1, window + to, length);
  });
}

template <class T>
void SparseExchange<T>::clear(T* window) const {
  for (int y = local_.y0; y < local_.y1; ++y) {
    std::fill_n(window + window_.index(local_.x0, y), local_.width(), T{0});
  }
  for (const auto& [x, y, length] : fetched_) {
    std::fill_n(window + window_.index(x, y), length, T{0});
  }
}

template <class T>
void SparseExchange<T>::start_scatter(const T* window) {
  const Timed timed(Tally::halo_seconds);
  for_each_stretch(fetched_, window_, [&](std::size_t from, std::size_t to, int length) {
    copy_run(window + from, 1, &fetched_values_[to], length);
  });
  mail_.send(fetched_values_, served_values_);
}

template <class T>
void SparseExchange<T>::finish_scatter(const T* window, Values owned) {
  {
    const Timed timed(Tally::halo_seconds);
    double* unset = owned.data();
    for (int y = local_.y0; y < local_.y1; ++y) {
      double* first = &owned[owned_.index(local_.x0, y)];
      std::fill(unset, first, 0.0);
      vectorised([&] { copy_run(window + window_.index(local_.x0, y), 1, first, local_.width()); });
      unset = first + local_.width();
    }
    std::fill(unset, owned.data() + owned_.count(), 0.0);
  }
  mail_.wait();
  const Timed timed(Tally::halo_seconds);
  for_each_stretch(served_, owned_, [&](std::size_t to, std::size_t from, int length) {
    add_run(&served_values_[from], &owned[to], 1, length);
  });
}

template class SparseExchange<float>;
template class SparseExchange<double>;

}  // namespace lenstile

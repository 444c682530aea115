#include "lenstile/lens/lens_operator.hpp"

#include "lens/bilinear.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

constexpr std::int32_t missed = -1;

/// Cells are counted on the grid with a border of one zero pixel, so that no ray needs a branch.
template <class T>
LENSTILE_VECTORISED void find_cells(Grid grid, const Rays& rays, std::int32_t* __restrict corner,
                                    T* __restrict across, T* __restrict up) {
  const double per_arcsecond = 1 / grid.pixel_scale;
  const double left = grid.x_of(-1);
  const double bottom = grid.y_of(-1);
  const double width = grid.size.nx + 1;
  const double height = grid.size.ny + 1;
  const double* x = rays.x.data();
  const double* y = rays.y.data();
  for (std::size_t i = 0, count = rays.x.size(); i < count; ++i) {
    const double u = (x[i] - left) * per_arcsecond;
    const double v = (y[i] - bottom) * per_arcsecond;
    const bool hit = u > 0 && u < width && v > 0 && v < height;
    const int column = static_cast<int>(hit ? u : missed);
    const int row = static_cast<int>(hit ? v : 0.0);
    corner[i] = row * (grid.size.nx + 2) + column;
    across[i] = static_cast<T>(u - column);
    up[i] = static_cast<T>(v - row);
  }
}

}  // namespace

template <class T>
LensOperator<T>::LensOperator(const Communicator& comm, Size source, std::size_t image_pixels)
    : comm_(comm),
      image_pixels_(image_pixels),
      owned_(partition(Rect::of(source), comm.size())),
      exchange_(comm),
      source_(source) {}

template <class T>
void LensOperator<T>::aim(const Grid& source, const Rays& rays) {
  locate(source, rays);
  choose_window();
}

template <class T>
void LensOperator<T>::locate(const Grid& source, const Rays& rays) {
  const Timed timed(Tally::lens_seconds);
  const std::size_t count = rays.x.size();
  corner_.resize(count);
  across_.resize(count);
  up_.resize(count);
  ray_weight_ =
      count == 0 ? 1
                 : static_cast<T>(static_cast<double>(image_pixels_) / static_cast<double>(count));
  find_cells(source, rays, corner_.data(), across_.data(), up_.data());
  spans_.clear();
  const std::int32_t* first = corner_.data();
  for (const std::int32_t* layer = first; layer < first + count; layer += image_pixels_) {
    const std::int32_t* layer_end = layer + image_pixels_;
    for (const std::int32_t* end = layer; end < layer_end;) {
      const std::int32_t* start =
          std::find_if(end, layer_end, [](auto cell) { return cell != missed; });
      end = std::find(start, layer_end, missed);
      if (end > start) {
        spans_.push_back({static_cast<std::size_t>(start - layer),
                          static_cast<std::size_t>(start - first), static_cast<int>(end - start)});
      }
    }
  }
}

template <class T>
void LensOperator<T>::choose_window() {
  const Rect bordered = Rect::of(source_).grown(1, 1);
  if (comm_.size() == 1) {
    if (!windows_.empty()) {
      return;
    }
    window_ = bordered;
  } else {
    const auto for_each_corner = [&](auto visit) {
      for (const Span& span : spans_) {
        for (std::int32_t& corner : std::span(corner_).subspan(span.ray, span.length)) {
          visit(corner, corner % bordered.width() - 1, corner / bordered.width() - 1);
        }
      }
    };
    window_ = {};
    for_each_corner([&](std::int32_t, int x, int y) {
      window_ = hull(window_, {x, y, x + 2, y + 2});
    });
    for_each_corner([&](std::int32_t& corner, int x, int y) {
      corner = static_cast<std::int32_t>(window_.index(x, y));
    });
    find_needs();
  }
  comm_.all_gather(window_, windows_);
  exchange_.plan(owned_, windows_, source_, Boundary::zero, needs_);
  pixels_.resize(window_.count());
}

/// Near a lens's centre a rank's rays trace a thin ring, whose one box would be most of the source.
template <class T>
void LensOperator<T>::find_needs() {
  constexpr int side = 8;
  const Rect blocks{0, 0, window_.width() / side + 1, window_.height() / side + 1};
  std::vector<std::uint8_t> reached(blocks.count());
  for (const Span& span : spans_) {
    for (const std::int32_t corner : std::span(corner_).subspan(span.ray, span.length)) {
      reached[blocks.index(corner % window_.width() / side, corner / window_.width() / side)] = 1;
    }
  }
  needs_.ours.assign(owned_.size(), {});
  for (std::size_t peer = 0; peer < owned_.size(); ++peer) {
    const Rect part = intersection(owned_[peer], window_);
    if (part.empty()) {
      continue;
    }
    // A block's cells also read the first pixels of the next block.
    const Rect near{(part.x0 - window_.x0 - 1) / side, (part.y0 - window_.y0 - 1) / side,
                    (part.x1 - window_.x0 - 1) / side + 1, (part.y1 - window_.y0 - 1) / side + 1};
    for_each_pixel(near, [&](int i, int j) {
      if (reached[blocks.index(i, j)] != 0) {
        const int x = window_.x0 + i * side;
        const int y = window_.y0 + j * side;
        needs_.ours[peer] =
            hull(needs_.ours[peer], intersection(part, {x, y, x + side + 1, y + side + 1}));
      }
    });
  }
  comm_.all_to_all(needs_.ours, needs_.theirs);
}

template <class T>
Cells<T> LensOperator<T>::cells_of(const Span& span) const {
  // Prefetching slows the rays of a source that stays in the cache.
  constexpr std::size_t cached_bytes = std::size_t{1} << 20;
  const std::size_t ahead =
      pixels_.size() * sizeof(T) > cached_bytes ? corner_.size() - span.ray : 0;
  return {&corner_[span.ray],
          &across_[span.ray],
          &up_[span.ray],
          span.length,
          window_.width(),
          ray_weight_,
          static_cast<std::ptrdiff_t>(ahead)};
}

template <class T>
void LensOperator<T>::add_image(ConstValues source, T* image) {
  clear_beyond<T>(source_, window_, pixels_);
  exchange_.gather(source.data(), pixels_.data(), window_.width());
  const Timed timed(Tally::lens_seconds);
  for (const Span& span : spans_) {
    interpolate_rays(cells_of(span), pixels_.data(), image + span.pixel);
    tally(Tally::rays, span.length);
  }
}

template <class T>
void LensOperator<T>::adjoint(const T* image, Values source) {
  {
    const Timed timed(Tally::lens_seconds);
    std::ranges::fill(pixels_, T{0});
    for (const Span& span : spans_) {
      deposit_rays(cells_of(span), image + span.pixel, pixels_.data());
      tally(Tally::rays, span.length);
    }
  }
  exchange_.scatter(pixels_.data(), window_.width(), source.data());
}

template <class T>
void LensOperator<T>::mark_reached(T* image) const {
  for (const Span& span : spans_) {
    std::fill_n(image + span.pixel, span.length, T{1});
  }
}

template class LensOperator<float>;
template class LensOperator<double>;

}  // namespace lenstile

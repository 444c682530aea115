#include "lenstile/lens/lens_operator.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "core/vectorised.hpp"
#include "lens/bilinear.hpp"
#include "lens/ray_cells.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

/// Cells are counted on the grid with a border of one zero pixel, so that no ray needs a branch.
template <class T>
LENSTILE_KERNEL void find_cells(Grid grid, const Rays& rays, std::int32_t* __restrict corner,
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

std::size_t rays_in(std::span<const RaySpan> spans) {
  return std::accumulate(spans.begin(), spans.end(), std::size_t{0},
                         [](std::size_t sum, const RaySpan& span) { return sum + span.length; });
}

/// How many rays each rank reads for us: all that touch its pixels, or none if those are cheaper
/// to fetch. Two ranks then pass only one message.
std::vector<int> rays_to_send(std::span<const std::int32_t> corners, Rect frame,
                              std::span<const Rect> owned, std::span<const int> rays) {
  // In pixels sent. A ray costs its reader some work as well.
  constexpr int a_ray = 2;
  constexpr int a_stretch = 4;
  const Footprint read = footprint_of(corners, frame);
  std::vector<int> counts(owned.size());
  for (std::size_t peer = 0; peer < owned.size(); ++peer) {
    if (rays[peer] > 0) {
      const std::vector<Stretch> theirs = stretches_in(owned[peer], read.stretches);
      const bool is_sparse =
          a_ray * rays[peer] < pixels_in(theirs) + a_stretch * std::ssize(theirs);
      counts[peer] = is_sparse ? rays[peer] : 0;
    }
  }
  return counts;
}

}  // namespace

template <class T>
LensOperator<T>::LensOperator(const Communicator& comm, Size source, std::size_t image_pixels)
    : LensOperator(comm, source, {static_cast<int>(image_pixels), 1},
                   static_cast<int>(image_pixels)) {}

template <class T>
LensOperator<T>::LensOperator(const Communicator& comm, Size source, Size image, int stride)
    : comm_(comm),
      image_pixels_(image.count()),
      width_(image.nx),
      stride_(stride),
      owned_(partition(Rect::of(source), comm.size())),
      exchange_(comm, owned()),
      mail_(comm),
      source_(source) {}

template <class T>
void LensOperator<T>::set_lens(const Grid& source, const Rays& rays) {
  locate(source, rays);
  if (comm_.size() > 1) {
    fit_window(send_sparse_rays());
  } else if (pixels_.empty()) {
    std::vector<Stretch> rows(source_.ny);
    std::ranges::generate(rows, [&, y = 0]() mutable { return Stretch{0, y++, source_.nx}; });
    exchange_.plan(window_, {rows});
  }
  pixels_.resize(window_.count());
  find_spans();
  cell_sums_.resize(rays_in(border_spans_) + rays_in(interior_spans_) > 2 * pixels_.size()
                        ? 4 * pixels_.size()
                        : 0);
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
  vectorised([&] { find_cells(source, rays, corner_.data(), across_.data(), up_.data()); });
  window_ = Rect::of(source_).grown(1, 1);
}

/// Near a lens's centre a few rays spread over most of the source. They go to the pixels' owners,
/// which answer with one number each.
template <class T>
std::vector<bool> LensOperator<T>::send_sparse_rays() {
  Owners all(owned_);
  std::vector<int> rays(owned_.size());
  // Only rays that reach beyond our own pixels may be sent.
  std::vector<std::size_t> foreign;
  std::vector<std::int32_t> foreign_corners;
  for_each_hit(corner_, window_, [&, own = owned()](std::size_t ray, Rect cell) {
    if (!is_within(cell, own)) {
      foreign.push_back(ray);
      foreign_corners.push_back(corner_[ray]);
      for (const std::size_t owner : all.of(cell)) {
        ++rays[owner];
      }
    }
  });
  rays[comm_.rank()] = 0;
  const std::vector<int> counts = rays_to_send(foreign_corners, window_, owned_, rays);
  std::vector<bool> is_read(rays.size());
  std::transform(rays.begin(), rays.end(), counts.begin(), is_read.begin(), std::greater());
  mail_.plan(counts, std::ranges::count(is_read, true));
  is_read[comm_.rank()] = true;

  struct Cell {
    std::int32_t corner;
    T across;
    T up;
  };
  std::vector<std::size_t> next(counts.size());
  std::exclusive_scan(counts.begin(), counts.end(), next.begin(), std::size_t{0});
  std::vector<Cell> outgoing(next.back() + counts.back());
  sent_pixels_.resize(outgoing.size());
  sent_values_.resize(outgoing.size());
  for_each_hit(foreign_corners, window_, [&](std::size_t k, Rect cell) {
    const std::size_t ray = foreign[k];
    const Cell own{std::exchange(corner_[ray], missed), across_[ray], up_[ray]};
    for (const std::size_t owner : all.of(cell)) {
      if (is_read[owner]) {
        corner_[ray] = own.corner;
      } else {
        sent_pixels_[next[owner]] = static_cast<std::int32_t>(pixel_of(ray));
        outgoing[next[owner]++] = own;
      }
    }
  });
  std::vector<Cell> guests(mail_.incoming());
  mail_.send(outgoing, guests);
  mail_.wait();
  guest_values_.resize(guests.size());
  for (const Cell& guest : guests) {
    corner_.push_back(guest.corner);
    across_.push_back(guest.across);
    up_.push_back(guest.up);
  }
  return is_read;
}

template <class T>
void LensOperator<T>::fit_window(const std::vector<bool>& is_read) {
  const Footprint read = footprint_of(corner_, window_);
  const Rect frame = std::exchange(window_, read.hull);
  std::vector<std::vector<Stretch>> wanted(owned_.size());
  for (std::size_t peer = 0; peer < owned_.size(); ++peer) {
    if (is_read[peer]) {
      wanted[peer] = stretches_in(owned_[peer], read.stretches);
    }
  }
  exchange_.plan(window_, wanted);

  Owners all(owned_);
  holes_.clear();
  const std::size_t first_guest = guests().ray;
  for_each_hit(corner_, frame, [&, own = owned()](std::size_t ray, Rect cell) {
    corner_[ray] = static_cast<std::int32_t>(window_.index(cell.x0, cell.y0));
    if (is_within(cell, own)) {
      return;
    }
    for (const std::size_t owner : all.of(cell)) {
      if (ray < first_guest ? !is_read[owner] : std::cmp_not_equal(owner, comm_.rank())) {
        for_each_pixel(intersection(cell, owned_[owner]),
                       [&](int x, int y) { holes_.push_back(window_.index(x, y)); });
      }
    }
  });
}

template <class T>
std::size_t LensOperator<T>::pixel_of(std::size_t ray) const {
  return ray % image_pixels_ / width_ * stride_ + ray % width_;
}

template <class T>
void LensOperator<T>::find_spans() {
  const Timed timed(Tally::lens_seconds);
  border_spans_.clear();
  interior_spans_.clear();
  for (std::size_t first = 0; first < guests().ray; first += width_) {
    const std::int32_t* row = &corner_[first];
    const std::int32_t* row_end = row + width_;
    for (const std::int32_t* end = row; end < row_end;) {
      const std::int32_t* start =
          std::find_if(end, row_end, [](auto cell) { return cell != missed; });
      end = std::find(start, row_end, missed);
      if (end > start) {
        add_span(first + (start - row), static_cast<int>(end - start));
      }
    }
  }
}

template <class T>
void LensOperator<T>::add_span(std::size_t ray, int length) {
  const auto x = static_cast<int>(ray % width_);
  const auto y = static_cast<int>(ray % image_pixels_ / width_);
  const auto add = [&](std::vector<RaySpan>& spans, int begin, int end) {
    if (begin < end) {
      spans.push_back({pixel_of(ray + begin - x), ray + begin - x, end - begin});
    }
  };
  const Rect inside = intersection({x, y, x + length, y + 1}, interior_);
  if (inside.empty()) {
    return add(border_spans_, x, x + length);
  }
  add(border_spans_, x, inside.x0);
  add(interior_spans_, inside.x0, inside.x1);
  add(border_spans_, inside.x1, x + length);
}

template <class T>
Cells<T> LensOperator<T>::cells_of(std::span<const RaySpan> spans, T weight) const {
  constexpr std::size_t cached_bytes = std::size_t{1} << 20;
  tally(Tally::rays, static_cast<double>(rays_in(spans)));
  return {spans,
          corner_,
          across_.data(),
          up_.data(),
          window_.width(),
          weight,
          pixels_.size() * sizeof(T) > cached_bytes};
}

template <class T>
void LensOperator<T>::add_image(ConstValues source, T* image) {
  add_border(source, image);
  add_interior(image);
}

template <class T>
void LensOperator<T>::interpolate(std::span<const RaySpan> spans, T weight, T* image) {
  const Timed timed(Tally::lens_seconds);
  bilinear_kernels<T>().interpolate(cells_of(spans, weight), pixels_.data(), image);
}

template <class T>
void LensOperator<T>::add_interior(T* image) {
  interpolate(interior_spans_, ray_weight_, image);
}

template <class T>
void LensOperator<T>::add_border(ConstValues source, T* image) {
  clear_beyond<T>(source_, window_, pixels_);
  for (const std::size_t hole : holes_) {
    pixels_[hole] = 0;
  }
  // Guests read before other ranks' pixels come, and so see only ours.
  exchange_.start_gather(source, pixels_.data());
  std::ranges::fill(guest_values_, T{0});
  interpolate(std::array{guests()}, 1, guest_values_.data());
  mail_.reply(guest_values_, sent_values_);
  exchange_.finish_gather(pixels_.data());
  interpolate(border_spans_, ray_weight_, image);
  mail_.wait();
  for (std::size_t i = 0; i < sent_pixels_.size(); ++i) {
    image[sent_pixels_[i]] += ray_weight_ * sent_values_[i];
  }
}

template <class T>
void LensOperator<T>::adjoint(const T* image, Values source) {
  start_adjoint_in_interior(image);
  finish_adjoint(image, source);
}

template <class T>
void LensOperator<T>::deposit(std::span<const RaySpan> spans, const T* image) {
  const BilinearKernels<T>& kernels = bilinear_kernels<T>();
  if (cell_sums_.empty() || rays_in(spans) <= 2 * pixels_.size()) {
    kernels.deposit(cells_of(spans, ray_weight_), image, pixels_.data());
  } else {
    kernels.deposit_crowded(cells_of(spans, ray_weight_), image, cell_sums_.data(), pixels_);
  }
}

template <class T>
void LensOperator<T>::start_adjoint_in_interior(const T* image) {
  const Timed timed(Tally::lens_seconds);
  exchange_.clear(pixels_.data());
  deposit(interior_spans_, image);
}

template <class T>
void LensOperator<T>::finish_adjoint(const T* image, Values source) {
  {
    const Timed timed(Tally::lens_seconds);
    std::ranges::transform(sent_pixels_, sent_values_.begin(),
                           [&](std::int32_t pixel) { return ray_weight_ * image[pixel]; });
    mail_.send(sent_values_, guest_values_);
    deposit(border_spans_, image);
  }
  exchange_.start_scatter(pixels_.data());
  mail_.wait();
  if (!guest_values_.empty()) {
    const Timed timed(Tally::lens_seconds);
    bilinear_kernels<T>().deposit(cells_of(std::array{guests()}, 1), guest_values_.data(),
                                  pixels_.data());
  }
  exchange_.finish_scatter(pixels_.data(), source);
}

template <class T>
void LensOperator<T>::mark_reached(T* image) const {
  for (const std::vector<RaySpan>* spans : {&border_spans_, &interior_spans_}) {
    for (const RaySpan& span : *spans) {
      std::fill_n(image + span.pixel, span.length, T{1});
    }
  }
  for (const std::int32_t pixel : sent_pixels_) {
    image[pixel] = 1;
  }
}

template class LensOperator<float>;
template class LensOperator<double>;

}  // namespace lenstile

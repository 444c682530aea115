#include "lenstile/lens/lens_operator.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "core/vectorised.hpp"
#include "lens/bilinear.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

constexpr std::int32_t missed = -1;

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

/// The rays whose cells start on one rank's pixels, and the box that they read.
struct Reach {
  Rect box;
  int rays = 0;
};

/// Calls visit(ray, owner, x, y) with the lower left pixel of each ray's cell.
template <class Visit>
void for_each_hit(std::span<const std::int32_t> corners, Size source,
                  const std::vector<Rect>& owned, Visit visit) {
  auto owner = owned.begin();
  // A product is several times as quick as a division.
  const double per_row = 1.0 / (source.nx + 2);
  for (std::size_t ray = 0; ray < corners.size(); ++ray) {
    if (corners[ray] == missed) {
      continue;
    }
    const int y = static_cast<int>((corners[ray] + 0.5) * per_row) - 1;
    const int x = corners[ray] - (y + 1) * (source.nx + 2) - 1;
    const auto holds = [&](Rect rect) { return rect.contains(std::max(x, 0), std::max(y, 0)); };
    owner = holds(*owner) ? owner : std::ranges::find_if(owned, holds);
    visit(ray, owner - owned.begin(), x, y);
  }
}

std::vector<Reach> reaches_by_owner(std::span<const std::int32_t> corners, Size source,
                                    const std::vector<Rect>& owned) {
  std::vector<Reach> reaches(owned.size());
  for_each_hit(corners, source, owned, [&](std::size_t, std::size_t owner, int x, int y) {
    reaches[owner] = {hull(reaches[owner].box, {x, y, x + 2, y + 2}), reaches[owner].rays + 1};
  });
  return reaches;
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
      exchange_(comm),
      mail_(comm),
      source_(source) {}

template <class T>
void LensOperator<T>::aim(const Grid& source, const Rays& rays) {
  locate(source, rays);
  if (comm_.size() > 1) {
    send_sparse_rays();
    fit_window();
  }
  if (comm_.size() > 1 || windows_.empty()) {
    comm_.all_gather(window_, windows_);
    exchange_.plan(owned_, windows_, source_, Boundary::zero, needs_);
    pixels_.resize(window_.count());
  }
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
void LensOperator<T>::send_sparse_rays() {
  const std::vector<Reach> reaches = reaches_by_owner(corner_, source_, owned_);
  const auto reached = std::ranges::count_if(reaches, [](Reach reach) { return reach.rays > 0; });
  // Costs are in pixels sent. A list takes a message of its own, unless so many are relayed.
  const bool is_relayed = reached > Mail::usual_most_peers;
  const std::size_t a_ray = is_relayed ? 1 : 2;
  const std::size_t a_list = is_relayed ? 0 : 1500;
  std::vector<int> counts;
  counts.reserve(reaches.size());
  for (const auto& [box, rays] : reaches) {
    counts.push_back(a_list + a_ray * rays < box.count() ? rays : 0);
  }
  counts[comm_.rank()] = 0;
  mail_.plan(counts);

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
  for_each_hit(corner_, source_, owned_, [&](std::size_t ray, std::size_t owner, int, int) {
    if (counts[owner] > 0) {
      sent_pixels_[next[owner]] = static_cast<std::int32_t>(pixel_of(ray));
      outgoing[next[owner]++] = {std::exchange(corner_[ray], missed), across_[ray], up_[ray]};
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
}

template <class T>
void LensOperator<T>::fit_window() {
  window_ = {};
  needs_.ours.assign(owned_.size(), {});
  for (const Reach& reach : reaches_by_owner(corner_, source_, owned_)) {
    window_ = hull(window_, reach.box);
    for (std::size_t peer = 0; peer < owned_.size() && reach.rays > 0; ++peer) {
      needs_.ours[peer] = hull(needs_.ours[peer], intersection(reach.box, owned_[peer]));
    }
  }
  comm_.all_to_all(needs_.ours, needs_.theirs);
  for_each_hit(corner_, source_, owned_, [&](std::size_t ray, std::size_t, int x, int y) {
    corner_[ray] = static_cast<std::int32_t>(window_.index(x, y));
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
void LensOperator<T>::add_interior(T* image) {
  const Timed timed(Tally::lens_seconds);
  bilinear_kernels<T>().interpolate(cells_of(interior_spans_, ray_weight_), pixels_.data(), image);
}

template <class T>
void LensOperator<T>::add_border(ConstValues source, T* image) {
  clear_beyond<T>(source_, window_, pixels_);
  exchange_.gather(source.data(), pixels_.data(), window_.width());
  {
    const Timed timed(Tally::lens_seconds);
    std::ranges::fill(guest_values_, T{0});
    const auto interpolate = bilinear_kernels<T>().interpolate;
    interpolate(cells_of(std::array{guests()}, 1), pixels_.data(), guest_values_.data());
    mail_.reply(guest_values_, sent_values_);
    interpolate(cells_of(border_spans_, ray_weight_), pixels_.data(), image);
  }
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
  std::ranges::fill(pixels_, T{0});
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
  mail_.wait();
  if (!guest_values_.empty()) {
    const Timed timed(Tally::lens_seconds);
    bilinear_kernels<T>().deposit(cells_of(std::array{guests()}, 1), guest_values_.data(),
                                  pixels_.data());
  }
  exchange_.scatter(pixels_.data(), window_.width(), source.data());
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

#pragma once

#include <cstdint>

#include "lenstile/core/simd.hpp"
#include "lenstile/parallel/exchange.hpp"
#include "lenstile/parallel/sparse_exchange.hpp"

namespace lenstile {

/// Where this rank's rays meet the source plane: one ray for each of its image pixels, repeated
/// for each position within a pixel. A ray with a NaN coordinate sees nothing.
struct Rays {
  Vector x;
  Vector y;
};

/// Neighbouring pixels whose rays all land on the grid.
struct RaySpan {
  std::size_t pixel;
  std::size_t ray;
  int length;
};

template <class T>
struct Cells;

/// L: reads a distributed source bilinearly at the rays, and averages the rays of each pixel.
/// From each other rank it fetches the pixels that its rays read or, if those are many more,
/// that rank's share of each ray. All calls are collective.
template <class T>
class LensOperator {
 public:
  LensOperator(const Communicator& comm, Size source, std::size_t image_pixels);
  /// For an image whose rows are `stride` apart.
  LensOperator(const Communicator& comm, Size source, Size image, int stride);

  void set_lens(const Grid& source, const Rays& rays);
  /// The source pixels that this rank holds.
  Rect owned() const { return owned_[comm_.rank()]; }

  /// image += L source
  void add_image(ConstValues source, T* image);
  /// source = Lᵀ image
  void adjoint(const T* image, Values source);

  /// Both products in two parts, so that other messages can travel during the interior's. That
  /// rectangle of this rank's image counts from its first pixel, and holds from the next
  /// `set_lens`.
  void set_interior(Rect interior) { interior_ = interior; }
  void add_border(ConstValues source, T* image);
  void add_interior(T* image);
  void start_adjoint_in_interior(const T* image);
  void finish_adjoint(const T* image, Values source);

  /// Sets to one each pixel that has a ray on the grid. Not collective.
  void mark_reached(T* image) const;

 private:
  void locate(const Grid& source, const Rays& rays);
  /// Returns for each rank whether we still read its pixels.
  std::vector<bool> send_sparse_rays();
  void fit_window(const std::vector<bool>& is_read);
  void find_spans();
  void add_span(std::size_t ray, int length);
  void interpolate(std::span<const RaySpan> spans, T weight, T* image);
  void deposit(std::span<const RaySpan> spans, const T* image);
  std::size_t pixel_of(std::size_t ray) const;
  /// Other ranks' rays, which follow our own.
  RaySpan guests() const {
    return {0, corner_.size() - guest_values_.size(), static_cast<int>(guest_values_.size())};
  }
  Cells<T> cells_of(std::span<const RaySpan> spans, T weight) const;

  Communicator comm_;
  std::size_t image_pixels_;
  std::size_t width_;
  std::size_t stride_;
  std::vector<Rect> owned_;
  SparseExchange<T> exchange_;
  Mail mail_;
  Rect window_;
  Size source_;
  /// The window of the source, or of its adjoint.
  Aligned<T> pixels_;
  /// Those that a ray reads here, but whose share another rank gives.
  std::vector<std::size_t> holes_;
  /// Empty unless the rays outnumber those pixels.
  Aligned<T> cell_sums_;
  Rect interior_;
  std::vector<RaySpan> border_spans_;
  std::vector<RaySpan> interior_spans_;
  /// For each ray, the window pixel to its lower left and its distance from it.
  Aligned<std::int32_t> corner_;
  Aligned<T> across_;
  Aligned<T> up_;
  T ray_weight_ = 1;
  /// For each of our rays that another rank reads.
  std::vector<std::int32_t> sent_pixels_;
  std::vector<T> sent_values_;
  std::vector<T> guest_values_;
};

}  // namespace lenstile

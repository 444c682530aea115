#pragma once

#include "data/cutout.hpp"

namespace lenstile {

/// Several rays in each of some pixels of a cutout's boxes, a pixel after another. Few of them are
/// traced. Where the lens is smooth, a pixel's rays are interpolated, by quadratics, between those
/// from its own and its neighbours' centres. That is linear, and so serves for their motions too.
class PixelRays {
 public:
  /// How one pixel is sampled: into how many its rays split along each axis, and whether each is
  /// traced.
  struct Sampling {
    int split = 1;
    bool is_exact = false;
  };
  /// `pixels` are places in the boxes, in rising order. `samplings` is empty, or has one for each.
  PixelRays(const Cutout& cutout, std::vector<std::uint32_t> pixels,
            std::span<const Sampling> samplings = {});

  const Cutout& cutout() const { return *cutout_; }
  const std::vector<std::uint32_t>& pixels() const { return pixels_; }
  std::size_t size() const { return starts_.back(); }
  /// Calls visit(k, tile, x, y) for each pixel.
  template <class Visit>
  void for_each(Visit visit) const;
  /// Those that are traced, and the one from the k-th pixel's centre among them.
  const Bundle& traced() const { return traced_; }
  std::size_t centre_of(std::size_t k) const { return stencils_[k][4]; }
  /// The k-th pixel's part of an array that has an entry for each ray.
  template <class Item>
  std::span<const Item> of_pixel(std::size_t k, const std::vector<Item>& all) const {
    return std::span(all).subspan(starts_[k], starts_[k + 1] - starts_[k]);
  }
  /// Where in the k-th pixel the blur takes each ray's light to fall.
  std::span<const Point> offsets(std::size_t k) const { return pattern_of(k).offsets; }

  /// From where the traced rays land to where all do, and the adjoint of that.
  std::vector<Point> interpolated(std::span<const Point> landings) const;
  std::vector<Point> gathered(std::span<const Point> by_ray) const;
  /// For a pixel that is interpolated: how its landing moves for a step of a pixel along each axis.
  Linear stretch_of(std::size_t k, std::span<const Point> landings) const;
  /// Two corner rays of each pixel, to test the interpolation with, and their places among all.
  std::pair<Bundle, std::vector<std::size_t>> probes() const;

  /// Adds a brightness on each ray to the moments of the boxes' pixels, and the adjoint of that.
  void add_moments(ConstValues brightness, Matrix& moments) const;
  Vector on_rays(const Matrix& moments) const;

 private:
  struct Pattern {
    /// Along a side, each ray's place in the pixel and its weights on the three centres.
    Vector places;
    std::vector<std::array<double, 3>> weights;
    std::vector<Point> offsets;
  };
  static Pattern make_pattern(int samples, int split);
  const Pattern& pattern_of(std::size_t k) const { return patterns_[splits_[k] - 1]; }

  const Cutout* cutout_;
  std::vector<std::uint32_t> pixels_;
  std::vector<Pattern> patterns_;
  std::vector<std::uint8_t> splits_;
  std::vector<std::size_t> starts_{0};
  /// For each pixel: the traced rays from the 3×3 centres round it, and the first of its own rays
  /// among the traced, or zero if they are not.
  std::vector<std::array<std::uint32_t, 9>> stencils_;
  std::vector<std::uint32_t> own_rays_;
  Bundle traced_;
};

template <class Visit>
void PixelRays::for_each(Visit visit) const {
  auto part = cutout_->parts().begin();
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    while (pixels_[k] >= part->first_in_box + part->blur.box().count()) {
      ++part;
    }
    const Rect box = part->blur.box();
    const std::div_t at = std::div(static_cast<int>(pixels_[k] - part->first_in_box), box.width());
    visit(k, *part, box.x0 + at.rem, box.y0 + at.quot);
  }
}

}  // namespace lenstile

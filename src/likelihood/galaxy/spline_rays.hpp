#pragma once

#include "likelihood/galaxy/adaptation.hpp"
#include "likelihood/moving_frame.hpp"

/// From a tree of splines to the pixels.
namespace lenstile {

/// The rays of some pixels of a cutout's boxes, a pixel after another.
class SplineRays {
 public:
  /// The frame follows the smooth source of `adaptation`, wherever the pixels are weighted.
  /// `splits` is empty, or says for each pixel of the boxes into how many its rays split along each
  /// axis. Collective on the crew.
  SplineRays(GalaxyPixels& seen, const Adaptation& adaptation, std::vector<std::uint32_t> pixels,
             std::span<const int> splits = {});

  const Cutout& cutout() const { return *cutout_; }
  /// Each by its place in the boxes, in rising order.
  const std::vector<std::uint32_t>& pixels() const { return pixels_; }
  const Bundle& bundle() const { return bundle_; }
  const MovingFrame& frame() const { return frame_; }
  /// Before any split.
  std::size_t a_pixel() const { return a_pixel_; }
  /// The k-th pixel's part of an array that has an entry for each ray.
  std::span<const Point> of_pixel(std::size_t k, std::span<const Point> all) const {
    return all.subspan(starts_[k], starts_[k + 1] - starts_[k]);
  }
  /// Where in its pixel the blur takes each ray's light to fall.
  std::span<const Point> offsets() const { return offsets_; }

  /// Where they land in the moving frame, and how that lies over the source plane.
  struct Aimed {
    std::vector<Point> places;
    Affine to_moving;
  };
  Aimed aim(ConstValues point, const Crew& crew) const;
  /// The blurred image of a brightness on each ray.
  Vector observe(ConstValues brightness) const;
  /// Its adjoint.
  Vector back_project(ConstValues pixels) const;

 private:
  const Cutout* cutout_;
  std::vector<std::uint32_t> pixels_;
  std::size_t a_pixel_;
  std::vector<std::size_t> starts_{0};
  std::vector<Point> offsets_;
  /// The cutout's ray that each is a part of, and how great a part.
  std::vector<std::size_t> in_sky_;
  Vector parts_;
  Bundle bundle_;
  MovingFrame frame_;
};

/// What each spline puts in each pixel of the boxes, under one lens.
class SplineShares {
 public:
  SplineShares(const SplineRays& rays, std::span<const Point> places, const SplineTree& tree);

  const Cutout& cutout() const { return *cutout_; }
  std::size_t nodes() const { return nodes_; }
  /// As FineBlur takes them.
  std::span<const std::uint32_t> starts(const Cutout::Part& image) const {
    return std::span(starts_).subspan(image.first_in_box);
  }
  std::span<const PixelShare> all() const { return shares_; }

  /// The blurred image of a source, and the adjoint of that.
  Vector arcs(ConstValues coefficients) const;
  Vector back_project(ConstValues pixels) const;
  /// From a slope by each moment of each share, to one by each ray's place. The rest is as it was
  /// made.
  std::vector<Point> slopes_by_place(const Matrix& by_share, const SplineRays& rays,
                                     std::span<const Point> places, const SplineTree& tree) const;

 private:
  const Cutout* cutout_;
  std::size_t nodes_;
  std::vector<std::uint32_t> starts_;
  std::vector<PixelShare> shares_;
};

}  // namespace lenstile

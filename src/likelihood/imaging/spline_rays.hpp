#pragma once

#include "likelihood/imaging/adaptation.hpp"
#include "likelihood/imaging/moving_frame.hpp"
#include "likelihood/imaging/pixel_rays.hpp"

/// From a tree of splines to the pixels.
namespace lenstile {

SplineTree tree_of(const Cutout& cutout, std::vector<SplineTree::Node> nodes);

/// The rays on which one source is drawn, and the frame in which they land. Its calls are
/// collective on the cutout's ranks, and on any crew that they are given.
class SplineRays : public PixelRays {
 public:
  /// The frame follows the source's smooth part, wherever the pixels are weighted.
  SplineRays(PixelRays rays, BandPixels& seen, const Adaptation& adaptation, std::size_t source);

  const SourceLens& lens() const { return lens_; }

  /// Where the traced ones land in the moving frame, and how that lies over the source plane.
  struct Landed {
    std::vector<Point> traced;
    Affine to_moving;
  };
  Landed land(ConstValues point, const Crew& crew) const;
  Affine frame_at(ConstValues point, const Crew& crew) const;
  /// From moves of the traced rays in the source plane to those in the frame, which follows them.
  std::vector<Point> carried(const Landed& landed, std::vector<Point> moves) const;
  /// Adds the change in the pixels' moments as they move in the frame, given the source's gradient
  /// at each ray.
  void add_change(std::span<const Point> gradients, std::span<const Point> of_traced,
                  Matrix& moments) const;
  /// From a cost's gradient by each ray's place to this rank's part of that by each axis.
  Vector pull_back(const Landed& landed, std::span<const Point> by_place, ConstValues point,
                   const std::vector<std::size_t>& axes) const;

 private:
  SourceLens lens_;
  MovingFrame frame_;
};

/// What each spline puts in each of some rays' pixels, under one lens.
class SplineShares {
 public:
  /// The rays must outlive it.
  SplineShares(const PixelRays& rays, const std::vector<Point>& places, const SplineTree& tree);

  const Cutout& cutout() const { return rays_->cutout(); }
  std::size_t nodes() const { return nodes_; }
  /// As FineBlur takes them: every share, and the first of each pixel of the boxes.
  std::vector<PixelShare> all() const;
  std::vector<std::uint32_t> starts_on_boxes() const;

  /// Adds a source to the moments of the boxes' pixels, and the adjoint of that.
  void add_moments(ConstValues coefficients, Matrix& moments) const;
  void add_pulls(const Matrix& moments, Values pulls) const;
  /// From a gradient by each moment of each share, to one by each ray's place. The rest is as it
  /// was made.
  std::vector<Point> gradients_by_place(const Matrix& by_share, const std::vector<Point>& places,
                                        const SplineTree& tree) const;

 private:
  /// Shares are most of a lens's memory. Their rounding is far below any pixel's noise.
  struct Share {
    std::uint32_t term;
    std::array<float, 3> moments;
  };
  std::span<const Share> of_pixel(std::size_t k) const {
    return std::span(shares_).subspan(starts_[k], starts_[k + 1] - starts_[k]);
  }

  const PixelRays* rays_;
  std::size_t nodes_;
  std::vector<std::uint32_t> starts_{0};
  std::vector<Share> shares_;
};

}  // namespace lenstile

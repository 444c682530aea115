#pragma once

#include "blur/sparse_blur.hpp"
#include "light/clump.hpp"
#include "likelihood/imaging/corrections.hpp"
#include "parallel/crew.hpp"

namespace lenstile {

/// Those that are the scene's own. They come before those of any clumps or corrections.
std::vector<std::size_t> own_axes(const Scene& scene, std::vector<std::size_t> axes);

/// The lens as one source sees it: at that source's redshift, and with any corrections at its
/// images. It sets the rays' depths itself. A call that is given a crew is collective on it.
class SourceLens {
 public:
  SourceLens() = default;
  /// The scene must outlive it.
  SourceLens(const Scene& scene, std::size_t source, LocalCorrections corrections = {})
      : scene_(&scene), source_(source), corrections_(std::move(corrections)) {}

  const Scene& scene() const { return *scene_; }
  const SourcePlane& plane() const { return scene_->sources[source_]; }
  const LocalCorrections& corrections() const { return corrections_; }

  std::vector<Point> land(ConstValues point, const Bundle& rays, const Crew& crew = Crew()) const;
  /// False for the corrections of other sources.
  bool moves_with(std::size_t axis) const {
    return axis < scene_->parameters.free().size() || corrections_.has_axis(axis);
  }
  /// The derivative of the landings by the k-th of `axes`, which must move them. The rays must
  /// outlive it.
  using Motion = std::function<std::vector<Point>(std::size_t k)>;
  Motion motion(ConstValues point, const Bundle& rays, const std::vector<std::size_t>& axes,
                const Crew& crew) const;
  /// From the gradient of a cost by each landing to that by each axis.
  Vector pull_back(ConstValues point, const Bundle& rays, const std::vector<std::size_t>& axes,
                   std::vector<Point> gradients) const;

  /// The pixels of an area of an image that land within `margin` of an outline, in storage order.
  std::vector<PixelIndex> pixels_in(ConstValues point, const Exposure& exposure, Rect area,
                                    const Clump& outline, double margin) const;

 private:
  /// With their depths, and then a ray from each site.
  Bundle with_sites(ConstValues point, Bundle rays, std::span<const std::size_t> axes) const;

  const Scene* scene_ = nullptr;
  std::size_t source_ = 0;
  LocalCorrections corrections_;
};

}  // namespace lenstile

#pragma once

#include <set>

#include "likelihood/arcs/corrections.hpp"
#include "likelihood/arcs/sheet.hpp"
#include "likelihood/moving_frame.hpp"

namespace lenstile {

/// One source that is tied to a system of positions, as the lens and its corrections show it on one
/// sheet.
class TiedSource {
 public:
  /// The scene must outlive it.
  TiedSource(const Scene& scene, std::shared_ptr<const Sheet> sheet, std::size_t source,
             LocalCorrections corrections)
      : scene_(&scene),
        sheet_(std::move(sheet)),
        plane_(&scene.sources[source]),
        corrections_(std::move(corrections)) {}

  const Scene& scene() const { return *scene_; }
  const Sheet& sheet() const { return *sheet_; }
  const SourcePlane& plane() const { return *plane_; }
  const LocalCorrections& corrections() const { return corrections_; }

  /// The derivatives are by `axes`, which must be the scene's own.
  Traced trace(ConstValues point, const Bundle& starts,
               std::span<const std::size_t> axes = {}) const;
  std::vector<Point> land(ConstValues point, const Bundle& starts) const;
  /// The sheet's pixels that land within `radius` of `centre`, and lie in the source's region.
  std::vector<PixelIndex> pixels_near(ConstValues point, Point centre, double radius) const;
  /// Those of its pixels that no listed image is joined to. A lens that needs corrections may put
  /// an image there that the sky lacks, so they are not fitted. Empty if it has no corrections.
  std::set<PixelIndex> doubtful(std::span<const PixelIndex> pixels) const;

 private:
  Bundle bundle(ConstValues point, Bundle rays, std::span<const std::size_t> axes) const;

  const Scene* scene_;
  std::shared_ptr<const Sheet> sheet_;
  const SourcePlane* plane_;
  LocalCorrections corrections_;
};

/// The rays of the pixels that one source lights. They land in a frame that moves with the lens.
class ArcRays {
 public:
  struct Aimed {
    /// The Jacobians are by the pixel's axes.
    Traced pixels;
    /// From the source plane to the moving frame.
    Affine to_moving;
  };

  /// Takes those of `inputs` that land within `radius` of `centre` for the lens `anchor`.
  ArcRays(TiedSource source, ConstValues anchor, std::span<const PixelIndex> inputs, Point centre,
          double radius);
  /// Sets how much each ray counts in the source's shift and stretch. Until then the frame stays.
  void follow(ConstValues weights);

  const TiedSource& source() const { return source_; }
  /// Each ray's place among the inputs.
  const std::vector<std::uint32_t>& lit() const { return lit_; }

  /// `axes` are those of the scene's own by which `motion` will be asked for.
  Aimed aim(ConstValues point, std::span<const std::size_t> axes = {}) const;
  /// The derivative of each landing by an axis, or nothing if that does not move this source.
  std::vector<Point> motion(const Aimed& aimed, std::span<const std::size_t> axes,
                            std::size_t axis) const;

 private:
  TiedSource source_;
  std::vector<std::uint32_t> lit_;
  Bundle starts_;
  /// From a pixel's axes to the frame, for each image of the scene.
  std::map<int, Linear> by_pixel_;
  std::vector<Point> anchor_landings_;
  MovingFrame frame_;
};

}  // namespace lenstile

#pragma once

#include "blur/fine_blur.hpp"
#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// The used pixels round one galaxy in all the images of a band, held whole on one rank, and the
/// rays that light them. Pixels, boxes and rays each run through one image after another.
class Cutout {
 public:
  struct Part {
    Exposure exposure;
    FineBlur blur;
    std::size_t first_pixel = 0;
    std::size_t first_in_box = 0;
    std::size_t first_ray = 0;

    const Grid& grid() const { return exposure.observation.grid; }
    /// The rays start on the pixels `blur.fine_box()` of this grid.
    Grid fine_grid() const;
    std::size_t count() const { return blur.outputs().size(); }
    std::size_t ray_count() const { return blur.fine_box().count(); }
  };

  /// The scene must outlive it.
  static Cutout full(const Scene& scene, std::size_t band = 0);
  /// Binned to a few thousand pixels an image, with no point sources, and with only the PSF's core
  /// and `samples`² rays a pixel.
  static Cutout rough(const Scene& scene, int samples, std::size_t band = 0);
  /// With no data, for drawing a model on pixels of one image that may not be used.
  static Cutout blank(const Scene& scene, const Exposure& exposure, Rect area, bool blurs);

  const Scene& scene() const { return *scene_; }
  std::size_t band() const { return parts_.front().exposure.band; }
  bool shows_points() const { return shows_points_; }
  const std::vector<Part>& parts() const { return parts_; }
  /// These two are those of the first image.
  double pixel_scale() const { return parts_.front().grid().pixel_scale; }
  double ray_spacing() const { return parts_.front().fine_grid().pixel_scale; }
  /// The side of the pixel that would sample the sky as finely as all the images do together.
  double resolution() const;
  /// In the model's frame.
  const Bundle& rays() const { return rays_; }

  std::size_t count() const { return data_.size(); }
  const Vector& data() const { return data_; }
  /// 1/σ, as the user gave it.
  const Vector& weights() const { return weights_; }
  /// In the arcseconds of the scene's own grid, whichever image it is of.
  Point place_of(std::size_t pixel) const { return places_[pixel]; }
  /// Half the width of the scene's own used pixels, in arcseconds.
  double radius() const;

  /// The pixels' view of a brightness on each ray.
  Vector observe(ConstValues sky) const;
  /// Its adjoint.
  Vector back_project(ConstValues pixels) const;
  std::size_t box_count() const;
  /// Values of the pixels, laid over the blurs' boxes.
  Vector on_boxes(ConstValues values) const;

 private:
  Cutout(const Scene& scene, std::vector<Exposure> exposures, int samples);

  const Scene* scene_;
  std::vector<Part> parts_;
  Bundle rays_;
  std::vector<Point> places_;
  Vector data_;
  Vector weights_;
  bool shows_points_ = false;
};

}  // namespace lenstile

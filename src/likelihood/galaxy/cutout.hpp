#pragma once

#include "blur/fine_blur.hpp"
#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// The used pixels round one galaxy, held whole on one rank, and the rays that light them.
class Cutout {
 public:
  /// The scene must outlive it.
  static Cutout full(const Scene& scene);
  /// Binned to a few thousand pixels, and with only the PSF's core and `samples`² rays a pixel.
  static Cutout rough(const Scene& scene, int samples);
  /// With no data, for drawing a model on pixels that may not be used.
  static Cutout blank(const Scene& scene, Rect area);

  const Scene& scene() const { return *scene_; }
  const Grid& grid() const { return grid_; }
  const FineBlur& blur() const { return blur_; }
  /// The rays start on the pixels `blur().fine_box()` of this grid, in the model's frame.
  Grid fine_grid() const;
  const Bundle& rays() const { return rays_; }

  std::size_t count() const { return data_.size(); }
  const Vector& data() const { return data_; }
  /// 1/σ, as the user gave it.
  const Vector& weights() const { return weights_; }
  /// In the grid's arcseconds.
  Point place_of(std::size_t pixel) const;
  /// Half the width of the used pixels, in arcseconds.
  double radius() const;

  /// Values of the pixels, laid over the blur's box.
  Image picture(ConstValues values) const;

 private:
  Cutout(const Scene& scene, const Observation& observation, const PsfField& psf,
         const ShiftedPsf& shifted, int samples);

  const Scene* scene_;
  Grid grid_;
  FineBlur blur_;
  Bundle rays_;
  Vector data_;
  Vector weights_;
};

}  // namespace lenstile

#pragma once

#include "blur/fine_blur.hpp"
#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// The pixels of one band that a fit uses, in tiles that are each blurred from a box of the sky.
/// Round a galaxy each image is one tile, and every rank holds them all. In a field of arcs the
/// tiles are dealt out, and a rank holds only its own. Pixels, boxes and rays each run through one
/// tile after another.
class Cutout {
 public:
  struct Part {
    Exposure exposure;
    /// Its exposure's place among the band's.
    std::size_t image = 0;
    FineBlur blur;
    /// With only the middle of each PSF. It is enough for a curvature, and far quicker.
    FineBlur core;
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
  /// With the band's exposures as they are given here.
  static Cutout full(const Scene& scene, std::vector<Exposure> exposures);
  /// Binned to a few thousand pixels an image, with no point sources, and with only the PSF's core
  /// and `samples`² rays a pixel. Many images are stacked into one, if a point gives their
  /// pointings.
  static Cutout rough(const Scene& scene, int samples, std::size_t band = 0,
                      ConstValues pointed = {});
  /// With no data, for drawing a model on pixels of one image that may not be used.
  static Cutout blank(const Scene& scene, const Exposure& exposure, Rect area, bool blurs);
  /// This rank's share of those `chosen` pixels of each image that are used. Every rank must bring
  /// the same ones.
  static Cutout field(const Scene& scene, std::size_t band,
                      const std::vector<std::vector<PixelIndex>>& chosen, Communicator comm);

  const Scene& scene() const { return *scene_; }
  std::size_t band() const { return exposures_.front().band; }
  bool shows_points() const { return shows_points_; }
  bool is_field() const { return is_field_; }
  /// The ranks among which the tiles are dealt.
  const Communicator& comm() const { return comm_; }
  const std::vector<Exposure>& exposures() const { return exposures_; }
  const std::vector<Part>& parts() const { return parts_; }
  /// Rays along a pixel's side.
  int samples() const { return samples_; }
  /// These two are those of the first image.
  double pixel_scale() const { return exposures_.front().observation.grid.pixel_scale; }
  double ray_spacing() const { return pixel_scale() / samples_; }
  /// The side of the pixel that would sample the sky as finely as all the images do together.
  double resolution() const;
  /// Over the boxes, in the model's frame. A field has none, since each source lights few of them.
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
  std::size_t box_count() const;
  /// For each pixel of the boxes, a sky's mean and its first moments in x and y.
  Matrix dark_moments() const { return {box_count(), 3}; }
  /// The pixels' view of those, under the whole PSF or its core, and the first's adjoint.
  Vector blurred(const Matrix& moments, FineBlur Part::*blur = &Part::blur) const;
  Matrix unblurred(ConstValues pixels) const;
  /// Values of the pixels, laid over the boxes.
  Vector on_boxes(ConstValues values) const;

 private:
  Cutout(const Scene& scene, std::vector<Exposure> exposures, int samples)
      : scene_(&scene), exposures_(std::move(exposures)), samples_(samples) {}
  /// With a tile for each image, and its rays.
  static Cutout whole(const Scene& scene, std::vector<Exposure> exposures, int samples);
  /// `pixels` are in storage order.
  const Part& add_tile(std::size_t image, std::span<const PixelIndex> pixels);

  const Scene* scene_;
  std::vector<Exposure> exposures_;
  int samples_;
  Communicator comm_ = Communicator::self();
  std::vector<Part> parts_;
  Bundle rays_;
  std::vector<Point> places_;
  Vector data_;
  Vector weights_;
  bool shows_points_ = false;
  bool is_field_ = false;
};

/// The radius round a galaxy in which its arcs are expected, in arcseconds. A mask that is wider
/// than this makes the search no coarser, and its sources no larger.
double arcs_radius(const Scene& scene);

}  // namespace lenstile

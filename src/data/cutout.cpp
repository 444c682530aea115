#include "data/cutout.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "data/stack.hpp"
#include "data/tiles.hpp"
#include "likelihood/points/point_sources.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

std::vector<PixelIndex> used_pixels(const Observation& observation) {
  const Image weights = observation.read(observation.active).weight;
  std::vector<PixelIndex> used;
  for_each_pixel(observation.active, [&](int x, int y) {
    if (weights.values[observation.active.index(x, y)] > 0) {
      used.push_back({x, y});
    }
  });
  return used;
}

}  // namespace

Grid Cutout::Part::fine_grid() const {
  const int samples = blur.samples();
  return {{grid().size.nx * samples, grid().size.ny * samples},
          grid().pixel_scale / samples,
          grid().centre};
}

const Cutout::Part& Cutout::add_tile(std::size_t image, std::span<const PixelIndex> pixels) {
  const Exposure& exposure = exposures_[image];
  FineBlur blur(exposure.psf, exposure.shifted_psf, samples_, exposure.observation.grid.size,
                scene_->blur.interpolation, pixels);
  FineBlur core = blur.cores(tuning.source.core_share);
  const Part& part = parts_.emplace_back(
      Part{exposure, image, std::move(blur), std::move(core), count(), box_count(), rays_.size()});
  const Affine to_own_grid = scene_->first().placement.inverse();
  const Rect box = hull_of(pixels);
  const Pixels read = box.empty() ? Pixels() : exposure.observation.read(box);
  for (const auto [x, y] : part.blur.outputs()) {
    data_.push_back(read.data.values[box.index(x, y)]);
    weights_.push_back(read.weight.values[box.index(x, y)]);
    const Point at{part.grid().x_of(x), part.grid().y_of(y)};
    places_.push_back(exposure.number == 0 && !exposure.warp ? at
                                                             : to_own_grid(exposure.to_frame(at)));
  }
  return part;
}

Cutout Cutout::whole(const Scene& scene, std::vector<Exposure> exposures, int samples) {
  Cutout made(scene, std::move(exposures), samples);
  const Depth depth = source_depth(scene);
  for (const Exposure& exposure : made.exposures_) {
    const Part& part = made.add_tile(made.parts_.size(), used_pixels(exposure.observation));
    const Grid fine = part.fine_grid();
    for_each_pixel(part.blur.fine_box(), [&](int i, int j) {
      made.rays_.add(exposure.to_frame({fine.x_of(i), fine.y_of(j)}), depth, exposure.number);
    });
  }
  return made;
}

Cutout Cutout::field(const Scene& scene, std::size_t band,
                     const std::vector<std::vector<PixelIndex>>& chosen, Communicator comm) {
  Cutout made(scene, exposures_of(scene, band), scene.supersample);
  made.is_field_ = true;
  made.comm_ = std::move(comm);
  for (const Tile& tile : own_tiles(made.exposures_, chosen, made.comm_)) {
    made.add_tile(tile.image, tile.pixels);
  }
  return made;
}

Cutout Cutout::full(const Scene& scene, std::size_t band) {
  return full(scene, exposures_of(scene, band));
}

Cutout Cutout::full(const Scene& scene, std::vector<Exposure> exposures) {
  Cutout made = whole(scene, std::move(exposures), scene.supersample);
  made.shows_points_ = scene.points != nullptr;
  return made;
}

/// The band's other images stay, with no pixels, so that the light has the same columns.
Cutout Cutout::blank(const Scene& scene, const Exposure& exposure, Rect area, bool blurs) {
  std::vector<Exposure> exposures = exposures_of(scene, exposure.band);
  for (Exposure& one : exposures) {
    one = one.number == exposure.number ? exposure : one;
    one.observation = Observation::blank(one.observation.grid);
    one.observation.active = one.number == exposure.number ? area : Rect();
    one.shifted_psf = blurs && one.number == exposure.number ? one.shifted_psf : nullptr;
    one.psf = blurs ? one.psf : gaussian_field({1, 1}, {1, 1}, 0, 0);
  }
  return whole(scene, std::move(exposures), scene.supersample);
}

Cutout Cutout::rough(const Scene& scene, int samples, std::size_t band, ConstValues pointed) {
  std::vector<Exposure> exposures = exposures_of(scene, band);
  const double share = std::pow(arcs_radius(scene) / used_radius(scene), 2);
  for (Exposure& one : exposures) {
    const double near = one.observation.used * share;
    const int factor = static_cast<int>(std::ceil(std::sqrt(near / tuning.search.most_pixels)));
    const PsfField core = binned(one.psf, factor, static_cast<int>(tuning.search.psf_radius));
    one.observation = binned(without_points(scene, one), factor);
    one.psf = samples > 1 && (factor > 1 || one.psf_includes_pixel) ? without_pixel(core) : core;
    one.shifted_psf = nullptr;
  }
  if (!pointed.empty() && static_cast<double>(exposures.size()) > tuning.search.most_images) {
    exposures.front().observation = stacked(scene, exposures, pointed);
    exposures.resize(1);
  }
  return whole(scene, std::move(exposures), samples);
}

/// The pixel's own width blurs away what more than four dithers could add.
double Cutout::resolution() const {
  const double finest = finest_pixel(exposures_);
  double density = 0;
  for (const Exposure& exposure : exposures_) {
    density += std::pow(exposure.observation.grid.pixel_scale, -2);
  }
  // A field's images are as likely to be stamps of different places.
  return exposures_.size() == 1 || is_field_ ? finest
                                             : std::max(1 / std::sqrt(density), finest / 2);
}

double Cutout::radius() const { return used_radius(*scene_); }

/// Twice the deflection of the lens at the priors' centre, as that is at the mask's edge.
double arcs_radius(const Scene& scene) {
  const Exposure& image = scene.first();
  const Rect used = image.observation.active;
  const Grid& grid = image.observation.grid;
  Bundle rays;
  for (const int x : {used.x0, used.x1}) {
    rays.add(image.to_frame({grid.x_of(x), grid.y_of((used.y0 + used.y1) / 2.0)}),
             source_depth(scene));
  }
  const std::vector<Point> landings =
      tracer_at(scene, scene.parameters.domain().centre()).land(rays);
  const double twice = length(rays.start(0) - landings[0]) + length(rays.start(1) - landings[1]);
  return std::min(used_radius(scene), std::max(twice, tuning.search.least_arcs_radius));
}

Vector Cutout::observe(ConstValues sky) const {
  Vector pixels;
  pixels.reserve(count());
  for (const Part& part : parts_) {
    const Vector own = part.blur.apply(sky.subspan(part.first_ray, part.ray_count()));
    pixels.insert(pixels.end(), own.begin(), own.end());
  }
  return pixels;
}

Vector Cutout::blurred(const Matrix& moments, FineBlur Part::*blur) const {
  Vector pixels(count());
  for (const Part& part : parts_) {
    (part.*blur)
        .add_blurred(moments, part.first_in_box,
                     Values(pixels).subspan(part.first_pixel, part.count()));
  }
  return pixels;
}

Matrix Cutout::unblurred(ConstValues pixels) const {
  Matrix moments = dark_moments();
  for (const Part& part : parts_) {
    part.blur.add_unblurred(pixels.subspan(part.first_pixel, part.count()), moments,
                            part.first_in_box);
  }
  return moments;
}

std::size_t Cutout::box_count() const {
  return parts_.empty() ? 0 : parts_.back().first_in_box + parts_.back().blur.box().count();
}

Vector Cutout::on_boxes(ConstValues values) const {
  Vector laid(box_count());
  for (const Part& part : parts_) {
    for (std::size_t i = 0; i < part.count(); ++i) {
      const auto [x, y] = part.blur.outputs()[i];
      laid[part.first_in_box + part.blur.box().index(x, y)] = values[part.first_pixel + i];
    }
  }
  return laid;
}

}  // namespace lenstile

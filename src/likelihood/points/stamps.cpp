#include "likelihood/points/stamps.hpp"

#include "core/interpolation.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

Image moved_within_pixel(const Image& psf, Point offset) {
  const LanczosTaps across(-offset.x);
  const LanczosTaps up(-offset.y);
  Image moved(psf.size);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    for_each_pixel({0, 0, 6, 6}, [&](int i, int j) {
      moved(x, y) += across.weights[i] * up.weights[j] *
                     psf.value_or_zero(x + across.first + i, y + up.first + j);
    });
  });
  return moved;
}

/// Adds the variance of a pixel, which is 1/12, along each axis.
Image with_pixel_width(const Image& psf) {
  constexpr std::array taps{1.0 / 24, 22.0 / 24, 1.0 / 24};
  Image wide(psf.size);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
      wide(x, y) += taps[i] * taps[j] * psf.value_or_zero(x + i - 1, y + j - 1);
    });
  });
  return wide;
}

/// With the pixel and the tiles of `place`, but moved by `nudge` pixels.
Patch nudged_stamp(const Exposure& exposure, Interpolation interpolation, Point place,
                   Point nudge) {
  const Grid& grid = exposure.observation.grid;
  const Rect pixel = pixel_at(grid, place);
  const Point at{grid.column_of(place.x), grid.row_of(place.y)};
  const Point offset = at + nudge - Point{1.0 * pixel.x0, 1.0 * pixel.y0};
  const auto among = [&](double position, int pixels, int tiles) {
    const double tile = (position + 0.5) * tiles / pixels - 0.5;
    return bracket(interpolation == Interpolation::bilinear ? tile : std::round(tile), tiles);
  };
  const PsfField field = exposure.shifted_psf ? exposure.shifted_psf(offset) : exposure.psf;
  Image psf = blend(field.at, among(at.x, grid.size.nx, field.tiles.nx),
                    among(at.y, grid.size.ny, field.tiles.ny));
  if (!exposure.shifted_psf) {
    psf = moved_within_pixel(psf.crop(Rect::of(psf.size).grown(3, 3)), offset);
    // A single sample stands for no blur at all.
    if (!exposure.psf_includes_pixel && field.kernel.count() > 1) {
      psf = with_pixel_width(psf);
    }
  }
  return {grid.size,
          Rect::of(psf.size).shifted(pixel.x0 - psf.size.nx / 2, pixel.y0 - psf.size.ny / 2),
          std::move(psf.values)};
}

}  // namespace

Rect pixel_at(const Grid& grid, Point place) {
  const auto nearest = [](double at) {
    return static_cast<int>(std::lround(std::clamp(at, -1e8, 1e8)));
  };
  return Rect{0, 0, 1, 1}.shifted(nearest(grid.column_of(place.x)), nearest(grid.row_of(place.y)));
}

Patch stamp_at(const Exposure& exposure, Interpolation interpolation, Point place) {
  return nudged_stamp(exposure, interpolation, place, {});
}

std::array<Patch, 2> stamp_derivatives(const Exposure& exposure, Interpolation interpolation,
                                       Point place) {
  constexpr double step = 0.1;
  const auto along = [&](Point way) {
    Patch derivative = nudged_stamp(exposure, interpolation, place, step * way);
    add_stamp(derivative, -1, nudged_stamp(exposure, interpolation, place, -step * way));
    scale(derivative.values, 1 / (2 * step * exposure.observation.grid.pixel_scale));
    return derivative;
  };
  return {along({1, 0}), along({0, 1})};
}

void add_stamp(Patch& image, double flux, const Patch& stamp) {
  for_each_pixel(intersection(image.rect, stamp.rect), [&](int x, int y) {
    image.values[image.rect.index(x, y)] += flux * stamp.values[stamp.rect.index(x, y)];
  });
}

double psf_width(const PsfField& field) {
  const Image psf = field.at(field.tiles.nx / 2, field.tiles.ny / 2);
  return 1 / std::sqrt(4 * std::numbers::pi * dot(psf.values, psf.values));
}

PsfLevels::PsfLevels(const PsfField& field) : width_(std::max(psf_width(field), 1.0)) {
  const Image psf = field.at(field.tiles.nx / 2, field.tiles.ny / 2);
  // The rim of a measured PSF is often tapered.
  const std::size_t rings = std::min(psf.size.nx, psf.size.ny) / 3 + 2;
  Vector counts(rings, 1e-9);
  typical_ = highest_ = Vector(rings);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    const auto ring = static_cast<std::size_t>(
        std::lround(std::hypot(x - (psf.size.nx >> 1), y - (psf.size.ny >> 1))));
    if (ring < rings) {
      typical_[ring] += psf(x, y) * psf(x, y);
      counts[ring] += 1;
    }
    double& top = highest_[std::min(ring, rings - 1)];
    top = std::max(top, psf(x, y));
  });
  for (std::size_t ring = rings; ring-- > 0;) {
    typical_[ring] = std::sqrt(typical_[ring] / counts[ring]);
    highest_[ring] = std::max(highest_[ring], highest_[std::min(ring + 1, rings - 1)]);
  }
}

std::size_t PsfLevels::zone(double radius) const {
  return static_cast<std::size_t>(
      std::clamp(std::ilogb(radius / width_ + 1e-9), 0, int{zones} - 1));
}

double PsfLevels::level(const Vector& by_radius, double radius, int power) {
  const auto edge = static_cast<double>(by_radius.size() - 1);
  if (radius >= edge) {
    return by_radius.back() * std::pow(edge / radius, power);
  }
  const auto inner = static_cast<std::size_t>(radius);
  return std::lerp(by_radius[inner], by_radius[inner + 1], radius - std::floor(radius));
}

Observation without_points(const Scene& scene, const Exposure& exposure) {
  if (!scene.points) {
    return exposure.observation;
  }
  std::vector<std::pair<Sighting, Patch>> images;
  for (const PointSource& source : scene.points->sources) {
    for (const Sighting& image : source.sightings.at(exposure.number)) {
      if (image.flux > 0) {
        images.emplace_back(image, stamp_at(exposure, scene.points->interpolation, image.place));
      }
    }
  }
  Observation rest = exposure.observation;
  rest.read = [images, seen = rest, levels = PsfLevels(exposure.psf)](Rect rect) {
    Pixels pixels = seen.read(rect);
    Patch light{{}, rect, Vector(rect.count())};
    Vector wings(rect.count());
    for (const auto& image : images) {
      add_stamp(light, image.first.flux, image.second);
      for_each_pixel(rect, [&](int x, int y) {
        const double radius =
            length(Point{seen.grid.x_of(x), seen.grid.y_of(y)} - image.first.place) /
            seen.grid.pixel_scale;
        wings[rect.index(x, y)] +=
            image.first.flux * levels.highest(std::max(radius, 3 * levels.width()));
      });
    }
    for (std::size_t i = 0; i < rect.count(); ++i) {
      double& weight = pixels.weight.values[i];
      pixels.data.values[i] -= weight > 0 ? light.values[i] : 0;
      weight /= std::hypot(1.0, tuning.points.rough_share * light.values[i] * weight,
                           tuning.points.rough_wing_share * wings[i] * weight);
    }
    return pixels;
  };
  return rest;
}

}  // namespace lenstile

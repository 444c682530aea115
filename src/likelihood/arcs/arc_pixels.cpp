#include "likelihood/arcs/arc_pixels.hpp"

#include "likelihood/scene_light.hpp"

namespace lenstile {
namespace {

std::tuple<std::size_t, int, int> storage_order(PixelIndex pixel) {
  return {Sheet::image_at(pixel.x), pixel.y, pixel.x};
}

/// Each image has amplitudes of its own.
std::vector<LightBasis> bases_of(const Scene& scene, const Sheet& sheet, ConstValues point) {
  std::vector<LightBasis> bases;
  for (std::size_t k = 0; k < sheet.exposures().size(); ++k) {
    const Exposure& exposure = sheet.exposures()[k];
    for (const LightComponent& light : exposure.lights) {
      const LightBasis own =
          basis_of(light.model, light_on_grid(scene, exposure.placement, light, point),
                   exposure.observation.grid);
      bases.push_back({own.size, [own, k](Rect rect) {
                         return Sheet::image_at(rect.x0) == k
                                    ? own.over(rect.shifted(-Sheet::origin(k), 0))
                                    : LightStamp();
                       }});
    }
  }
  return bases;
}

double brightest_of(ConstValues data, ConstValues weights) {
  double brightest = 0;
  for (std::size_t i = 0; i < data.size(); ++i) {
    brightest = std::max(brightest, (std::abs(data[i]) + 1) / weights[i]);
  }
  return brightest;
}

double median_sigma(Vector weights) {
  const auto middle = weights.begin() + std::ssize(weights) / 2;
  std::ranges::nth_element(weights, middle);
  return weights.empty() ? 1 : 1 / *middle;
}

}  // namespace

struct ArcPixels::Sample {
  PixelIndex pixel;
  double weight;
  /// In units of σ.
  double datum;
};

/// In storage order, a band of rows at a time.
std::vector<ArcPixels::Sample> ArcPixels::read(const Sheet& sheet, std::vector<PixelIndex> pixels) {
  constexpr int band_rows = 32;
  std::erase_if(pixels, [&](PixelIndex at) {
    return !sheet.exposure_at(at.x).observation.active.contains(
        at.x - Sheet::origin(Sheet::image_at(at.x)), at.y);
  });
  std::ranges::sort(pixels, {}, storage_order);
  pixels.erase(std::unique(pixels.begin(), pixels.end()), pixels.end());
  std::vector<Sample> samples;
  for (auto first = pixels.begin(); first != pixels.end();) {
    const std::size_t image = Sheet::image_at(first->x);
    Rect band;
    auto last = first;
    for (; last != pixels.end() && Sheet::image_at(last->x) == image &&
           last->y < first->y + band_rows;
         ++last) {
      band = hull(band, {last->x, last->y, last->x + 1, last->y + 1});
    }
    const auto [data, weight] =
        sheet.exposures()[image].observation.read(band.shifted(-Sheet::origin(image), 0));
    for (; first != last; ++first) {
      if (const std::size_t i = band.index(first->x, first->y); weight.values[i] > 0) {
        samples.push_back({*first, weight.values[i], data.values[i] * weight.values[i]});
      }
    }
  }
  return samples;
}

SparseBlur ArcPixels::blur_of(const Scene& scene, const Sheet& sheet,
                              const std::vector<Sample>& samples) {
  std::vector<std::vector<PixelIndex>> pixels(sheet.exposures().size());
  for (const Sample& sample : samples) {
    const std::size_t k = Sheet::image_at(sample.pixel.x);
    pixels[k].push_back({sample.pixel.x - Sheet::origin(k), sample.pixel.y});
  }
  SparseBlur blur;
  for (std::size_t k = 0; k < pixels.size(); ++k) {
    const Exposure& exposure = sheet.exposures()[k];
    const bool counts_pixel_twice = exposure.psf_includes_pixel && scene.supersample > 1;
    blur.append({counts_pixel_twice ? without_pixel(exposure.psf) : exposure.psf,
                 exposure.observation.grid.size, scene.blur.interpolation, pixels[k]},
                Sheet::origin(k));
  }
  return blur;
}

Vector ArcPixels::in_blur_order(const std::vector<Sample>& samples, double Sample::*field) const {
  Vector values;
  for (const PixelIndex pixel : blur_.outputs()) {
    values.push_back(*std::ranges::lower_bound(
                         samples, storage_order(pixel), {},
                         [](const Sample& sample) { return storage_order(sample.pixel); }).*
                     field);
  }
  return values;
}

ArcPixels::ArcPixels(const Scene& scene, const Sheet& sheet, std::vector<PixelIndex> candidates,
                     ConstValues point)
    : ArcPixels(scene, sheet, read(sheet, std::move(candidates)), point) {}

ArcPixels::ArcPixels(const Scene& scene, const Sheet& sheet, const std::vector<Sample>& samples,
                     ConstValues point)
    : blur_(blur_of(scene, sheet, samples)),
      weights_(in_blur_order(samples, &Sample::weight)),
      data_(in_blur_order(samples, &Sample::datum)),
      typical_sigma_(median_sigma(weights_)),
      light_(blur_, weights_, bases_of(scene, sheet, point), brightest_of(data_, weights_)) {}

Vector ArcPixels::observe(ConstValues sky) const {
  Vector pixels(count());
  blur_.apply(sky, pixels);
  multiply_each(pixels, weights_, pixels);
  return pixels;
}

Vector ArcPixels::without_light(Vector pixels) const {
  pixels.resize(rows());
  light_.remove(pixels);
  return pixels;
}

Vector ArcPixels::back_project(ConstValues residual) const {
  Vector weighted(count());
  multiply_each(weights_, residual, weighted);
  Vector sky(blur_.inputs().size());
  blur_.apply_adjoint(weighted, sky);
  return sky;
}

double ArcPixels::correlation_of(ConstValues residual) const {
  return correlation_in(blur_.cells(), residual.first(count()));
}

}  // namespace lenstile

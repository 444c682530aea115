// The first look at the images of point sources, before any lens is known.

#include <iomanip>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "formats/psf/resample.hpp"
#include "io/load_exposures.hpp"
#include "io/load_points.hpp"
#include "likelihood/points/choose_images.hpp"
#include "likelihood/points/sightings.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {
namespace {

/// With its PSFs drawn at `factor` times their size.
Exposure with_psf_scaled(Exposure exposure, double factor) {
  const auto known = std::make_shared<std::map<std::pair<int, int>, Image>>();
  exposure.shifted_psf = [given = exposure.psf, factor, known](Point offset) {
    const auto scaled = [=](const Image& psf) {
      const Point centre{std::floor(psf.size.nx / 2.0), std::floor(psf.size.ny / 2.0)};
      const int reach = std::max(1, static_cast<int>(factor * std::min(centre.x, centre.y)) - 1);
      const Image drawn = to_image_pixels(psf, centre - (1 / factor) * offset, factor, false);
      return normalised(drawn.crop(
          Rect{0, 0, 1, 1}.grown(reach, reach).shifted(drawn.size.nx / 2, drawn.size.ny / 2)));
    };
    const auto at = [=](int column, int row) {
      if (!known->contains({column, row})) {
        (*known)[{column, row}] = given.at(column, row);
      }
      return scaled(known->at({column, row}));
    };
    return PsfField{scaled(Image(given.kernel, 1)).size, given.tiles, at};
  };
  exposure.psf = exposure.shifted_psf({});
  exposure.psf_includes_pixel = true;
  return exposure;
}

std::vector<Point> on_grid_of(const Exposure& exposure, const PointSources& points) {
  std::vector<Point> places;
  for (const PointSource& source : points.sources) {
    for (const Point place : source.places) {
      places.push_back(exposure.to_grid(place));
    }
  }
  return places;
}

void shrink_wide_psf(Exposure& exposure, const PointSources& points, Remarks& remarks) {
  constexpr double least_gain = 100;
  constexpr double step = 0.96;
  constexpr double smallest = 0.15;
  const std::vector<Point> listed = on_grid_of(exposure, points);
  std::vector<Sighting> clear = listed.empty()
                                    ? find_points(exposure, points.interpolation)
                                    : measure_points(exposure, points.interpolation, listed);
  std::erase_if(clear, [&](const Sighting& one) {
    return !(one.flux > 10 * one.flux_error) ||
           (listed.empty() && one.contrast < tuning.points.least_contrast);
  });
  const double window = psf_width(exposure.psf);
  const auto misfit = [&](double factor) {
    double sum = 0;
    for (const Sighting& one : refit_points(with_psf_scaled(exposure, factor), points.interpolation,
                                            places_in(clear), window)) {
      sum += one.misfit;
    }
    return sum;
  };
  double factor = tuning.points.sharpest;
  double least = misfit(factor);
  if (!(least < misfit(1) - least_gain)) {
    return;
  }
  // The PSF's corrections make up for what these steps miss.
  for (; factor > smallest; factor *= step) {
    const double next = misfit(step * factor);
    if (!(next < least)) {
      break;
    }
    least = next;
  }
  if (factor < tuning.points.sharpest && factor > smallest) {
    exposure = with_psf_scaled(exposure, factor);
    remarks.warn(
        std::setprecision(2), "the point images of [", exposure.section, "] are only ", factor,
        " times as wide as its PSF, so that is shrunk to match; if it is oversampled, give "
        "psf.oversample");
  }
}

void find_images(const Config& config, const Exposure& exposure, PointSources& points,
                 GivenSystem& system, PointSource& source, Remarks& remarks) {
  constexpr double most_pixels = 1e6;
  const std::string key = source.section + ".positions";
  if (points.sources.size() > 1 || exposure.observation.used > most_pixels) {
    config.fail(key,
                "it is needed, since images are found only for one point source, and in at most ",
                most_pixels, " pixels");
  }
  const std::vector<Sighting> found = choose_images(exposure, points.interpolation);
  if (found.size() < 2) {
    config.fail(key, "it is needed, since the data show ", found.size(),
                " clear point image(s), and a lens makes two or more");
  }
  Words said;
  for (const Sighting& one : found) {
    const Point place = source.places.emplace_back(exposure.to_frame(one.place));
    source.place_errors.push_back(0);
    system.listed.images.push_back({text(system.listed.name, '.', source.places.size()), place});
    said.push_back(text(std::fixed, std::setprecision(2), place.x, ' ', place.y));
  }
  remarks.note(key, " = ", joined(said, ", "),
               " are the points found in the data, brightest first");
}

}  // namespace

void measure_point_images(const Config& config, PointSources& points,
                          std::vector<GivenSystem>& systems, Scene& scene, Remarks& remarks) {
  std::vector<Exposure> exposures = scene.exposures;
  for (Exposure& exposure : exposures) {
    if (points.refines_psf) {
      shrink_wide_psf(exposure, points, remarks);
    }
  }
  for (PointSource& source : points.sources) {
    if (source.places.empty()) {
      find_images(config, exposures.front(), points, systems[source.system], source, remarks);
    }
  }
  for (const Exposure& exposure : exposures) {
    const std::vector<Sighting> seen =
        measure_points(exposure, points.interpolation, on_grid_of(exposure, points));
    auto next = seen.begin();
    for (PointSource& source : points.sources) {
      source.sightings.emplace_back(next, next + std::ssize(source.places));
      next += std::ssize(source.places);
    }
    if (!scene.has_tied_sources()) {
      const std::optional<GalaxySighting> galaxy =
          fit_galaxy_among(exposure, points.interpolation, points.sources.front().sightings.back());
      points.galaxy = exposure.number == 0 ? galaxy : points.galaxy;
    }
  }
  for (PointSource& source : points.sources) {
    const bool is_own = !config.given(source.section + ".system");
    for (std::size_t i = 0; i < source.places.size(); ++i) {
      // The first exposure that shows it has the surest pointing.
      const auto first = std::ranges::find_if(exposures, [&](const Exposure& exposure) {
        const Sighting& seen = source.sightings[exposure.number][i];
        return seen.flux > 5 * seen.flux_error;
      });
      source.place_errors[i] = is_own ? tuning.points.search_radius / 2 : 0;
      if (first != exposures.end()) {
        const Sighting& seen = source.sightings[first->number][i];
        source.places[i] = first->to_frame(seen.place);
        source.place_errors[i] = seen.place_error;
      }
      if (is_own) {
        // Where the fit draws the images, their list has only to find the lens.
        const double rough =
            scene.has_gridless_source()
                ? tuning.points.rough_pixels * scene.first().observation.grid.pixel_scale
                : 0;
        FileImage& image = systems[source.system].listed.images[i];
        image.position = source.places[i];
        image.sigma = std::hypot(source.scatter, source.place_errors[i], rough);
      }
    }
  }
  if (scene.sources.front().kind == SourceKind::grid) {
    Scene measured = scene;
    measured.points = std::make_shared<const PointSources>(points);
    for (Exposure& exposure : exposures) {
      exposure.observation = without_points(measured, exposure);
    }
    remarks.note(
        "the point images are measured on a smooth background and taken off the data, and ",
        100 * tuning.points.rough_share,
        "% of their light, and more in their wings, is added to sigma");
  }
  scene.exposures = std::move(exposures);
}

}  // namespace lenstile

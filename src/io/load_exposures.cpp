#include "io/load_exposures.hpp"

#include "core/points.hpp"
#include "data/exposures.hpp"
#include "io/image_units.hpp"
#include "io/load_components.hpp"
#include "io/load_observation.hpp"
#include "io/load_psf.hpp"

namespace lenstile {
namespace {

/// A tie is left at zero, and its whole value moves the rays.
double middle_offset(const Config& view, const std::string& key) {
  return view.given(key) ? middle_of(read_prior(view, key)) : 0;
}

Exposure placed(const ImageSection& image, int number, const ModelFrame& frame) {
  Exposure exposure{.section = image.section,
                    .number = number,
                    .band = image.band,
                    .observation = Observation::blank(image.frame.grid)};
  if (number == 0) {
    exposure.placement = frame.placement;
    exposure.warp = frame.warp;
  } else if (image.frame.wcs.has_file() && image.frame.wcs.gives_ra_dec()) {
    if (const double apart = separation(frame.sky_of({}), image.frame.sky_of({}));
        apart > widest_field) {
      image.view.fail("image.file", "it does not overlap the lens: it is ", apart,
                      " degrees from the frame's centre");
    }
    const ImageMap map = map_onto(frame, image.frame);
    exposure.placement = map.map;
    exposure.warp = map.warp;
  }
  Arguments middle;
  for (const std::string name : {"offset_x", "offset_y", "rotation"}) {
    middle[name] = middle_offset(image.view, "image." + name);
  }
  exposure.pointing = pointing_of(middle);
  exposure.flux_scale = given_flux_scale(image);
  return moved_by(exposure.pointing, exposure);
}

/// Named images are masked about one place on the sky: the plain mask_centre on the first image, or
/// else the frame's centre.
void centre_mask(ImageSection& image, const Exposure& own, const Exposure& first) {
  const std::string key = "image.mask_centre";
  Config& view = image.view;
  if (!image.is_named() || (view.given(key) && view.as_written(key) != key)) {
    return;
  }
  const Vector given = view.numbers(key, 2, 2);
  const Point focus = view.given(key) ? first.to_frame({given[0], given[1]}) : Point();
  const Point at = distance_from(own, focus) == 0 ? own.to_grid(focus) : Point();
  view.set(key, text(exact(at.x), ' ', exact(at.y)));
}

/// A whole exposure's linear map may be many pixels out on the part of it that is used.
void place_used_part(Exposure& exposure) {
  const Grid& grid = exposure.observation.grid;
  const Rect used = exposure.observation.active;
  const Point middle = middle_pixel(used);
  exposure.placement =
      fit_affine(exposure.warp,
                 {used.size(), grid.pixel_scale, {grid.x_of(middle.x), grid.y_of(middle.y)}})
          .map;
}

void load_pixels(const Communicator& comm, const ImageSection& image, Purpose purpose,
                 LoadedImages& loaded, Remarks& remarks) {
  Exposure& exposure = loaded.exposures.back();
  ImageOrigin& origin = loaded.origins.back();
  const bool has_data = purpose == Purpose::invert || purpose == Purpose::search;
  if (has_data) {
    const Survey survey = load_observation(comm, image.view, image.frame, remarks);
    const auto converted = [response = origin.response](const Observation& own) {
      return response ? in_band_units(own, *response) : own;
    };
    exposure.observation = converted(survey.observation);
    exposure.within = [converted, within = survey.within](double radius) {
      return converted(within(radius));
    };
    loaded.blank_pixels += survey.blank;
    loaded.peak_signal_to_noise =
        std::max(loaded.peak_signal_to_noise, survey.peak_signal_to_noise);
    if (exposure.warp) {
      place_used_part(exposure);
    }
  }
  const LoadedPsf psf = load_psf(comm, image.view, image.frame, remarks);
  exposure.psf = psf.field;
  exposure.psf_includes_pixel = psf.includes_pixel;
  exposure.shifted_psf = psf.shifted;
  exposure.psf_noise = psf.noise;
  origin.stars = psf.stars;
  origin.has_psf_of_stars = psf.is_of_stars;
}

void add_pointing(const Config& config, const ImageSection& image, Scene& scene) {
  std::vector<ParameterSpec> specs{{"offset_x", "arcsec", 0}, {"offset_y", "arcsec", 0}};
  if (image.view.given("image.rotation")) {
    specs.push_back({"rotation", "degrees", 0});
  }
  if (image.view.given("image.flux_scale") &&
      read_prior(image.view, "image.flux_scale").kind != Prior::Kind::fixed) {
    specs.push_back({"flux_scale", "", 1, 1e-30});
  }
  std::map<std::string, Prior> defaults;
  for (const ParameterSpec& spec : specs) {
    if (image.view.given("image." + spec.name)) {
      defaults[spec.name] = read_prior(image.view, "image." + spec.name);
    }
  }
  if (!defaults.empty() || image.is_named()) {
    add_parameters(config, image.section, specs, defaults, scene);
  }
}

Point lens_centre(const Scene& scene) {
  const Vector middle = scene.parameters.domain().centre();
  for (const LensComponent& lens : scene.lenses) {
    if (const Arguments values = scene.parameters.of(lens.section, middle);
        values.contains("x") && values.contains("y")) {
      return {values.at("x"), values.at("y")};
    }
  }
  return {};
}

void require_galaxy_on_images(const std::vector<ImageSection>& images, const Scene& scene) {
  const Point centre = lens_centre(scene);
  for (const Exposure& exposure : scene.exposures) {
    const Observation& seen = exposure.observation;
    const double reach =
        seen.grid.pixel_scale * std::min(seen.active.width(), seen.active.height()) / 2;
    if (const double apart = distance_from(exposure, centre); apart > reach) {
      images[exposure.number].view.fail("image.file",
                                        "it does not overlap the lens: its used pixels end ", apart,
                                        " arcsec from (", centre.x, ", ", centre.y,
                                        "); check its WCS and its mask, or leave it out");
    }
  }
}

void require_arcs_on_images(const Config& config, const std::vector<ImageSection>& images,
                            const Scene& scene) {
  for (const Exposure& exposure : scene.exposures) {
    if (std::ranges::none_of(scene.sources, [&](const SourcePlane& source) {
          return shows(scene, exposure, source);
        })) {
      images[exposure.number].view.fail("image.file",
                                        "it does not overlap the lens's arcs: no listed image of a "
                                        "[source.NAME] lies on it; check its WCS, or leave it out");
    }
  }
  for (const SourcePlane& source : scene.sources) {
    if (std::ranges::none_of(scene.exposures, [&](const Exposure& exposure) {
          return shows(scene, exposure, source);
        })) {
      config.fail(source.section + ".system",
                  "none of its listed images lies on any of the images");
    }
  }
}

}  // namespace

LoadedImages load_exposures(const Communicator& comm, std::vector<ImageSection>& images,
                            const ModelFrame& frame, Purpose purpose, Remarks& remarks) {
  LoadedImages loaded;
  images.front().frame = frame.image;
  for (ImageSection& image : images) {
    remarking_on(image, remarks, [&](Remarks& own) {
      comm.agree([&] {
        const Exposure& exposure = loaded.exposures.emplace_back(
            placed(image, static_cast<int>(loaded.exposures.size()), frame));
        if (!image.frame.wcs.has_file() && frame.projection) {
          image.frame = ImageFrame::on_tangent_plane(image.frame.grid, frame.projection->centre);
        }
        centre_mask(image, exposure, loaded.exposures.front());
        const ImageSection& first = *std::ranges::find(images, image.band, &ImageSection::band);
        loaded.origins.push_back({image.frame, response_of(image, exposure, first, own)});
      });
      if (purpose != Purpose::trace) {
        load_pixels(comm, image, purpose, loaded, own);
      }
    });
  }
  return loaded;
}

void settle_exposures(const Config& config, const std::vector<ImageSection>& images,
                      Purpose purpose, Scene& scene) {
  for (const Exposure& exposure : scene.exposures) {
    add_pointing(config, images[exposure.number], scene);
  }
  scene.parameters.resolve();
  if (const Config& view = images.front().view; view.given("image.mask_radius")) {
    const Vector centre = view.numbers("image.mask_centre", 2, 2);
    scene.mask_centre = {centre[0], centre[1]};
    scene.mask_radius = view.number("image.mask_radius");
    scene.widest_mask = view.number_if_given("image.widest_mask").value_or(0);
  }
  const bool has_data = purpose == Purpose::invert || purpose == Purpose::search;
  if (has_data && has_several_images(scene)) {
    scene.has_tied_sources() ? require_arcs_on_images(config, images, scene)
                             : require_galaxy_on_images(images, scene);
  }
  for (const Exposure& exposure : scene.exposures) {
    if (has_data && fits_flux_scale(scene, exposure) &&
        (!scene.has_gridless_source() ||
         exposures_of(scene, exposure.band).front().number == exposure.number)) {
      images[exposure.number].view.fail("image.flux_scale",
                                        "it can have a prior only round a galaxy, and not for the "
                                        "first image of a band, which sets the unit");
    }
  }
  if (has_data && is_steered(scene, scene.first()) && !scene.has_gridless_source() &&
      !scene.has_tied_sources()) {
    images.front().view.fail(
        "image.offset_x", "a source on a grid needs a fixed offset; give source.kind = adaptive");
  }
}

}  // namespace lenstile

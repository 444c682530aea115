#include "lenstile/io/job.hpp"

#include "data/exposures.hpp"
#include "data/pixel_flaws.hpp"
#include "io/load_components.hpp"
#include "io/load_exposures.hpp"
#include "io/load_frame.hpp"
#include "io/load_lenses.hpp"
#include "io/load_observation.hpp"
#include "io/load_points.hpp"
#include "io/load_psf.hpp"
#include "io/memory_check.hpp"
#include "io/missing_mass_file.hpp"
#include "likelihood/scene_tracer.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

enum class Precision { automatic, full, single };

/// Single precision errs by about 1e-6 of the peak, which here is a hundredth of the noise.
constexpr double single_precision_limit = 1e4;

void refuse_priors(const Config& config, const Scene& scene, Purpose purpose) {
  const std::vector<bool> moves_lens = lensing_axes(scene.parameters);
  const std::vector<bool> moves_image = scene.parameters.axes_of("image");
  for (std::size_t i = 0; i < moves_lens.size() && purpose != Purpose::search; ++i) {
    if (moves_lens[i] || moves_image[i] || purpose != Purpose::invert) {
      config.fail(scene.parameters.free()[i].name,
                  "this command needs a number, not a prior; fit searches priors");
    }
  }
}

int default_supersample(const Scene& scene) {
  if (scene.has_tied_sources()) {
    return 3;
  }
  const bool we_choose = std::ranges::any_of(
      scene.sources, [](const SourcePlane& source) { return !source.grid.pixel_scale; });
  if (!we_choose || scene.first().observation.used > 2e5) {
    return 1;
  }
  return scene.first().observation.used > 3e4 ? 2 : 3;
}

/// What must be read before the pixels, because it settles the frame.
struct Inputs {
  LenstoolFiles lenstool;
  ModelFrame frame;
  std::vector<GivenSystem> systems;
  std::vector<ImageSection> images;
  Words bands;
  PointSources points;
};

Inputs open_inputs(const Config& whole, Purpose purpose, Remarks& remarks) {
  std::vector<ImageSection> images = image_sections(whole);
  if (purpose == Purpose::trace) {
    images.resize(1);
  }
  const Config& config = images.front().view;
  Warnings& warnings = remarks.warnings;
  LenstoolFiles lenstool = load_lenstool_files(config, warnings);
  const std::vector<TableRow> rows = load_image_list(config, lenstool);
  const bool size_will_do = purpose != Purpose::invert && purpose != Purpose::search;
  const bool lacks_image = purpose != Purpose::simulate && !config.given("image.file") &&
                           !(size_will_do && config.given("image.size"));
  const bool positions_alone =
      lacks_image && !images.front().is_named() &&
      (fits_positions(config, lenstool, rows) || !config.sections("point").empty());
  if (lacks_image && !positions_alone && config.sections("image").empty() &&
      !config.sections("positions").empty()) {
    config.fail("positions.sigma", "it is needed to use positions alone, with no [image]");
  }
  if (positions_alone && !size_will_do && !config.sections("image").empty()) {
    warnings.emplace_back("there is no image.file, so only the positions are used");
  }
  Words bands = positions_alone ? Words{""} : open_images(images, size_will_do, remarks);
  ModelFrame frame = load_model_frame(config, images.front().frame, lenstool, rows, warnings);
  std::vector<GivenSystem> systems = load_systems(config, lenstool, rows, frame, warnings);
  PointSources points = list_points(config, purpose, !positions_alone, systems);
  return {std::move(lenstool), std::move(frame), std::move(systems),
          std::move(images),   std::move(bands), std::move(points)};
}

/// The grid of a job that has no image, for its maps: centred on the frame, and round the images.
ImageFrame frame_round_images(const Inputs& inputs) {
  constexpr Size size{400, 400};
  double reach = 0;
  for (const GivenSystem& system : inputs.systems) {
    for (const FileImage& image : system.listed.images) {
      reach = std::max({reach, std::abs(image.position.x), std::abs(image.position.y)});
    }
  }
  const Grid grid{size, 2.5 * reach / size.nx, {}};
  const std::optional<SkyProjection>& projection = inputs.frame.projection;
  return projection ? ImageFrame::on_tangent_plane(grid, projection->centre)
                    : ImageFrame{grid, size, Rect::of(size), {}, ""};
}

/// Whether no lens has a strength that is an angle, and so refers to some source.
bool has_physical_lenses(const Config& config) {
  return std::ranges::all_of(config.sections("lens"), [&](const std::string& section) {
    const std::string name = lower(config.word(section + ".model"));
    const MassModel* model = find_mass_model(name);
    return model == nullptr ||
           (!model->physical.empty() && config.given(text(section, '.', model->physical)));
  });
}

/// The sources, lenses, positions and lights.
void load_model(const Config& whole, Inputs inputs, std::vector<ImageOrigin> origins,
                Purpose purpose, Job& job, Remarks& remarks) {
  const Config& config = inputs.images.front().view;
  Scene& scene = job.scene;
  const bool models_pixels = inputs.frame.has_image() && purpose != Purpose::trace;
  if (models_pixels) {
    load_sources(config, *job.frame, purpose == Purpose::simulate, scene, remarks);
    if (purpose != Purpose::simulate) {
      choose_source_kind(config, purpose == Purpose::search, scene);
    }
    if (!inputs.points.sources.empty()) {
      measure_point_images(config, inputs.points, inputs.systems, scene, remarks);
    }
  } else if (purpose == Purpose::trace) {
    const Words sources = config.sections("source");
    scene.sources.push_back({sources.empty() ? "source" : sources.front(), {}});
  }
  Distances distances(config, inputs.lenstool);
  settle_redshifts(config, inputs.lenstool, purpose, inputs.systems, distances, remarks.warnings);
  if (purpose == Purpose::trace && config.given("maps.redshift") && has_physical_lenses(config)) {
    // Any source behind the lenses gives the same maps.
    distances.offer_reference({2 * distances.farthest_lens() + 1, "the reference source"});
  }
  Geometry geometry{.frame = std::move(inputs.frame),
                    .universe = inputs.lenstool.universe,
                    .reference_redshift = distances.reference().value_or(Redshift()).value,
                    .lenstool_reference = inputs.lenstool.reference(),
                    .images = std::move(origins)};
  load_lenses(config, inputs.lenstool, distances, purpose == Purpose::search, geometry, scene,
              remarks);
  load_missing_mass(config, scene);
  add_positions(config, inputs.lenstool, inputs.systems, distances, purpose, scene,
                remarks.warnings);
  add_points(config, std::move(inputs.points), scene);
  if (models_pixels) {
    load_lights(config, geometry.frame, purpose == Purpose::simulate, scene, remarks);
  }
  settle_exposures(whole, inputs.images, purpose, scene);
  refuse_priors(whole, scene, purpose);
  require_maps_cover(whole, geometry, scene, purpose == Purpose::trace);
  job.geometry = std::make_shared<const Geometry>(std::move(geometry));
}

/// A point's core and spikes are as sharp. A grid's data have lost them already.
void check_for_cosmic_rays(const Job& job, Remarks& remarks) {
  const Scene& scene = job.scene;
  for (const Exposure& exposure : scene.exposures) {
    warn_of_cosmic_rays(scene.sources.front().kind == SourceKind::grid
                            ? exposure.observation
                            : without_points(scene, exposure),
                        exposure.psf, job.geometry->images[exposure.number].frame, remarks);
  }
}

}  // namespace

Job load_job(const Communicator& comm, const Config& config, Purpose purpose) {
  Job job;
  Scene& scene = job.scene;
  const bool has_data = purpose == Purpose::invert || purpose == Purpose::search;
  Remarks remarks;
  Inputs inputs;
  agree_on_reads(comm, [&] {
    config.check_keys();
    inputs = open_inputs(config, purpose, remarks);
    if (has_data) {
      job.solver = load_solver_options(config);
    }
    if (purpose == Purpose::simulate) {
      job.noise = load_noise_model(inputs.images.front().view, inputs.frame.image);
    }
  });
  const Config first = inputs.images.front().view;
  const bool has_image = inputs.frame.has_image();
  job.frame = std::make_shared<const ImageFrame>(has_image ? inputs.frame.image
                                                           : frame_round_images(inputs));
  LoadedImages loaded;
  if (has_image) {
    loaded = load_exposures(comm, inputs.images, inputs.frame, purpose, remarks);
    scene.exposures = std::move(loaded.exposures);
    scene.bands = inputs.bands;
    job.blank_pixels = loaded.blank_pixels;
    job.rescale_noise = has_data && lower(first.word("image.noise_scale")) == "auto";
  } else {
    scene.first().observation = {job.frame->grid, Observation::blank(job.frame->grid).read, {}, 0};
  }
  if (purpose == Purpose::psf) {
    if (!has_image) {
      first.fail("image.file", "it is needed, and was not given");
    }
    job.geometry = std::make_shared<const Geometry>(
        Geometry{.frame = std::move(inputs.frame), .images = std::move(loaded.origins)});
    job.warnings = std::move(remarks.warnings);
    job.notes = std::move(remarks.notes);
    return job;
  }
  const bool single_will_do = has_data && loaded.peak_signal_to_noise < single_precision_limit &&
                              job.solver.method != Method::direct;
  const bool models_pixels = has_image && purpose != Purpose::trace;

  agree_on_reads(comm, [&] {
    int supersample = 0;
    for (const ImageSection& image : inputs.images) {
      supersample = std::max(supersample, image.view.given("image.supersample")
                                              ? image.view.count("image.supersample")
                                              : 0);
    }
    load_model(config, std::move(inputs), std::move(loaded.origins), purpose, job, remarks);
    if (!models_pixels) {
      return;
    }

    const auto precision = config.choice<Precision>("solver.precision");
    // Rounding delays CGLS, which shows in one named iterate; a small image can afford to avoid
    // that.
    const bool exact_iterate = purpose == Purpose::invert && job.solver.stop == Stop::fixed &&
                               scene.first().observation.used < 1e5;
    const bool approximate =
        precision == Precision::single || (precision == Precision::automatic && single_will_do);
    scene.single_precision = precision == Precision::single || (approximate && !exact_iterate);
    scene.blur = load_blur_options(first, approximate);
    // A search must repeat to the bit, and a small inversion would be over before the timing was.
    scene.blur.measure_plans = purpose == Purpose::invert && scene.first().observation.used > 1e5;
    scene.supersample = supersample > 0 ? supersample : default_supersample(scene);
    if (has_data && job.solver.method == Method::direct) {
      check_direct_fits(given_source_pixels(scene), job.solver);
    }
  });
  if (models_pixels && has_data) {
    comm.on_root([&] { check_for_cosmic_rays(job, remarks); });
  }
  if (models_pixels) {
    const bool has_groups = purpose == Purpose::search && config.given("search.group_size");
    check_memory(comm, config, scene, has_groups ? config.count("search.group_size") : comm.size());
  }
  job.warnings = std::move(remarks.warnings);
  job.notes = std::move(remarks.notes);
  return job;
}

}  // namespace lenstile

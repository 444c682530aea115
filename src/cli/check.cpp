#include <iomanip>

#include "blur/psf_variation.hpp"
#include "cli/run.hpp"
#include "data/exposures.hpp"
#include "fit/estimate.hpp"
#include "io/image_sections.hpp"
#include "io/maps.hpp"
#include "likelihood/image_systems.hpp"

namespace lenstile {
namespace {

void describe_parameters(const Log& log, const Scene& scene) {
  const auto describe = [&](const std::string& section, const std::string& model) {
    Words parts;
    for (const Parameters::Entry& entry : scene.parameters.sections().at(section)) {
      const FreeParameter* range = entry.axis < 0 ? nullptr : &scene.parameters.free()[entry.axis];
      parts.push_back(range == nullptr
                          ? text(entry.spec.name, " = ", entry.prior.a)
                          : text(entry.spec.name, " in [", range->low, ", ", range->high, "]"));
    }
    log.say(section, ": ", model, "; ", joined(parts, ", "));
  };
  for (const LensComponent& lens : scene.lenses) {
    describe(lens.section, lens.model.name);
  }
  for (const LightComponent& light : scene.first().lights) {
    describe(light.section, light.model.name);
  }
  if (scene.parameters.sections().contains("cosmology")) {
    describe("cosmology", "for the delays");
  }
  for (const Exposure& exposure : scene.exposures) {
    if (is_steered(scene, exposure)) {
      describe(exposure.section, "pointing");
    }
  }
}

/// In pixels: the listed images of tied sources, or else a lattice over the used pixels.
std::vector<Point> places_of_arcs(const Scene& scene, const Exposure& exposure) {
  const Grid& grid = exposure.observation.grid;
  std::vector<Point> places;
  if (!scene.has_tied_sources()) {
    const Rect used = exposure.observation.active;
    for_each_pixel({0, 0, 5, 5}, [&](int i, int j) {
      places.push_back(
          {used.x0 + (i + 0.5) * used.width() / 5, used.y0 + (j + 0.5) * used.height() / 5});
    });
    return places;
  }
  for (const SourcePlane& source : scene.sources) {
    for (const ListedImage& image : scene.positions->systems[source.system.value_or(0)].images) {
      if (distance_from(exposure, image.position) == 0) {
        const Point at = exposure.to_grid(image.position);
        places.push_back({grid.column_of(at.x), grid.row_of(at.y)});
      }
    }
  }
  return places;
}

void describe_psf_variation(const Log& log, const Scene& scene) {
  for (const Exposure& exposure : scene.exposures) {
    const std::string name = has_several_images(scene) ? text('[', exposure.section, "] ") : "";
    const auto [across, step] = variation_over(exposure.psf, exposure.observation.grid.size,
                                               places_of_arcs(scene, exposure));
    const bool is_coarse = step > 0.05 && scene.blur.interpolation == Interpolation::nearest;
    log.say(std::setprecision(2), "psf    ", name, "varies by ", across,
            " (L1) across the arcs, and by ", step, " from one tile to the next",
            is_coarse ? "; a finer psf.grid would follow it better" : "");
  }
}

bool lists_images(const Config& config) {
  const bool has_errors = config.given("positions.file") || config.given("positions.sigma") ||
                          !config.sections("point").empty();
  return has_errors || std::ranges::any_of(config.sections("lens"), [&](const std::string& lens) {
           return config.flag(lens + ".constraints");
         });
}

void describe_positions(const Log& log, const Scene& scene) {
  for (const ListedSystem& system : scene.positions->systems) {
    log.say("system ", system.name, ": ", system.images.size(), " images",
            !system.section.empty() ? ", with a free redshift"
            : system.redshift > 0   ? text(" at redshift ", system.redshift)
                                    : "");
  }
}

std::string plan_without_grid(const Scene& scene) {
  if (!scene.has_pixels()) {
    return "the positions alone";
  }
  if (scene.has_tied_sources()) {
    return text("the positions, and then the arcs of ", scene.sources.size(),
                " source(s), on the pixels that the lens gives them");
  }
  return text(
      "clumps find the lens, and the source is ",
      scene.sources.front().kind == SourceKind::adaptive ? "positive splines" : "those clumps",
      "; supersample ", scene.supersample);
}

/// To one figure, since the count behind it knows nothing of how soon the search will settle.
std::string time_to_fit(double seconds) {
  const double unit = std::pow(10, std::floor(std::log10(std::max(seconds, 1.0))));
  return text("of the order of ", std::max(1L, std::lround(std::round(seconds / unit) * unit)),
              " s to fit");
}

}  // namespace

void check_command(const Invocation& invocation, const Communicator& comm) {
  Config config;
  comm.agree([&] {
    invocation.config.check_keys();
    config = image_sections(invocation.config).front().view;
  });
  const bool has_data = config.given("image.file");
  const bool simulates = config.given("psf.file") || config.given("psf.model");
  const Purpose without_data = simulates ? Purpose::simulate : Purpose::trace;
  const bool searches = has_data || (!simulates && lists_images(config));
  const Job job = load_job(comm, invocation.config, searches ? Purpose::search : without_data);
  const SearchOptions search = load_search_options(config);
  comm.agree([&] { load_map_sources(config, job); });
  Log log(comm.is_root());
  log.describe(job);
  if (job.scene.first().psf.at) {
    describe_psf_variation(log, job.scene);
  }
  describe_parameters(log, job.scene);
  log.warn(job.warnings);
  if (job.scene.positions) {
    describe_positions(log, job.scene);
  }
  if (searches && (!has_data || job.scene.has_tied_sources() || job.scene.has_gridless_source())) {
    log.say("plan   ", plan_without_grid(job.scene));
    log.say("memory about ", std::lround(fit_megabytes(job.scene, comm.size())), " MB a rank");
    return log.say("time   ", time_to_fit(fit_seconds(job.scene, search, comm.size())), " on ",
                   comm.size(), " rank(s)",
                   job.scene.has_tied_sources()
                       ? "; that counts only the rays, and many sources take far longer"
                       : "");
  }
  if (!has_data && !simulates) {
    return log.say("plan   trace only: there is no image.file and no PSF");
  }

  const Forecast plan = forecast(comm, job.scene, job.solver);
  for (std::size_t k = 0; k < plan.grids.size(); ++k) {
    const SourcePlane& source = job.scene.sources[k];
    log.say(source.section, ' ', plan.grids[k].size, " at ", plan.grids[k].pixel_scale, " arcsec",
            source.grid.is_sized() ? "" : " (chosen for the lens at the priors' centre)");
  }
  log.say("plan   ", name_of(plan.engine), " engine, ",
          job.scene.single_precision ? "single" : "double", " precision, supersample ",
          job.scene.supersample, ", ", comm.size(), " rank(s)");
  log.say("memory about ",
          std::ceil(plan.bytes_a_rank / 1e6 + fit_megabytes(job.scene, comm.size())), " MB a rank");
  const int iterations =
      job.solver.stop == Stop::fixed ? job.solver.iterations : std::min(job.solver.iterations, 50);
  std::ostringstream times;
  times.precision(2);
  times << 1e3 * plan.seconds_an_iteration << " ms an iteration; about "
        << 2 * iterations * plan.seconds_an_iteration << " s to invert";
  if (!job.scene.parameters.free().empty()) {
    times << ", and "
          << time_to_fit(grid_fit_products(job.scene, search) * plan.seconds_an_iteration);
  }
  log.say("time   ", times.str());
}

}  // namespace lenstile

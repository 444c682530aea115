#include "cli/run.hpp"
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
  for (const LightComponent& light : scene.lights) {
    describe(light.section, light.model.name);
  }
}

bool lists_images(const Config& config) {
  const bool has_errors = config.given("positions.file") || config.given("positions.sigma");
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

/// From the counts of products in typical searches; a hard lens can take twice as long.
double search_seconds(const Scene& scene, const SearchOptions& search,
                      double seconds_an_iteration) {
  const double binning = search.coarse_to_fine ? coarsest_binning(scene.observation) : 1;
  const double swarm = 12.0 * search.global.particles * std::min(search.global.generations, 200) /
                       std::pow(binning * scene.supersample, search.coarse_to_fine ? 1.7 : 0);
  return seconds_an_iteration *
         (swarm + 2500.0 * static_cast<double>(scene.parameters.free().size()));
}

}  // namespace

void check_command(const Invocation& invocation, const Communicator& comm) {
  const Config& config = invocation.config;
  const bool has_data = config.given("image.file");
  const bool simulates = config.given("psf.file") || config.given("psf.model");
  const Purpose without_data = simulates ? Purpose::simulate : Purpose::trace;
  const bool searches = has_data || (!simulates && lists_images(config));
  const Job job = load_job(comm, config, searches ? Purpose::search : without_data);
  const SearchOptions search = load_search_options(config);
  Log log(comm.is_root());
  log.describe(job);
  describe_parameters(log, job.scene);
  log.warn(job.warnings);
  if (job.scene.positions) {
    describe_positions(log, job.scene);
  }
  if (searches && !has_data) {
    return log.say("plan   the positions alone");
  }
  if (has_data && job.scene.has_tied_sources()) {
    return log.say("plan   the positions, and then the arcs of ", job.scene.sources.size(),
                   " source(s), on the pixels that the lens gives them");
  }
  if (has_data && job.scene.has_gridless_source()) {
    // Measured on one core; the search is binned, and the splines are limited in number.
    const double rays = job.scene.observation.used * std::pow(job.scene.supersample, 2);
    log.say("plan   clumps find the lens, and the source is ",
            job.scene.sources.front().kind == SourceKind::adaptive ? "positive splines"
                                                                   : "those clumps",
            "; supersample ", job.scene.supersample);
    log.say("memory about ", std::lround(150 + rays / 400), " MB a rank");
    return log.say("time   about ", std::lround(8 + rays / 1e4), " s to fit");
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
  log.say("memory about ", std::ceil(plan.bytes_a_rank / 1e6), " MB a rank");
  const int iterations =
      job.solver.stop == Stop::fixed ? job.solver.iterations : std::min(job.solver.iterations, 50);
  std::ostringstream times;
  times.precision(2);
  times << 1e3 * plan.seconds_an_iteration << " ms an iteration; about "
        << 2 * iterations * plan.seconds_an_iteration << " s to invert";
  if (!job.scene.parameters.free().empty()) {
    times << ", and " << std::lround(search_seconds(job.scene, search, plan.seconds_an_iteration))
          << " s to fit";
  }
  log.say("time   ", times.str());
}

}  // namespace lenstile

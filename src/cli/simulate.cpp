#include "cli/run.hpp"
#include "data/exposures.hpp"
#include "fit/add_noise.hpp"
#include "io/geometry.hpp"
#include "io/image_units.hpp"
#include "io/load_observation.hpp"
#include "io/position_summary.hpp"
#include "likelihood/grid/forward_model.hpp"

namespace lenstile {

void simulate_command(const Invocation& invocation, const Communicator& comm) {
  CommandRun run("simulate", invocation, comm, Purpose::simulate, {});
  run.log.describe(run.job);
  run.log.warn(run.job.warnings);
  const Scene& scene = run.job.scene;
  const std::vector<ImageSection> sections = image_sections(invocation.config);
  ResultWriter writer(comm, run.directory, run.job);
  for (const Exposure& exposure : scene.exposures) {
    const ImageOrigin& origin = run.job.geometry->images[exposure.number];
    NoiseModel noise;
    comm.agree([&] { noise = load_noise_model(sections[exposure.number].view, origin.frame); });
    // Images that share a seed must not share their noise.
    noise.seed += static_cast<std::uint64_t>(exposure.number) << 54U;
    Simulation simulation = simulate(comm, seen_in(scene, exposure, {}), noise);
    if (origin.response) {
      simulation.image = simulation.noiseless =
          in_file_units(simulation.noiseless, origin.response);
      add_noise(simulation.image, noise);
    }
    // psf.fits is read back as a star's image.
    Exposure seen = exposure;
    seen.psf = psf_as_seen(exposure, scene.supersample);
    writer.simulation(simulation, seen);
    if (exposure.number == 0) {
      run.summary.add_sources(scene, simulation.sources);
      run.summary.set_text("engine", name_of(simulation.engine));
      run.summary.set("psf_error", simulation.psf_error);
    }
  }
  run.summary.add_parameters(scene, {});
  if (scene.points) {
    add_points(run.summary, run.job, {}, {}, {});
  }
  run.finish();
}

}  // namespace lenstile

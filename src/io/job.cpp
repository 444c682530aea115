#include "lenstile/io/job.hpp"

#include <unistd.h>

#include "io/load_components.hpp"
#include "io/load_image.hpp"
#include "io/load_psf.hpp"

namespace lenstile {
namespace {

enum class Precision { automatic, full, single };

/// Single precision errs by about 1e-6 of the peak, which here is a hundredth of the noise.
constexpr double single_precision_limit = 1e4;

void refuse_priors(const Config& config, const Scene& scene, Purpose purpose) {
  const std::vector<bool> moves_lens = scene.parameters.axes_of("lens.");
  for (std::size_t i = 0; i < moves_lens.size() && purpose != Purpose::search; ++i) {
    if (moves_lens[i] || purpose != Purpose::invert) {
      config.fail(scene.parameters.free()[i].name,
                  "this command needs a number, not a prior; fit searches priors");
    }
  }
}

/// Of the grids whose size is given.
double given_source_pixels(const Scene& scene) {
  double total = 0;
  for (const SourcePlane& source : scene.sources) {
    total += static_cast<double>(source.grid.size.value_or(Size()).count());
  }
  return total;
}

void check_memory(const Config& config, const Scene& scene, int ranks) {
  const double source_pixels = given_source_pixels(scene);
  const auto pixels = static_cast<double>(scene.observation.active.count());
  const double needed =
      (pixels * (80 + 60.0 * scene.supersample * scene.supersample) + 60 * source_pixels) / ranks;
  const double installed =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGE_SIZE));
  if (needed > installed || source_pixels > 2e9) {
    config.fail("image.supersample", "an image of ", scene.observation.active.size(),
                " at supersample ", scene.supersample, " with ", source_pixels,
                " source pixels needs about ", std::ceil(needed / 1e9),
                " GB a rank, and this node has ", std::floor(installed / 1e9));
  }
}

int default_supersample(const Scene& scene) {
  const bool we_choose = std::ranges::any_of(
      scene.sources, [](const SourcePlane& source) { return !source.grid.pixel_scale; });
  if (!we_choose || scene.observation.used > 2e5) {
    return 1;
  }
  return scene.observation.used > 3e4 ? 2 : 3;
}

}  // namespace

Job load_job(const Communicator& comm, const Config& config, Purpose purpose) {
  Job job;
  Scene& scene = job.scene;
  const bool has_data = purpose == Purpose::invert || purpose == Purpose::search;
  comm.agree([&] {
    config.check_keys();
    job.frame = std::make_shared<const ImageFrame>(load_frame(config, !has_data, job.warnings));
    if (has_data) {
      job.solver = load_solver_options(config);
    }
    if (purpose == Purpose::simulate) {
      job.noise = load_noise_model(config, *job.frame);
    }
  });
  const ImageFrame& frame = *job.frame;
  scene.observation = Observation::blank(frame.grid);
  bool single_will_do = false;
  if (has_data) {
    const Survey survey = load_observation(comm, config, frame);
    scene.observation = survey.observation;
    job.blank_pixels = survey.blank;
    job.rescale_noise = lower(config.word("image.noise_scale")) == "auto";
    single_will_do =
        survey.peak_signal_to_noise < single_precision_limit && job.solver.method != Method::direct;
  }
  if (purpose != Purpose::trace) {
    scene.psf = load_psf(comm, config, frame, job.warnings);
  }

  comm.agree([&] {
    if (purpose == Purpose::trace) {
      const Words sources = config.sections("source");
      scene.sources.push_back({sources.empty() ? "source" : sources.front(), {}});
    } else {
      load_sources(config, frame, purpose == Purpose::simulate, scene);
    }
    load_lenses(config, frame, purpose == Purpose::search, scene, job.warnings);
    if (purpose != Purpose::trace) {
      load_lights(config, purpose == Purpose::simulate, scene);
    }
    scene.parameters.resolve();
    refuse_priors(config, scene, purpose);
    if (purpose == Purpose::trace) {
      return;
    }

    const auto precision = config.choice<Precision>("solver.precision");
    // Rounding delays CGLS, which shows in one named iterate; a small image can afford to avoid
    // that.
    const bool exact_iterate = purpose == Purpose::invert && job.solver.stop == Stop::fixed &&
                               scene.observation.used < 1e5;
    const bool approximate =
        precision == Precision::single || (precision == Precision::automatic && single_will_do);
    scene.single_precision = precision == Precision::single || (approximate && !exact_iterate);
    scene.blur = load_blur_options(config, approximate);
    // A search must repeat to the bit, and a small inversion would be over before the timing was.
    scene.blur.measure_plans = purpose == Purpose::invert && scene.observation.used > 1e5;
    scene.supersample = config.given("image.supersample") ? config.count("image.supersample")
                                                          : default_supersample(scene);
    check_memory(config, scene, comm.size());
    if (has_data && job.solver.method == Method::direct) {
      check_direct_fits(given_source_pixels(scene), job.solver);
    }
  });
  return job;
}

}  // namespace lenstile

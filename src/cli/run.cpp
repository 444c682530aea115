#include "cli/run.hpp"

#include <iomanip>

#include "data/exposures.hpp"
#include "io/assumptions.hpp"
#include "io/fingerprint.hpp"
#include "io/geometry.hpp"
#include "io/lenstool_output.hpp"
#include "io/missing_mass_file.hpp"
#include "io/position_summary.hpp"
#include "io/sky_report.hpp"

namespace lenstile {
namespace {

/// The files that this purpose reads; one config may also name what another command writes.
Words input_keys(const Config& config, Purpose purpose) {
  Words keys;
  for (const auto& [key, setting] : config.settings()) {
    const std::string section = key.substr(0, key.rfind('.'));
    const bool for_data = key.starts_with("source.")
                              ? key.ends_with(".truth")
                              : key.starts_with("image.") && key.ends_with(".file") &&
                                    (config.given("image.size") || config.given(section + ".size"));
    const bool for_simulation = key.starts_with("source.") && key.ends_with(".file");
    if (key != "output.directory" && !(purpose == Purpose::simulate ? for_data : for_simulation)) {
      keys.push_back(key);
    }
  }
  return keys;
}

/// Every file that the command may write: `named`, with each image's own of those, and the rest.
Words all_products(const std::string& command, const Words& named, const Job& job, Purpose purpose,
                   const fs::path& directory) {
  const Scene& scene = job.scene;
  const bool has_model = purpose == Purpose::invert || purpose == Purpose::search;
  Words products = named;
  const auto add = [&](const Words& names) {
    products.insert(products.end(), names.begin(), names.end());
  };
  for (const Exposure& exposure :
       job.geometry->images.empty() ? std::vector<Exposure>() : scene.exposures) {
    Words stems;
    if (has_model && scene.has_pixels()) {
      stems = split(text("model residual", scene.first().lights.empty() ? "" : " light",
                         job.geometry->images[exposure.number].has_psf_of_stars ? " psf" : ""));
    } else if (purpose == Purpose::simulate || purpose == Purpose::psf) {
      stems = split(purpose == Purpose::psf ? "psf" : "image noiseless psf");
    }
    for (const std::string& stem : stems) {
      add(image_file_names(stem, exposure));
    }
  }
  const char* source_stems =
      purpose == Purpose::simulate ? "source_true"
      : has_model && scene.has_pixels()
          ? (job.solver.uncertainty_samples > 0 ? "source source_sigma" : "source")
          : "";
  for (const std::string& stem : split(source_stems)) {
    for (const SourcePlane& source : scene.sources) {
      add({source_file_name(stem, source.section)});
      for (const std::string& band : std::span(scene.bands).subspan(1)) {
        add({source_file_name(stem, text(source.section, '.', band))});
      }
    }
  }
  if (purpose == Purpose::search) {
    add(split(lenstool_obstacle(job) ? "result.h5 best.ini" : "result.h5 best.ini best.par"));
  }
  add(purpose == Purpose::search && (scene.positions || scene.has_gridless_source()) &&
              !scene.missing_mass
          ? Words{missing_mass_name}
          : Words());
  add(command == "sample" ? sample_file_names(directory) : Words());
  add({"summary.json"});
  return products;
}

Warnings missing_images(const ImageReport& report) {
  Words names;
  for (const SystemReport& system : report.systems) {
    for (std::size_t i = 0; i < system.predicted.size(); ++i) {
      if (!system.predicted[i]) {
        names.push_back(system.listed->images[i].name);
      }
    }
  }
  return names.empty() ? Warnings()
                       : Warnings{"the lens makes no image near these: " + joined(names, ", ")};
}

}  // namespace

void Log::warn(const Warnings& warnings) {
  for (const std::string& warning : warnings) {
    warnings_.push_back(warning);
    if (speaks_) {
      std::cerr << "warning: " + warning + '\n';
    }
  }
}

void Log::note(const std::string& remark) {
  notes_.push_back(remark);
  say("note: ", remark);
}

void Log::describe(const std::vector<Check>& checks) const {
  Words failed;
  for (const Check& check : checks) {
    if (!check.passed()) {
      failed.push_back(check.name);
      say(std::setprecision(3), "check ", check.name, ": ", check.what, " is ", check.figure, ", ",
          check.is_upper_limit ? "over " : "under ", check.limit, "; ", check.advice);
    }
  }
  say("verdict: ", name_of(verdict_of(checks)),
      failed.empty() ? text(" (all ", checks.size(), " checks pass)")
                     : text(" (", joined(failed, ", "), ")"));
}

void Log::describe(const Job& job) {
  const Scene& scene = job.scene;
  for (const std::string& remark : job.notes) {
    note(remark);
  }
  if (job.geometry && !job.geometry->frame.has_image()) {
    return;
  }
  const std::string blanks = job.blank_pixels > 0
                                 ? text(", ", std::llround(job.blank_pixels),
                                        " masked as NaN, infinite, zero fill or without weight")
                                 : "";
  for (const Exposure& exposure : scene.exposures) {
    const Grid& grid = exposure.observation.grid;
    const std::string& band = scene.bands[exposure.band];
    say(has_several_images(scene) ? exposure.section + ' ' : "image  ", grid.size, " at ",
        grid.pixel_scale, " arcsec", band.empty() ? "" : ", in band " + band, "; ",
        std::llround(exposure.observation.used), " pixels used",
        has_several_images(scene) ? "" : blanks);
    if (exposure.psf.at) {
      say("psf    ", exposure.psf.tiles, " tiles of ", exposure.psf.kernel);
    }
  }
  if (has_several_images(scene)) {
    say("images ", scene.exposures.size(), " in ", scene.bands.size(), " band(s)", blanks);
  }
}

void Log::describe(const Reconstruction& result) const {
  for (const SourceImage& source : result.sources) {
    say(source.section, ' ', source.grid.size, " at ", source.grid.pixel_scale,
        " arcsec, centred on (", source.grid.centre.x, ", ", source.grid.centre.y, ")");
  }
  if (result.magnification_error && !std::isnan(result.magnification)) {
    say("magnification ", result.magnification, " +- ", *result.magnification_error);
  }
  say("chi2   ", result.solution.chi2, " after ", result.solution.iterations, " iterations",
      result.reduced_chi2 ? text("; reduced ", *result.reduced_chi2) : "");
}

CommandRun::CommandRun(const std::string& command, const Invocation& invocation, Communicator ranks,
                       Purpose purpose, const Words& products)
    : comm(std::move(ranks)),
      log(comm.is_root() && !invocation.quiet),
      job(load_job(comm, invocation.config, purpose)),
      directory(comm, invocation.config),
      summary(command, comm.size(), job),
      claim{.command = command,
            .products = all_products(command, products, job, purpose, directory.path()),
            .input_keys = input_keys(invocation.config, purpose),
            .overwrite = invocation.overwrite} {
  // A search must look at its checkpoint first.
  if (purpose != Purpose::search) {
    comm.on_root([&] {
      Fingerprint inputs = whole_fingerprint_of(invocation.config, job, claim.input_keys);
      inputs["PETSc"] = joined(invocation.petsc_options, " ");
      claim.inputs = hash_of(inputs);
      directory.admit(invocation.config, claim);
    });
  }
  job.solver.interruptible = purpose == Purpose::invert;
  add_assumptions(summary, invocation.config, job.scene);
}

std::optional<double> CommandRun::report_lens(ConstValues point, const LensFindings& found) {
  if (!comm.is_root()) {
    return std::nullopt;
  }
  const Job& whole = found.whole != nullptr ? *found.whole : job;
  const Scene& scene = whole.scene;
  summary.add_parameters(scene, point);
  add_sky(summary, whole, point);
  if (scene.parameters.sections().contains("cosmology")) {
    add_distance(summary, scene, point, found.covariance);
  }
  if (scene.points) {
    add_points(summary, whole, point, found.points, found.point_errors);
  }
  if (!scene.positions) {
    return std::nullopt;
  }
  const ImageReport report = report_images(scene, point);
  add_positions(summary, whole, report,
                image_errors(found.draws, scene, report, found.position_scale));
  if (scene.planes) {
    add_mass_profile(summary, whole, measure_mass_profile(scene, point, found.draws));
  }
  log.say("images ", report.images, " in ", report.systems.size(),
          report.systems.size() == 1 ? " system" : " systems", "; rms ", report.rms,
          " arcsec, chi2 ", report.chi2);
  log.warn(missing_images(report));
  return report.chi2;
}

void CommandRun::finish() {
  comm.on_root([&] {
    summary.set("seconds.total", watch.seconds());
    summary.set_list("warnings", log.warnings());
    summary.set_list("notes", log.notes());
    if (!checks.empty()) {
      summary.add_verdict(checks);
    }
    write_durably(directory.stage("summary.json"), summary.json());
    directory.commit();
  });
  log.say("wrote  ", directory.path().lexically_normal().string());
  if (!checks.empty()) {
    log.describe(checks);
  }
}

}  // namespace lenstile

#include <nlohmann/json.hpp>

#include "analysis/subhalo_mass.hpp"
#include "cli/search.hpp"
#include "io/geometry.hpp"

namespace lenstile {
namespace {

/// In solar masses. NaN unless the main lens and the source have redshifts.
double mass_of(const Subhalo& subhalo, const Job& job) {
  const Geometry& geometry = *job.geometry;
  for (const LensComponent& lens : job.scene.lenses) {
    const double redshift = geometry.lenses.at(lens.section).redshift;
    if (redshift > 0 && geometry.reference_redshift > redshift) {
      return mass_of(subhalo, geometry.universe, redshift, geometry.reference_redshift);
    }
  }
  return std::nan("");
}

std::string size_of(const Subhalo& subhalo, const Job& job) {
  const double mass = mass_of(subhalo, job);
  return text("b = ", subhalo.b, " arcsec",
              std::isnan(mass) ? "" : text(", ", mass, " solar masses"));
}

void write_scan(CommandRun& run, const SubhaloScan& scan, std::optional<double> tau) {
  const auto [side, spacing] = std::pair{scan.grid.size.nx, scan.grid.pixel_scale};
  const auto rungs = static_cast<int>(scan.ladder.size());
  const ModelFrame& frame = run.job.geometry->frame;
  Image image({side, side * rungs});
  image.values = scan.gains.values;
  write_fits(run.directory.stage("scan.fits"), image, frame.header_for(scan.grid, ""),
             {side, rungs});
  image.size = scan.grid.size;
  image.values = scan.limits;
  write_fits(run.directory.stage("scan_limit.fits"), image, frame.header_for(scan.grid, "arcsec"));

  double least = std::nan("");
  for (const double limit : scan.limits) {
    least = std::fmin(least, limit);
  }
  Vector strengths;
  Vector masses;
  for (const Subhalo& rung : scan.ladder) {
    strengths.push_back(rung.b);
    masses.push_back(mass_of(rung, run.job));
  }
  const auto& [centre, b, cut] = scan.best;
  run.summary.set_json(
      "scan",
      {{"detected", scan.is_detected()},
       {"delta_evidence", scan.delta_evidence},
       {"model", tau ? "tnfw" : "dpie"},
       {"x", centre.x},
       {"y", centre.y},
       {"b", b},
       {"cut", cut},
       {"mass", mass_of(scan.best, run.job)},
       {"errors", {{"x", scan.errors.centre.x}, {"y", scan.errors.centre.y}, {"b", scan.errors.b}}},
       {"limit", {{"b", least}, {"mass", mass_of(scan.of_strength(least), run.job)}}},
       {"grid",
        {{"x", scan.grid.centre.x},
         {"y", scan.grid.centre.y},
         {"pixel_scale", spacing},
         {"b", strengths},
         {"mass", masses}}}});
  for (const auto& [name, value] : tau ? truncated_nfw(scan.best, *tau) : Arguments()) {
    run.summary.set("scan." + name, value);
  }
  if (scan.is_detected()) {
    run.log.say("scan: a subhalo at (", centre.x, ", ", centre.y, ") with ",
                size_of(scan.best, run.job), " raises ln Z by ", scan.delta_evidence);
    warn_of_subhalo(run.log);
  } else {
    run.log.say(
        "scan: no subhalo; the best changes ln Z by ", scan.delta_evidence,
        ". At the most sensitive place, ",
        std::isnan(least) ? "none" : "one with " + size_of(scan.of_strength(least), run.job),
        " would have been seen");
  }
}

}  // namespace

void scan_command(const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  CommandRun run("scan", invocation, comm, Purpose::search, {"scan.fits", "scan_limit.fits"});
  const Scene& scene = run.job.scene;
  if (!scene.has_gridless_source() || scene.sources.front().kind != SourceKind::adaptive) {
    refuse("source.kind: scan needs one galaxy's pixels and an adaptive source");
  }
  const Config& config = invocation.config;
  const std::optional<double> tau = config.choice<int>("scan.model") == 1
                                        ? std::optional(config.number("scan.tau"))
                                        : std::nullopt;
  Search search(run, invocation);
  search.fit(scan_stages(scene, tau));
  search.write({});
  comm.on_root([&] { write_scan(run, SubhaloScan::of(search.state()), tau); });
  run.finish();
}

}  // namespace lenstile

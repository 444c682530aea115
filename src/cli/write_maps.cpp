#include "cli/write_maps.hpp"

#include "lenstile/parallel/partition.hpp"
#include "likelihood/scene_maps.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

void write_curves(CommandRun& run, const Scene& scene, ConstValues point, const MapSource& source,
                  const Image& magnification) {
  std::vector<Segment> critical = critical_curves(magnification, scene.first().observation.grid);
  Bundle rays;
  for (Segment& line : critical) {
    for (Point& end : line) {
      end = scene.first().to_frame(end);
      rays.add(end, source.depth);
    }
  }
  const std::vector<Point> landings = tracer_at(scene, point).land(rays);
  std::vector<Segment> caustics;
  for (std::size_t k = 0; k < landings.size(); k += 2) {
    caustics.push_back({landings[k], landings[k + 1]});
  }
  for (const std::string& suffix : source.suffixes) {
    write_durably(run.directory.stage(text("critical_curves", suffix, ".reg")),
                  regions_text(run.job, critical, "red"));
    write_durably(run.directory.stage(text("caustics", suffix, ".reg")),
                  regions_text(run.job, caustics, "yellow"));
  }
}

}  // namespace

Words lens_map_names(const Config& config, const std::string& tag) {
  Words stems = split("alpha_x alpha_y kappa gamma1 gamma2 magnification potential");
  for (std::string& stem : stems) {
    stem += tag;
  }
  return map_file_names(config, stems);
}

Words curve_names(const Config& config) {
  return map_file_names(config, split("critical_curves caustics"), ".reg");
}

void write_maps(CommandRun& run, const Scene& scene, ConstValues point, const MapSource& source,
                const std::string& tag) {
  const Communicator& comm = run.comm;
  const Rect own =
      partition(Rect::of(scene.first().observation.grid.size), comm.size())[comm.rank()];
  ResultWriter writer(comm, run.directory, run.job);
  const auto [alpha, distortions, gamma1, gamma2] = map_scene(scene, point, source.depth, own);
  writer.map("alpha_x" + tag, source, alpha.x, "arcsec");
  writer.map("alpha_y" + tag, source, alpha.y, "arcsec");
  writer.map("kappa" + tag, source, distortions.kappa);
  writer.map("gamma1" + tag, source, gamma1);
  writer.map("gamma2" + tag, source, gamma2);
  writer.map("magnification" + tag, source, distortions.magnification);
  if (!has_several_planes(scene)) {
    writer.map("potential" + tag, source, map_potential(scene, point, source.depth, own),
               "arcsec2");
  }
  if (tag.empty()) {
    const Image magnification = gather_on_root(comm, distortions.magnification);
    comm.on_root([&] { write_curves(run, scene, point, source, magnification); });
  }
}

}  // namespace lenstile

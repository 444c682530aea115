#include "io/results.hpp"

#include "formats/hdf5.hpp"
#include "formats/wcs.hpp"
#include "io/geometry.hpp"
#include "lenstile/parallel/exchange.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

std::vector<std::pair<std::string, const Patch*>> images_of(const Reconstruction& result) {
  std::vector<std::pair<std::string, const Patch*>> images{{"data", &result.data},
                                                           {"weight", &result.weight},
                                                           {"model", &result.model},
                                                           {"light", &result.light},
                                                           {"residual", &result.residual},
                                                           {"alpha_x", &result.deflections.x},
                                                           {"alpha_y", &result.deflections.y}};
  for (const SourceImage& source : result.sources) {
    images.emplace_back(source.section, &source.brightness);
    if (source.sigma) {
      images.emplace_back("sigma/" + source.section, &*source.sigma);
    }
  }
  return images;
}

void write_search(Hdf5File& file, const Evaluations* evaluations) {
  file.set_attribute("format_version", 1);
  if (evaluations == nullptr) {
    return;
  }
  file.write("evaluations/names", evaluations->names);
  file.write("evaluations/stage_names", evaluations->stage_names);
  file.write("evaluations/parameters", evaluations->parameters);
  file.write("evaluations/objective", evaluations->objective);
  file.write("evaluations/stage", evaluations->stage);
  file.write("evaluations/step", evaluations->step);
}

}  // namespace

std::string source_file_name(const std::string& stem, const std::string& section) {
  std::string suffix = section.substr(std::string_view("source").size());
  std::ranges::replace_if(
      suffix, [](char letter) { return letter == '.' || letter == '/'; }, '_');
  return stem + suffix + ".fits";
}

void ResultWriter::fits(const std::string& name, const Patch& patch, const Header& header) {
  const Image whole = gather_on_root(comm_, patch);
  comm_.on_root([&] { write_fits(directory_.stage(name), whole, header); });
}

void ResultWriter::source(const std::string& name, const Patch& patch, const Grid& grid) {
  fits(name, patch, job_.geometry->frame.header_for(grid, job_.frame->unit));
}

void ResultWriter::image(const std::string& name, const Patch& patch, const std::string& unit) {
  fits(name, patch, job_.frame->header_for(job_.frame->grid, unit));
}

void ResultWriter::psfs() {
  comm_.on_root([&] {
    const auto& [kernel, tiles, at] = job_.scene.psf;
    Image stack;
    stack.size = {kernel.nx, static_cast<int>(kernel.ny * tiles.count())};
    for_each_pixel(Rect::of(tiles), [&, &psf_at = at](int column, int row) {
      std::ranges::copy(psf_at(column, row).values, std::back_inserter(stack.values));
    });
    write_fits(directory_.stage("psf.fits"), stack, {}, {kernel.ny, tiles.nx, tiles.ny});
  });
}

void ResultWriter::simulation(const Simulation& simulation) {
  image("image.fits", simulation.image, job_.frame->unit);
  image("noiseless.fits", simulation.noiseless, job_.frame->unit);
  for (const SourceImage& truth : simulation.sources) {
    source(source_file_name("source_true", truth.section), truth.brightness, truth.grid);
  }
  psfs();
}

void ResultWriter::reconstruction(const Reconstruction& result, const Evaluations* evaluations) {
  const std::string& unit = job_.frame->unit;
  image("model.fits", result.model, unit);
  image("residual.fits", result.residual, "");
  if (!job_.scene.lights.empty()) {
    image("light.fits", result.light, unit);
  }
  for (const SourceImage& found : result.sources) {
    source(source_file_name("source", found.section), found.brightness, found.grid);
    if (found.sigma) {
      source(source_file_name("source_sigma", found.section), *found.sigma, found.grid);
    }
  }
  hdf5(result, evaluations);
}

void ResultWriter::lens_alone(ConstValues point, const Evaluations* evaluations) {
  comm_.on_root([&] {
    const Grid& grid = job_.scene.observation.grid;
    const Deflections alpha =
        map_deflections(deflector_on_grid(job_.scene, point), grid, Rect::of(grid.size));
    Hdf5File file = Hdf5File::create(directory_.stage("result.h5"));
    write_search(file, evaluations);
    file.write("alpha_x", gather_on_root(Communicator::self(), alpha.x));
    file.write("alpha_y", gather_on_root(Communicator::self(), alpha.y));
    file.close();
  });
}

/// The root writes one image at a time. A rank that failed within a parallel write could not tell
/// the others, and would leave them waiting in the library.
void ResultWriter::hdf5(const Reconstruction& result, const Evaluations* evaluations) {
  std::optional<Hdf5File> opened;
  const auto on_root = [&](const std::function<void(Hdf5File&)>& write) {
    comm_.on_root([&] {
      try {
        write(opened ? *opened : opened.emplace(Hdf5File::create(directory_.stage("result.h5"))));
      } catch (const std::runtime_error& error) {
        throw std::runtime_error(
            text((directory_.path() / "result.h5").string(), ": cannot write it: ", error.what()));
      }
    });
  };
  on_root([&](Hdf5File& file) {
    write_search(file, evaluations);
    for (const auto& [name, column] : result.solution.history.columns()) {
      file.write(text("history/", name), *column);
    }
    file.write("light_amplitudes", result.solution.amplitudes);
    const PsfField& psf = job_.scene.psf;
    file.write("psf", psf.at(psf.tiles.nx / 2, psf.tiles.ny / 2));
  });
  for (const std::pair<std::string, const Patch*>& named : images_of(result)) {
    const Image whole = gather_on_root(comm_, *named.second);
    on_root([&](Hdf5File& file) { file.write(named.first, whole); });
  }
  on_root([](Hdf5File& file) { file.close(); });
}

}  // namespace lenstile

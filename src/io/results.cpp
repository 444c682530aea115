#include "io/results.hpp"

#include "core/dense_blocks.hpp"
#include "data/exposures.hpp"
#include "formats/hdf5.hpp"
#include "formats/wcs.hpp"
#include "io/geometry.hpp"
#include "io/image_units.hpp"
#include "io/maps.hpp"
#include "lenstile/parallel/exchange.hpp"
#include "likelihood/scene_maps.hpp"
#include "likelihood/scene_tracer.hpp"
#include "stars/learn_psf.hpp"

namespace lenstile {
namespace {

/// An array of result.h5, and the power of its image's response that brings it to the file's unit.
struct Picture {
  std::string name;
  const Patch* patch;
  std::size_t image = 0;
  int power = 0;
};

void add_pictures(const std::string& group, const Reconstruction& seen, std::size_t image,
                  std::vector<Picture>& pictures) {
  pictures.insert(pictures.end(), {{group + "data", &seen.data, image, 1},
                                   {group + "weight", &seen.weight, image, -1},
                                   {group + "model", &seen.model, image, 1},
                                   {group + "light", &seen.light, image, 1},
                                   {group + "residual", &seen.residual},
                                   {group + "alpha_x", &seen.deflections.x},
                                   {group + "alpha_y", &seen.deflections.y}});
  for (const auto& [name, patch] :
       {std::pair{"points", &seen.points}, {"unblurred_light", &seen.unblurred_light}}) {
    if (patch->whole.count() > 0) {
      pictures.push_back({group + name, patch, image, 1});
    }
  }
}

std::string group_of(const Scene& scene, const Exposure& exposure) {
  return has_several_images(scene) ? text("images/", name_of(exposure), '/') : "";
}

std::vector<Picture> pictures_of(const Scene& scene, const Reconstruction& result) {
  std::vector<Picture> pictures;
  add_pictures("", result, 0, pictures);
  for (std::size_t k = 0; k < result.images.size(); ++k) {
    add_pictures(group_of(scene, scene.exposures[k]), result.images[k], k, pictures);
  }
  for (const SourceImage& source : result.sources) {
    pictures.push_back({source.section, &source.brightness});
    if (source.sigma) {
      pictures.push_back({"sigma/" + source.section, &*source.sigma});
    }
  }
  return pictures;
}

void write_stars(Hdf5File& file, const std::string& group, const StarReport& report, Rect cutout) {
  Matrix table;
  Matrix residuals;
  for (const Star& star : report.stars) {
    table.append_column(Vector{star.place.x + 1, star.place.y + 1, star.flux, 2.355 * star.width,
                               star.misfit, static_cast<double>(star.fate)});
    if (!star.residual.empty()) {
      residuals.append_column(star.residual);
    }
  }
  const Matrix columns = transposed(table);
  const Words names = split("x y flux fwhm misfit fate");
  for (std::size_t k = 0; k < names.size(); ++k) {
    file.write(group + names[k], columns.column(k));
  }
  file.write(group + "residuals", residuals);
  file.write(group + "cutout",
             Vector{cutout.x0 + 1.0, cutout.y0 + 1.0, 1.0 * cutout.x1, 1.0 * cutout.y1});
}

void write_psfs(Hdf5File& file, const Job& job) {
  const auto middle_of = [](const PsfField& psf) {
    return psf.at(psf.tiles.nx / 2, psf.tiles.ny / 2);
  };
  file.write("psf", middle_of(job.scene.first().psf));
  for (const Exposure& exposure : job.scene.exposures) {
    const std::string group = group_of(job.scene, exposure);
    if (!group.empty()) {
      file.write(group + "psf", middle_of(exposure.psf));
    }
    if (const ImageOrigin& origin = job.geometry->images[exposure.number]; origin.stars) {
      write_stars(file, group + "stars/", *origin.stars, origin.frame.cutout);
      Matrix tiles;
      for_each_pixel(Rect::of(exposure.psf.tiles), [&](int column, int row) {
        tiles.append_column(exposure.psf.at(column, row).values);
      });
      file.write(group + "stars/tiles", tiles);
    }
  }
}

/// For plots, where the first image is only a stamp: the lens over all the listed images.
void write_overview(Hdf5File& file, const Scene& scene, ConstValues point) {
  constexpr int side = 320;
  if (!scene.positions || std::ranges::all_of(scene.positions->places(), [&](Point at) {
        return distance_from(scene.first(), at) == 0;
      })) {
    return;
  }
  const auto [centre, reach] = constrained_circle(scene);
  Scene wide = scene;
  const Grid grid{{side, side}, 2.5 * reach / side, centre};
  wide.first() = {.observation = Observation::blank(grid)};
  const Distortions maps = map_scene(wide, point, {}, Rect::of(grid.size)).distortions;
  file.write("overview/kappa", gather_on_root(Communicator::self(), maps.kappa));
  file.write("overview/magnification", gather_on_root(Communicator::self(), maps.magnification));
  file.write("overview/extent", Vector{grid.x_of(-0.5), grid.x_of(side - 0.5), grid.y_of(-0.5),
                                       grid.y_of(side - 0.5)});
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

Words image_file_names(const std::string& stem, const Exposure& exposure) {
  Words names;
  if (exposure.number == 0) {
    names.push_back(stem + ".fits");
  }
  if (exposure.number > 0 || exposure.section != "image") {
    names.push_back(text(stem, '_', name_of(exposure), ".fits"));
  }
  return names;
}

void ResultWriter::fits(const std::string& name, const Patch& patch, const Header& header) {
  const Image whole = gather_on_root(comm_, patch);
  comm_.on_root([&] { write_fits(directory_.stage(name), whole, header); });
}

void ResultWriter::source(const std::string& name, const Patch& patch, const Grid& grid,
                          std::size_t band) {
  const Geometry& geometry = *job_.geometry;
  const int first = exposures_of(job_.scene, band).front().number;
  fits(name, patch, geometry.frame.header_for(grid, geometry.images[first].frame.unit));
}

void ResultWriter::map(const std::string& stem, const MapSource& source, const Patch& patch,
                       const std::string& unit) {
  Header header = job_.frame->header_for(job_.frame->grid, unit);
  describe_map(header, job_, source);
  for (const std::string& suffix : source.suffixes) {
    fits(text(stem, suffix, ".fits"), patch, header);
  }
}

void ResultWriter::for_image(const std::string& stem, const Exposure& exposure, const Patch& patch,
                             bool has_unit) {
  const ImageFrame& frame = job_.geometry->images[exposure.number].frame;
  for (const std::string& name : image_file_names(stem, exposure)) {
    fits(name, patch, frame.header_for(frame.grid, has_unit ? frame.unit : ""));
  }
}

void ResultWriter::psfs(const Exposure& exposure) {
  comm_.on_root([&] {
    const auto& [kernel, tiles, at] = exposure.psf;
    Image stack;
    stack.size = {kernel.nx, static_cast<int>(kernel.ny * tiles.count())};
    for_each_pixel(Rect::of(tiles), [&, &psf_at = at](int column, int row) {
      std::ranges::copy(psf_at(column, row).values, std::back_inserter(stack.values));
    });
    for (const std::string& name : image_file_names("psf", exposure)) {
      write_fits(directory_.stage(name), stack, {}, {kernel.ny, tiles.nx, tiles.ny});
    }
  });
}

void ResultWriter::psfs_alone() {
  for (const Exposure& exposure : job_.scene.exposures) {
    psfs(exposure);
  }
  comm_.on_root([&] {
    Hdf5File file = Hdf5File::create(directory_.stage("result.h5"));
    write_search(file, nullptr);
    write_psfs(file, job_);
    file.close();
  });
}

void ResultWriter::simulation(const Simulation& simulation, const Exposure& exposure) {
  for_image("image", exposure, simulation.image, true);
  for_image("noiseless", exposure, simulation.noiseless, true);
  for (std::size_t k = 0; k < simulation.sources.size() && exposure.number == 0; ++k) {
    const SourceImage& truth = simulation.sources[k];
    source(source_file_name("source_true", truth.section), truth.brightness, truth.grid, 0);
  }
  psfs(exposure);
}

void ResultWriter::reconstruction(const Reconstruction& result, const Evaluations* evaluations) {
  for (const Exposure& exposure : job_.scene.exposures) {
    const Reconstruction& seen = result.images.empty() ? result : result.images[exposure.number];
    const ImageOrigin& origin = job_.geometry->images[exposure.number];
    for_image("model", exposure, in_file_units(seen.model, origin.response), true);
    for_image("residual", exposure, seen.residual, false);
    if (!job_.scene.first().lights.empty()) {
      for_image("light", exposure, in_file_units(seen.light, origin.response), true);
    }
    if (origin.has_psf_of_stars) {
      psfs(exposure);
    }
  }
  for (const SourceImage& found : result.sources) {
    source(source_file_name("source", found.section), found.brightness, found.grid, found.band);
    if (found.sigma) {
      source(source_file_name("source_sigma", found.section), *found.sigma, found.grid, found.band);
    }
  }
  hdf5(result, evaluations);
}

void ResultWriter::lens_alone(ConstValues point, const Evaluations* evaluations) {
  comm_.on_root([&] {
    const Grid& grid = job_.scene.first().observation.grid;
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
    write_psfs(file, job_);
    write_overview(file, job_.scene, result.point);
  });
  for (const Picture& picture : pictures_of(job_.scene, result)) {
    const Image whole = gather_on_root(
        comm_, in_file_units(*picture.patch, job_.geometry->images[picture.image].response,
                             picture.power));
    on_root([&](Hdf5File& file) { file.write(picture.name, whole); });
  }
  on_root([](Hdf5File& file) { file.close(); });
}

}  // namespace lenstile

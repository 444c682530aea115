#pragma once

#include "formats/fits.hpp"
#include "io/output_directory.hpp"
#include "io/posterior.hpp"

/// The image files of a run. All of this is collective.
namespace lenstile {

struct MapSource;

/// "source_true.fits" for [source], and "source_true_NAME.fits" for [source.NAME].
std::string source_file_name(const std::string& stem, const std::string& section);

/// The names under which an image's product is written: "model.fits" if it is the first, and
/// "model_NAME.fits" if it is named.
Words image_file_names(const std::string& stem, const Exposure& exposure);

class ResultWriter {
 public:
  ResultWriter(Communicator comm, OutputDirectory& directory, const Job& job)
      : comm_(std::move(comm)), directory_(directory), job_(job) {}

  /// Of the lens, on the image's grid and in `unit`.
  void map(const std::string& stem, const MapSource& source, const Patch& patch,
           const std::string& unit = "");
  /// Of one of the scene's exposures, in its file's unit.
  void simulation(const Simulation& simulation, const Exposure& exposure);
  /// For the command psf.
  void psfs_alone();
  void reconstruction(const Reconstruction& result, const Evaluations* evaluations);
  /// For a job with no pixels: result.h5 with the deflections.
  void lens_alone(ConstValues point, const Evaluations* evaluations);

 private:
  void fits(const std::string& name, const Patch& patch, const Header& header);
  /// On a grid that lies in the model's frame.
  void source(const std::string& name, const Patch& patch, const Grid& grid, std::size_t band);
  /// Writes NAME.fits for the first image, and NAME_IMAGE.fits for a named one.
  void for_image(const std::string& stem, const Exposure& exposure, const Patch& patch,
                 bool has_unit);
  void psfs(const Exposure& exposure);
  void hdf5(const Reconstruction& result, const Evaluations* evaluations);

  Communicator comm_;
  OutputDirectory& directory_;
  const Job& job_;
};

}  // namespace lenstile

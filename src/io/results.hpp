#pragma once

#include "formats/fits.hpp"
#include "io/posterior.hpp"

/// The image files of a run. All of this is collective.
namespace lenstile {

/// "source_true.fits" for [source], and "source_true_NAME.fits" for [source.NAME].
std::string source_file_name(const std::string& stem, const std::string& section);

class ResultWriter {
 public:
  ResultWriter(Communicator comm, OutputDirectory& directory, const Job& job)
      : comm_(std::move(comm)), directory_(directory), job_(job) {}

  /// On the image's grid, in `unit`.
  void image(const std::string& name, const Patch& patch, const std::string& unit);
  void simulation(const Simulation& simulation);
  void reconstruction(const Reconstruction& result, const Evaluations* evaluations);
  /// For a job with no pixels: result.h5 with the deflections.
  void lens_alone(ConstValues point, const Evaluations* evaluations);

 private:
  void fits(const std::string& name, const Patch& patch, const Header& header);
  /// On a grid that lies in the model's frame.
  void source(const std::string& name, const Patch& patch, const Grid& grid);
  void psfs();
  void hdf5(const Reconstruction& result, const Evaluations* evaluations);

  Communicator comm_;
  OutputDirectory& directory_;
  const Job& job_;
};

}  // namespace lenstile

#include <fftw3.h>

#include "cli/run.hpp"
#include "formats/hdf5.hpp"
#include "formats/wcs.hpp"
#include "parallel/failure.hpp"

namespace lenstile {

void run_command(const std::string& command, const Invocation& invocation,
                 const Communicator& comm) {
  static const std::map<std::string, void (*)(const Invocation&, const Communicator&)> commands{
      {"simulate", simulate_command}, {"invert", invert_command}, {"fit", fit_command},
      {"sample", sample_command},     {"scan", scan_command},     {"trace", trace_command},
      {"check", check_command},       {"psf", psf_command},       {"predict", predict_command}};
  if (!commands.contains(command)) {
    refuse("'", command,
           "' is not a command; use simulate, invert, fit, sample, scan, predict, trace, psf, "
           "check or init");
  }
  fail_together(comm, [&] {
    start_petsc();
    tallies() = {};
    commands.at(command)(invocation, comm);
  });
}

std::string version_report() {
  std::string mpi(MPI_MAX_LIBRARY_VERSION_STRING, '\0');
  int length = 0;
  MPI_Get_library_version(mpi.data(), &length);
  return text("lenstile ", LENSTILE_VERSION, "\nMPI ", split(mpi.c_str(), ",\n").front(),
              "\nPETSc ", petsc_version(), "\nFFTW ", fftw_version, "\nHDF5 ", hdf5_version(),
              "\nCFITSIO ", cfitsio_version(), "\nWCSLIB ", wcslib_version_text(), '\n');
}

}  // namespace lenstile

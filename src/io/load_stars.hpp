#pragma once

#include "io/psf_library.hpp"
#include "lenstile/parallel/communicator.hpp"
#include "stars/learn_psf.hpp"

/// psf.model = stars
namespace lenstile {

struct StarPsf {
  PlacedLibrary library;
  /// On the root. Its places are pixels of image.file, counted from zero.
  std::shared_ptr<const StarReport> report;
};

bool wants_star_psf(const Config& config);
/// The root fits the field to the stars on and round the cut-out. Collective.
StarPsf load_star_psf(const Communicator& comm, const Config& config, const ImageFrame& frame,
                      Remarks& remarks);

}  // namespace lenstile

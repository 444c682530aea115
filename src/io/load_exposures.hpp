#pragma once

#include "io/geometry.hpp"
#include "io/image_sections.hpp"
#include "lenstile/io/job.hpp"

/// From image sections to a scene's exposures.
namespace lenstile {

struct LoadedImages {
  std::vector<Exposure> exposures;
  std::vector<ImageOrigin> origins;
  double blank_pixels = 0;
  double peak_signal_to_noise = 0;
};

/// Places each in the frame, and reads the pixels and PSF that the purpose needs. Collective.
LoadedImages load_exposures(const Communicator& comm, std::vector<ImageSection>& images,
                            const ModelFrame& frame, Purpose purpose, Remarks& remarks);

/// After the model. Adds the offsets to the parameters, and refuses an image that the model cannot
/// reach.
void settle_exposures(const Config& config, const std::vector<ImageSection>& images,
                      Purpose purpose, Scene& scene);

}  // namespace lenstile

#pragma once

#include "lenstile/model/invert.hpp"

/// A reconstruction that is put together an image at a time.
namespace lenstile {

/// With an image for each exposure, of which this rank holds no pixel yet.
Reconstruction blank_reconstruction(const Scene& scene, ConstValues point);
/// Zeros on this rank's share of an image.
Patch own_part(const Communicator& comm, Size size);

/// A source keeps its section's name in its first band, and adds the band's to it in any other.
void add_source(const Scene& scene, SourceImage source, Reconstruction& result);
/// Sums the images' figures, and takes the first one's pictures.
void sum_images(Reconstruction& result);

}  // namespace lenstile

#pragma once

#include "lenstile/blur/blur.hpp"

namespace lenstile {

/// The masked sum: the whole image is convolved with each PSF through FFTW's MPI transforms, in
/// double precision. Time and memory grow with the number of PSFs. Collective.
template <class T>
std::unique_ptr<Blur<T>> make_slab_blur(const Communicator& comm, const ImageLayout& layout,
                                        const PsfField& psf, const BlurOptions& options);

}  // namespace lenstile

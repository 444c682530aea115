#pragma once

#include "lenstile/blur/blur.hpp"
#include "lenstile/lens/lens_operator.hpp"

namespace lenstile {

/// F = B Σ L / σ, from the sources, one after another, to the used pixels. Its vectors are double;
/// what lies between may be single. All calls are collective.
class Imaging : public LinearOperator {
 public:
  /// `weight` covers this rank's output rectangle, and is zero where a pixel is not used.
  static std::unique_ptr<Imaging> make(const Communicator& comm, const ImageLayout& layout,
                                       const PsfField& psf, const BlurOptions& options,
                                       ConstValues weight, bool single_precision);

  virtual void set_sources(std::span<const Size> sizes) = 0;
  virtual void set_lens(std::size_t source, const Grid& grid, const Rays& rays) = 0;
  /// y = B image / σ, for an image over this rank's owned rectangle.
  virtual void observe(ConstValues image, Values y) = 0;
  /// `adjoint`, which also returns the image Bᵀ y / σ that it unlenses. That is right wherever a
  /// ray meets a grid.
  virtual Vector adjoint_with_image(ConstValues y, Values x) = 0;
  /// The image that `normal_diagonal` unlenses, once that has been called.
  virtual Vector diagonal_image() = 0;

  virtual Engine engine() const = 0;
  virtual double psf_error() const = 0;
};

}  // namespace lenstile

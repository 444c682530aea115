#pragma once

#include <memory>

#include "lenstile/core/dense.hpp"

namespace lenstile {

/// A PSF turned into taps: blurred(p) = Σ taps(d) · sharp(p + d) over the offsets d in `reach`.
struct Kernel {
  Rect reach;
  Image taps;

  /// The offsets of an untrimmed PSF.
  static Rect reach_of(Size psf) {
    return {psf.nx / 2 + 1 - psf.nx, psf.ny / 2 + 1 - psf.ny, psf.nx / 2 + 1, psf.ny / 2 + 1};
  }
  static Kernel of(Image psf);
};
using SharedKernel = std::shared_ptr<const Kernel>;

/// Cuts outer rows and columns while their absolute sum stays within `tolerance`; returns that sum.
double trim(Kernel& kernel, double tolerance);

/// kernel i ≈ Σ_r coefficients(i, r) · basis r
struct Basis {
  std::vector<SharedKernel> kernels;
  Matrix coefficients;
  double error = 0;
};

/// The fewest singular vectors that give each kernel to an L1 error of `tolerance`. If that saves
/// nothing, the kernels are their own basis.
Basis low_rank_basis(const std::vector<SharedKernel>& kernels, double tolerance);

}  // namespace lenstile

#pragma once

#include "blur/kernel.hpp"
#include "lenstile/blur/blur.hpp"

/// A PSF field as a sum of (weight map × kernel), in the form that every engine takes. Tiles,
/// bilinear tents and a low-rank basis differ only in their terms.
namespace lenstile {

/// A kernel whose output is weighted by weight_x[x] · weight_y[y] over a block.
struct KernelTerm {
  SharedKernel kernel;
  Vector weight_x;
  Vector weight_y;
};

struct Block {
  Rect area;
  std::vector<KernelTerm> terms;
};

/// Blocks over the same columns, from the bottom up.
struct Strip {
  int x0 = 0;
  int x1 = 0;
  /// The hull of its kernels' offsets.
  Rect reach;
  std::vector<Block> blocks;

  int width() const { return x1 - x0; }
};

struct Strips {
  std::vector<Strip> strips;
  /// The largest L1 error in a PSF.
  double error = 0;
};

/// The terms over `area`. With `merge` > 1, runs of that many tiles along a row share a basis.
Strips make_strips(const PsfField& psf, Size image, Rect area, const BlurOptions& options,
                   int merge);

/// Cuts a strip into ones of at most `largest.nx` columns, with blocks of at most `largest.ny`
/// rows, and drops rows with no pixel flagged in `wanted` (which covers `area`; empty keeps all).
std::vector<Strip> cut(const Strip& strip, Size largest, Rect area, ConstValues wanted);

/// The pixels that kernels of this reach read for `area`.
constexpr Rect footprint(Rect area, Rect reach) {
  return area.empty() ? Rect{}
                      : Rect{area.x0 + reach.x0, area.y0 + reach.y0, area.x1 + reach.x1 - 1,
                             area.y1 + reach.y1 - 1};
}

}  // namespace lenstile

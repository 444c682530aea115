#pragma once

#include "likelihood/imaging/foreground.hpp"

/// Objects in what a model leaves.
namespace lenstile {

struct Peak {
  /// In the grid's arcseconds.
  Point place;
  std::size_t pixel = 0;
  /// After smoothing over a pixel or so, which leaves white noise of unit σ as it was.
  double height = 0;
};

/// The local maxima over `least`, highest first.
std::vector<Peak> find_peaks(const Cutout& cutout, ConstValues values, double least);

/// The object at a peak of a residual in units of σ, out to where it fades into the noise.
Neighbour outline_of(const Cutout& cutout, ConstValues residual, const Peak& peak);

/// σ from the median size of the values that are not zero.
double robust_scatter(ConstValues values);

}  // namespace lenstile

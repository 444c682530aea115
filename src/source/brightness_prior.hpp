#pragma once

#include "source/pyramid.hpp"

namespace lenstile {

/// What is known of a source before it is solved for. Each node of a pyramid has a Gaussian prior
/// whose width is its level's contrast times the source's brightness thereabouts, so that a source
/// may be sharp where it is bright and must be smooth where it is faint.
class BrightnessPrior {
 public:
  /// As bright as `level` everywhere. `pixel` is the image's, in arcseconds.
  BrightnessPrior(double level, double pixel) : floor_(level), pixel_(pixel) {}

  /// From a source that was solved for. `floor` is added everywhere.
  void follow(Image source, const Grid& grid, double floor);
  /// For each node.
  Vector variances(const Pyramid& pyramid) const;
  /// Moves each level's contrast towards that of the highest evidence (MacKay 1992). `measured` is
  /// the share of each node's prior variance that the data have taken away.
  void weigh(const Pyramid& pyramid, ConstValues coefficients, ConstValues measured);

 private:
  double contrast(std::size_t level) const;

  double floor_;
  double pixel_;
  Image source_;
  Grid grid_;
  Vector contrasts_;
};

}  // namespace lenstile

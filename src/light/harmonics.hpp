#pragma once

#include "data/cutout.hpp"

namespace lenstile {

/// A real galaxy has discs, bars and lopsided parts that its smooth model misses, and that a source
/// would otherwise be bent to supply. Harmonics allow for them: waves round the isophotes, each
/// over a range of radii, whose size is a small share of the galaxy's light.
class Harmonics {
 public:
  /// The rms share of one wave. Odd ones are lopsided, and so in most galaxies weaker.
  struct Sizes {
    double even = 0;
    double odd = 0;
  };

  Harmonics() = default;
  /// There are none if no light has a centre and a shape.
  Harmonics(const Cutout& cutout, ConstValues point, ConstValues light);

  /// Each with an amplitude of one σ.
  Matrix columns(Sizes sizes) const;
  /// One step towards the likeliest sizes (MacKay 1992), from the best amplitudes and how far the
  /// data settle each.
  Sizes updated(Sizes sizes, ConstValues amplitudes, ConstValues settled) const;

 private:
  Matrix columns_;
  std::vector<bool> is_odd_;
};

}  // namespace lenstile

#pragma once

#include "blur/strip_engine.hpp"
#include "lenstile/core/simd.hpp"
#include "parallel/halo.hpp"

namespace lenstile {

/// Ranks above one another swap their rows' spectra in place of the rows. Where a halo is as tall
/// as a part, that spares a third of the transforms. It stands for the second stage of a `Halo`.
template <class T>
class SharedSpectra {
 public:
  /// Null unless every rank of this column transforms its rows alike. Collective.
  static std::unique_ptr<SharedSpectra> make(const Communicator& comm, RowEngine<T>* engine,
                                             std::span<const Rect> owned,
                                             std::span<const Rect> windows, int image_rows,
                                             Boundary boundary);
  SharedSpectra(const Communicator& comm, RowEngine<T>& engine, const ColumnOfParts& column,
                int image_rows, Boundary boundary);

  /// These touch only this rank's own rows of `sharp`. Collective on the column.
  void apply(Plane<T> sharp, Plane<T> blurred);
  void adjoint(Plane<T> blurred, Plane<T> sharp);

 private:
  Plane<T> spectra() { return {values_.data(), frame_}; }

  RowEngine<T>& engine_;
  int image_rows_;
  Rect own_;
  Rect frame_;
  Aligned<T> values_;
  Halo<T> halo_;
};

}  // namespace lenstile

#pragma once

#include "blur/strips.hpp"
#include "core/plane.hpp"

namespace lenstile {

/// The columns of pixels that go into a row's spectrum, its length, and the room that it needs.
struct RowFormat {
  int x0 = 0;
  int x1 = 0;
  int length = 0;
  int stride = 0;
};

/// The halves of a blur that needs one spectrum of each row. The second of each pair is the adjoint
/// of the first, and all but `encode` add to their target.
template <class T>
class RowEngine {
 public:
  virtual ~RowEngine() = default;
  virtual RowFormat row_format() const = 0;
  virtual void encode(Plane<T> sharp, int y0, int y1, Plane<T> spectra) = 0;
  virtual void decode(Plane<T> spectra, int y0, int y1, Plane<T> sharp) = 0;
  virtual void apply_to_spectra(Plane<T> spectra, Plane<T> blurred) = 0;
  virtual void adjoint_to_spectra(Plane<T> blurred, Plane<T> spectra) = 0;
};

/// Convolves one rank's strips. It knows nothing of halos or other ranks. Both directions add to
/// their target, and may add zero to a few elements past the end of a row.
template <class T>
class StripEngine {
 public:
  virtual ~StripEngine() = default;
  virtual void apply(Plane<T> sharp, Plane<T> blurred) = 0;
  virtual void adjoint(Plane<T> blurred, Plane<T> sharp) = 0;
  /// Blocks whose footprint fails the test are skipped until the next call.
  virtual void keep_blocks(const std::function<bool(Rect)>& is_live) = 0;
  /// Null if it has no such halves.
  virtual RowEngine<T>* by_rows() { return nullptr; }
};

/// The costs are estimates in nanoseconds from fixed models, so a choice never depends on a timing.
template <class T>
double fft_cost(const Strip& strip);
template <class T>
std::unique_ptr<StripEngine<T>> make_fft_engine(const Strips& strips, Rect area, ConstValues wanted,
                                                bool measure_plans);

template <class T>
double direct_cost(const Strip& strip);
template <class T>
std::unique_ptr<StripEngine<T>> make_direct_engine(const Strips& strips, Rect area,
                                                   ConstValues wanted);

}  // namespace lenstile

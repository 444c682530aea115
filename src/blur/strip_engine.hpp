#pragma once

#include "blur/strips.hpp"
#include "core/plane.hpp"

namespace lenstile {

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

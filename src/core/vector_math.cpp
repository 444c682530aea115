#include "lenstile/core/vector_math.hpp"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/vector_math.cpp"
#include <hwy/foreach_target.h>
// Highway needs foreach_target.h first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lenstile::vector_math::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<double, 8>;
using Vec = hn::Vec<Tag>;

HWY_INLINE Vec atan_of(Vec v) { return hn::Atan(Tag(), v); }
HWY_INLINE Vec log_of(Vec v) { return hn::Log(Tag(), v); }
HWY_INLINE Vec log1p_of(Vec v) { return hn::Log1p(Tag(), v); }
// Highway's Exp holds up to 706; the lower clamp keeps subnormals out.
HWY_INLINE Vec exp_of(Vec v) {
  const Tag d;
  const Vec power = hn::Exp(d, hn::Min(hn::Max(v, hn::Set(d, -600)), hn::Set(d, 700)));
  return hn::IfThenZeroElse(hn::Lt(v, hn::Set(d, -600)), power);
}

template <Vec (*Function)(Vec)>
HWY_INLINE void transform(double* x, std::size_t count) {
  const Tag d;
  std::size_t i = 0;
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
    hn::StoreU(Function(hn::LoadU(d, x + i)), d, x + i);
  }
  if (i < count) {
    std::array<double, 8> tail{1, 1, 1, 1, 1, 1, 1, 1};
    std::copy(x + i, x + count, tail.begin());
    hn::StoreU(Function(hn::LoadU(d, tail.data())), d, tail.data());
    std::copy_n(tail.begin(), count - i, x + i);
  }
}

void atan_all(double* x, std::size_t count) { transform<atan_of>(x, count); }
void exp_all(double* x, std::size_t count) { transform<exp_of>(x, count); }
void log_all(double* x, std::size_t count) { transform<log_of>(x, count); }
void log1p_all(double* x, std::size_t count) { transform<log1p_of>(x, count); }

}  // namespace lenstile::vector_math::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lenstile::vector_math {

HWY_EXPORT(atan_all);
HWY_EXPORT(exp_all);
HWY_EXPORT(log_all);
HWY_EXPORT(log1p_all);

void atan(Values x) { HWY_DYNAMIC_DISPATCH(atan_all)(x.data(), x.size()); }
void exp(Values x) { HWY_DYNAMIC_DISPATCH(exp_all)(x.data(), x.size()); }
void log(Values x) { HWY_DYNAMIC_DISPATCH(log_all)(x.data(), x.size()); }
void log1p(Values x) { HWY_DYNAMIC_DISPATCH(log1p_all)(x.data(), x.size()); }

void pow(Values x, double exponent) {
  log(x);
  for (double& value : x) {
    value *= exponent;
  }
  exp(x);
}

}  // namespace lenstile::vector_math
#endif

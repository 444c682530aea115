#include "lenstile/core/minimise.hpp"

#include <boost/math/tools/minima.hpp>
#include <cmath>
#include <cstdint>

namespace lenstile {

double minimise_on_log_scale(const std::function<double(double)>& function, double guess,
                             int decades, double precision) {
  const auto at = [&](double exponent) { return function(guess * std::pow(10, exponent)); };
  const double here = at(0);
  const double above = at(1);
  const int step = above < here ? 1 : -1;
  int best = above < here ? 1 : 0;
  double least = std::min(here, above);
  while (std::abs(best) < decades) {
    const double next = at(best + step);
    if (!(next < least)) {
      break;
    }
    least = next;
    best += step;
  }
  std::uintmax_t evaluations = 40;
  const int bits = static_cast<int>(std::ceil(2 - std::log2(precision)));
  const auto near_best = [&](double offset) { return at(best + offset); };
  const auto [offset, value] =
      boost::math::tools::brent_find_minima(near_best, -1.0, 1.0, bits, evaluations);
  return guess * std::pow(10, best + (value < least ? offset : 0));
}

}  // namespace lenstile

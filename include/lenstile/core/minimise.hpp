#pragma once

#include <functional>

namespace lenstile {

/// Where a function of a positive number is least, to a relative `precision`. The search walks
/// downhill from `guess` by factors of ten, at most `decades` of them, and then closes in.
double minimise_on_log_scale(const std::function<double(double)>& function, double guess,
                             int decades, double precision);

}  // namespace lenstile

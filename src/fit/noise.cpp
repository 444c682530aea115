#include "fit/noise.hpp"

#include "lenstile/core/error.hpp"

namespace lenstile {

std::optional<std::string> remark_on_noise(const Reconstruction& result) {
  const double reduced = result.reduced_chi2.value_or(1);
  if (std::abs(std::log(reduced)) < std::max(0.25, 5 * std::sqrt(2 / result.pixels))) {
    return std::nullopt;
  }
  return text("the reduced chi2 is ", reduced,
              reduced < 1 ? ", so the noise map is too high"
                          : ", so the noise map is too low or the model is poor",
              "; image.noise_scale = auto rescales the noise");
}

void warn_of_noise(Reconstruction& result) {
  if (const std::optional<std::string> remark = remark_on_noise(result)) {
    result.warnings.push_back(*remark);
  }
}

void settle_noise(Reconstruction& result, bool rescale) {
  if (!rescale || !result.reduced_chi2) {
    return warn_of_noise(result);
  }
  const double variance = std::max(*result.reduced_chi2, 1e-12);
  result.noise_scale = std::sqrt(variance);
  for (Vector* values :
       {&result.weight.values, &result.residual.values, &result.solution.residual}) {
    scale(*values, 1 / result.noise_scale);
  }
  result.solution.chi2 /= variance;
  for (Reconstruction& image : result.images) {
    scale(image.weight.values, 1 / result.noise_scale);
    scale(image.residual.values, 1 / result.noise_scale);
    image.solution.chi2 /= variance;
  }
  *result.reduced_chi2 /= variance;
}

}  // namespace lenstile

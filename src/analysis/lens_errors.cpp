#include "analysis/lens_errors.hpp"

#include "core/dense_blocks.hpp"

namespace lenstile {

Words searched_names(const Parameters& parameters) {
  Words names;
  for (const std::size_t i : parameters.searched().free_axes()) {
    names.push_back(parameters.free()[i].name);
  }
  return names;
}

Matrix samples_of(const Parameters& parameters, std::span<const Chain> chains) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  Matrix samples(axes.size(), 0);
  samples.values.reserve(axes.size() * chains.size() * chains.front().size());
  Vector sample(axes.size());
  for (const Chain& chain : chains) {
    for (const Candidate& state : chain) {
      std::ranges::transform(axes, sample.begin(), [&](std::size_t i) {
        return parameters.free()[i].value(state.point[i]);
      });
      samples.append_column(sample);
    }
  }
  return samples;
}

Moments moments_of(const Parameters& parameters, const LensFit& fit) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  Matrix covariance(axes.size(), axes.size());
  if (fit.chains.empty()) {
    const auto unit = [&](std::size_t k) {
      return parameters.free()[axes[k]].derivative(fit.best.point[axes[k]]);
    };
    for (std::size_t j = 0; j < axes.size(); ++j) {
      for (std::size_t i = 0; i < axes.size(); ++i) {
        covariance(i, j) = unit(i) * unit(j) * fit.best.covariance(axes[i], axes[j]);
      }
    }
    return {{}, covariance};
  }
  // A chain at a time stays in the cache.
  const auto count = static_cast<double>(fit.chains.size() * fit.chains.front().size());
  Vector mean(axes.size());
  for (const Chain& chain : fit.chains) {
    add_product(mean, 1 / count, samples_of(parameters, {&chain, 1}), Vector(chain.size(), 1));
  }
  for (const Chain& chain : fit.chains) {
    Matrix centred = samples_of(parameters, {&chain, 1});
    for (std::size_t step = 0; step < chain.size(); ++step) {
      add_scaled(centred.column(step), -1, mean);
    }
    add_scaled(covariance.values, 1 / (count - 1), gram(transposed(centred)).values);
  }
  return {mean, covariance};
}

Check check_chains(ConstValues r_hats) {
  double worst = 0;
  for (const double r_hat : r_hats) {
    worst = std::max(worst, std::isnan(r_hat) ? HUGE_VAL : r_hat);
  }
  return {.name = "chains",
          .what = "the largest R-hat",
          .figure = worst,
          .limit = converged_r_hat,
          .is_upper_limit = true,
          .advice = "the chains have not converged; raise sample.steps and use --resume"};
}

}  // namespace lenstile

#include <numeric>

#include "lenstile/search/sampler.hpp"

namespace lenstile {

Convergence diagnose(const std::vector<Vector>& chains) {
  const std::size_t length = chains.front().size() / 2;
  const auto n = static_cast<double>(length);
  std::vector<Vector> halves;
  Vector means;
  for (const Vector& chain : chains) {
    for (const double* first : {chain.data(), chain.data() + length}) {
      Vector& half = halves.emplace_back(first, first + length);
      means.push_back(std::accumulate(half.begin(), half.end(), 0.0) / n);
      for (double& value : half) {
        value -= means.back();
      }
    }
  }
  const auto m = static_cast<double>(halves.size());
  const auto autocovariance = [&](std::size_t lag) {
    double sum = 0;
    for (const Vector& half : halves) {
      sum += dot(ConstValues(half).first(length - lag), ConstValues(half).subspan(lag));
    }
    return sum / (m * (n - 1));
  };
  const double grand_mean = std::accumulate(means.begin(), means.end(), 0.0) / m;
  for (double& mean : means) {
    mean -= grand_mean;
  }
  const double within = autocovariance(0);
  const double pooled = within * (n - 1) / n + dot(means, means) / (m - 1);

  double time = -1;
  for (std::size_t lag = 0; lag + 1 < length; lag += 2) {
    const double pair = 2 - (2 * within - autocovariance(lag) - autocovariance(lag + 1)) / pooled;
    if (!(pair > 0)) {
      break;
    }
    time += 2 * pair;
  }
  return {std::sqrt(pooled / within), m * n / std::max(time, 0.5)};
}

}  // namespace lenstile

#include "solve/small_non_negative.hpp"

#include <algorithm>
#include <cmath>

namespace lenstile {

Vector solve_among(Matrix products, Vector pulls, const std::vector<bool>& used) {
  for (std::size_t k = 0; k < pulls.size(); ++k) {
    for (std::size_t i = 0; i < pulls.size() && !used[k]; ++i) {
      products(i, k) = products(k, i) = 0;
    }
    products(k, k) = used[k] ? products(k, k) * (1 + 1e-10) + 1e-100 : 1;
    pulls[k] = used[k] ? pulls[k] : 0;
  }
  const std::optional<Cholesky> factor = Cholesky::of(std::move(products));
  if (!factor) {
    return Vector(pulls.size());
  }
  factor->solve(pulls);
  return pulls;
}

Vector solve_non_negative(const Matrix& products, const Vector& pulls) {
  const std::size_t count = pulls.size();
  std::vector<bool> used(count, true);
  Vector best(count);
  // Rounding can make an unknown come and go for ever.
  for (std::size_t round = 0; round < 4 * count * count; ++round) {
    // Towards the free solution, as far as the first unknown that reaches zero.
    const Vector free = solve_among(products, pulls, used);
    double length = 1;
    std::size_t blocking = count;
    for (std::size_t k = 0; k < count; ++k) {
      if (free[k] < 0 && best[k] / (best[k] - free[k]) < length) {
        length = best[k] / (best[k] - free[k]);
        blocking = k;
      }
    }
    std::ranges::transform(best, free, best.begin(), [&](double from, double to) {
      return std::max(std::lerp(from, to, length), 0.0);
    });
    if (blocking < count) {
      used[blocking] = false;
      best[blocking] = 0;
      continue;
    }
    // The unknown at zero that would gain most is freed.
    Vector gains = pulls;
    add_product(gains, -1, products, best);
    for (std::size_t k = 0; k < count; ++k) {
      gains[k] = used[k] ? 0 : gains[k] / std::sqrt(products(k, k) + 1e-100);
    }
    const auto most = std::ranges::max_element(gains);
    if (!(*most > 1e-6 * std::sqrt(std::abs(dot(pulls, best))))) {
      break;
    }
    used[most - gains.begin()] = true;
  }
  return best;
}

}  // namespace lenstile

#include "search/surrogate.hpp"

#include <cmath>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// Each is scaled to its likely size, over the misfit that a cubic leaves.
Vector monomials(ConstValues white) {
  Vector terms{100};
  for (std::size_t i = 0; i < white.size(); ++i) {
    terms.push_back(3 * white[i]);
    for (std::size_t j = 0; j <= i; ++j) {
      terms.push_back(white[i] * white[j]);
      for (std::size_t k = 0; k <= j; ++k) {
        terms.push_back(0.15 * white[i] * white[j] * white[k]);
      }
    }
  }
  return terms;
}

}  // namespace

std::optional<Surrogate> Surrogate::fitted(const SampleBox& box, const Mode& mode,
                                           const std::vector<Chain>& chains, std::size_t steps) {
  if (static_cast<double>(box.size()) > tuning.sampler.most_surrogate_axes) {
    return std::nullopt;
  }
  // The cubic is fitted to what a Gaussian of the mode's shape leaves.
  Matrix terms;
  Vector excess;
  Vector log_ratios;
  const double first_value = chains.front()[steps - 1].value;
  for (std::size_t step = steps - 1;
       step > 0 && static_cast<double>(excess.size()) < tuning.sampler.most_training_samples;
       --step) {
    for (const Chain& chain : chains) {
      if (chain[step].point != chain[step - 1].point) {
        const Vector place = box.place_of(chain[step].point);
        const Vector white = mode.whitened(place);
        const double log_posterior = (first_value - chain[step].value) / 2;
        terms.append_column(monomials(white));
        excess.push_back(log_posterior + dot(white, white) / 2);
        log_ratios.push_back(log_posterior - mode.log_density(place));
      }
    }
  }
  if (excess.size() < 4 * box.size()) {
    return std::nullopt;
  }
  Matrix products = gram(transposed(terms));
  eigen(products).diagonal().array() += 1;
  const std::optional<Cholesky> factor = Cholesky::of(std::move(products));
  if (!factor) {
    return std::nullopt;
  }
  Vector coefficients = combination(terms, excess);
  factor->solve(coefficients);

  // A residual over one less its leverage is the miss of a fit that leaves that sample out.
  const Eigen::ArrayXd residuals = eigen(terms).transpose() * eigen(coefficients) - eigen(excess);
  solve_lower(*factor, terms, 0, terms.columns);
  const Eigen::ArrayXd leverages = eigen(terms).colwise().squaredNorm();
  const Eigen::ArrayXd ratios = eigen(log_ratios);
  if (!((residuals / (1 - leverages)).square().sum() < (ratios - ratios.mean()).square().sum())) {
    return std::nullopt;
  }
  const auto [least, most] = std::ranges::minmax(log_ratios);
  return Surrogate(mode, std::move(coefficients), least - 1, most);
}

double Surrogate::log_at(ConstValues place) const {
  const Vector white = mode_.whitened(place);
  return std::clamp(
      dot(monomials(white), coefficients_) - dot(white, white) / 2 - mode_.log_density(place),
      least_, most_);
}

Proposal Surrogate::move(const SampleBox& box, const Vector& from, RandomStream& stream) const {
  constexpr int draws = 12;
  const double first = log_at(from);
  Vector place = from;
  double here = first;
  for (int k = 0; k < draws; ++k) {
    Vector drawn = mode_.draw(stream);
    if (const double there = log_at(drawn);
        std::log(stream.uniform()) < there - here && box.contains(drawn)) {
      place = std::move(drawn);
      here = there;
    }
  }
  const double log_ratio = first + mode_.log_density(from) - here - mode_.log_density(place);
  return {std::move(place), log_ratio};
}

}  // namespace lenstile

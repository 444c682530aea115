#include "lenstile/search/sampler.hpp"

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "lenstile/core/error.hpp"
#include "search/chains.hpp"

namespace lenstile {
namespace {

constexpr int freedom = 8;

/// A centre and shape over the free axes.
class PlainProposal {
 public:
  PlainProposal(const Domain& domain, Vector centre, const Matrix& covariance)
      : axes_(domain.free_axes()), centre_(std::move(centre)) {
    std::optional<Cholesky> factor = Cholesky::of(block_of(covariance, axes_, axes_));
    if (!factor) {
      throw SharedFailure("the fit gave no covariance to sample from");
    }
    factor_ = std::move(*factor);
  }

  Vector independent(const std::function<double()>& normal) const {
    double chi2 = 0;
    for (int i = 0; i < freedom; ++i) {
      chi2 += std::pow(normal(), 2);
    }
    return displaced(centre_, std::sqrt(freedom / chi2), normal);
  }

  Vector near(const Vector& point, const std::function<double()>& normal) const {
    return displaced(point, 2.38 / std::sqrt(static_cast<double>(axes_.size())), normal);
  }

  /// −2 log of the density of `independent`.
  double cost(const Vector& point) const {
    const Vector offset = to_vector((eigen(point) - eigen(centre_))(axes_));
    Vector solved = offset;
    factor_.solve(solved);
    return static_cast<double>(freedom + axes_.size()) * std::log1p(dot(offset, solved) / freedom);
  }

 private:
  Vector displaced(Vector point, double length, const std::function<double()>& normal) const {
    Vector white(axes_.size());
    std::ranges::generate(white, normal);
    eigen(point)(axes_) += length * eigen(factor_.lower()) * eigen(white);
    return point;
  }

  std::vector<std::size_t> axes_;
  Vector centre_;
  Cholesky factor_;
};

/// From the later part of the burn-in, blended with the fit's covariance so that it stays full.
PlainProposal refitted(const Domain& domain, const std::vector<Chain>& chains, std::size_t burn,
                       const Optimum& start) {
  Matrix points;
  for (const Chain& chain : chains) {
    for (std::size_t i = burn / 4; i < burn; ++i) {
      points.append_column(chain[i].point);
    }
  }
  const Vector mean = to_vector(eigen(points).rowwise().mean());
  eigen(points).colwise() -= eigen(mean);
  const Matrix scatter = gram(transposed(points));
  return {domain, mean,
          to_matrix(0.3 * eigen(start.covariance) +
                    0.7 / static_cast<double>(points.columns) * eigen(scatter))};
}

}  // namespace

void run_plain_chains(Evaluator& evaluator, const Domain& domain, const Cost& cost,
                      const Optimum& start, const SamplerOptions& options,
                      std::vector<Chain>& chains) {
  const Random random(options.seed, Stream::sampler);
  const auto within_priors = [&](const Vector& point) {
    return std::ranges::all_of(domain.free_axes(), [&](std::size_t i) {
      return std::abs(point[i] - (domain.axes[i].periodic ? start.point[i] : 0.5)) <= 0.5;
    });
  };
  chains.assign(options.chains, {});
  std::vector<Candidate> states(options.chains, start);
  PlainProposal proposal(domain, start.point, start.covariance);
  for (int step = 0; step < options.burn + options.steps; ++step) {
    if (step == options.burn && options.burn >= 20) {
      proposal = refitted(domain, chains, options.burn, start);
    }
    const bool walk = step % 4 == 3;
    Points proposed(options.chains);
    Points valid;
    for (int c = 0; c < options.chains; ++c) {
      const auto normal = [&, draws = 0]() mutable { return random.normal(c, step, draws++); };
      proposed[c] = walk ? proposal.near(states[c].point, normal) : proposal.independent(normal);
      evaluator.pool().world().broadcast(proposed[c]);
      if (within_priors(proposed[c])) {
        domain.confine(valid.emplace_back(proposed[c]));
      }
    }
    const Vector values = evaluator.values(domain, valid, cost);
    auto value = values.begin();
    Vector accepted(options.chains, HUGE_VAL);
    for (int c = 0; c < options.chains; ++c) {
      if (within_priors(proposed[c])) {
        const double rise =
            *value - states[c].value -
            (walk ? 0 : proposal.cost(proposed[c]) - proposal.cost(states[c].point));
        // The first draw is always taken, so that the chains start apart.
        if ((step == 0 && std::isfinite(*value)) || rise < -2 * std::log(random.uniform(c, step))) {
          accepted[c] = *value;
        }
        ++value;
      }
    }
    evaluator.pool().world().broadcast(accepted);
    for (int c = 0; c < options.chains; ++c) {
      if (std::isfinite(accepted[c])) {
        states[c] = {proposed[c], accepted[c]};
      }
      chains[c].push_back(states[c]);
    }
  }
}

}  // namespace lenstile

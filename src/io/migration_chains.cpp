// Versions 1 and 2 stored the points that their chains tried, but not which were accepted. Each
// independent draw was x = centre + shape t, where t is a Student-t variate that the seed fixes. So
// the draws give the centre and the shape by regression, and from those every decision follows. The
// numbers below are thus part of those formats, and never change.

#include <utility>

#include "core/dense_blocks.hpp"
#include "io/migration.hpp"

namespace lenstile {
namespace {

constexpr int old_freedom = 8;
/// A shorter burn-in kept the first proposal.
constexpr int first_refit = 20;
/// In the unit cube: far more than the regression's rounding, and far less than any step.
constexpr double same_draw = 1e-8;

/// Over the axes that the chains move along.
struct OldProposal {
  Vector centre;
  Matrix covariance;
  Cholesky factor = {};
  /// How many chains were seen to draw from it.
  int chains = 0;

  /// −2 log density
  double cost(const Vector& point) const {
    Vector offset = point;
    add_scaled(offset, -1, centre);
    Vector solved = offset;
    factor.solve(solved);
    return static_cast<double>(old_freedom + point.size()) *
           std::log1p(dot(offset, solved) / old_freedom);
  }
};

std::optional<OldProposal> old_proposal(Vector centre, Matrix covariance) {
  const std::optional<Cholesky> factor = Cholesky::of(covariance);
  return factor ? std::optional(OldProposal{std::move(centre), std::move(covariance), *factor})
                : std::nullopt;
}

class OldChains {
 public:
  OldChains(const Journal& journal, const Domain& domain, const Vector& best, std::uint64_t seed)
      : journal_(journal), domain_(domain), random_(seed, Stream::sampler) {
    for (const Record& record : journal) {
      if (record.stage == "sample") {
        steps_.emplace_back();
        for (std::size_t i = 0; i < record.answer.size(); ++i) {
          const ConstValues point = point_in(record, i);
          steps_.back().push_back({Vector(point.begin(), point.end()), record.answer[i]});
          frozen_ = steps_.back().back().point;
        }
      }
    }
    for (std::size_t i = 0; i < frozen_.size(); ++i) {
      if (std::ranges::any_of(steps_, [&](const Chain& tried) {
            return !tried.empty() && tried.front().point[i] != frozen_[i];
          })) {
        axes_.push_back(i);
      }
    }
    for (Chain& tried : steps_) {
      for (Candidate& draw : tried) {
        Vector moving;
        for (const std::size_t i : axes_) {
          moving.push_back(draw.point[i] -
                           (domain.axes[i].periodic ? std::round(draw.point[i] - best[i]) : 0));
        }
        draw.point = std::move(moving);
      }
    }
  }

  int steps() const { return static_cast<int>(steps_.size()); }

  /// Tries each pair of chains as the owners of the first two draws.
  std::optional<OldProposal> first_proposal(int expected_chains) const {
    // A chain that drew outside the priors is missing from its step.
    const auto fullest = static_cast<int>(std::ranges::max(steps_, {}, &Chain::size).size());
    const int chains = std::max(4 * fullest, expected_chains);
    std::vector<std::pair<int, const Vector*>> draws;
    for (int step = 0; step < steps() && (step < first_refit || draws.size() <= axes_.size());
         ++step) {
      for (const Candidate& draw : is_walk(step) ? std::span<const Candidate>() : steps_[step]) {
        draws.emplace_back(step, &draw.point);
      }
    }
    for (int pair = 0; pair < chains * chains && !axes_.empty() && draws.size() > axes_.size();
         ++pair) {
      // The shape is triangular, so along the first axis x is a line in the first of t.
      const double t = variate(pair / chains, draws[0].first)[0];
      const double x = draws[0].second->front();
      const double slope =
          (draws[1].second->front() - x) / (variate(pair % chains, draws[1].first)[0] - t);
      Matrix variates(axes_.size() + 1, 0);
      Matrix points(axes_.size(), 0);
      int seen = 0;
      for (std::size_t k = 0; k < draws.size() && points.columns == k && slope > 0; ++k) {
        for (int chain = 0; chain < chains && points.columns == k; ++chain) {
          Vector own = variate(chain, draws[k].first);
          if (std::abs(x + slope * (own[0] - t) - draws[k].second->front()) < same_draw * slope) {
            seen = std::max(seen, chain + 1);
            own.push_back(1);
            variates.append_column(own);
            points.append_column(*draws[k].second);
          }
        }
      }
      if (points.columns == draws.size()) {
        std::optional<OldProposal> proposal = regressed(variates, points);
        if (proposal) {
          proposal->chains = seen;
        }
        return proposal;
      }
    }
    return std::nullopt;
  }

  /// Takes the steps again, for as long as they propose the stored points.
  std::vector<Chain> follow(const OldProposal& first, int count, int burn) const {
    std::vector<Chain> chains(count);
    Chain states(count, {first.centre, value_at(whole(first.centre))});
    std::optional<OldProposal> proposal = first;
    for (int step = 0; step < steps(); ++step) {
      if (step == burn && burn >= first_refit) {
        proposal = refitted(first, chains);
      }
      if (!proposal || !take_step(*proposal, step, states)) {
        break;
      }
      for (int chain = 0; chain < count; ++chain) {
        chains[chain].push_back(states[chain]);
      }
    }
    for (Chain& chain : chains) {
      for (Candidate& sample : chain) {
        sample.point = whole(sample.point);
      }
    }
    return chains;
  }

 private:
  static bool is_walk(int step) { return step % 4 == 3; }

  /// The chain's move at this step, in units of the shape.
  Vector variate(int chain, int step) const {
    int drawn = 0;
    double chi2 = 0;
    while (!is_walk(step) && drawn < old_freedom) {
      chi2 += std::pow(random_.normal(chain, step, drawn++), 2);
    }
    const double length = is_walk(step) ? 2.38 / std::sqrt(static_cast<double>(axes_.size()))
                                        : std::sqrt(old_freedom / chi2);
    Vector move(axes_.size());
    std::ranges::generate(move, [&] { return length * random_.normal(chain, step, drawn++); });
    return move;
  }

  /// Each column of `variates` ends in a one, whose coefficient is the centre.
  static std::optional<OldProposal> regressed(const Matrix& variates, const Matrix& points) {
    const std::optional<Cholesky> normal = Cholesky::of(gram(transposed(variates)));
    if (!normal) {
      return std::nullopt;
    }
    Matrix coefficients = product(variates, transposed(points));
    Vector centre;
    for (std::size_t i = 0; i < points.rows; ++i) {
      normal->solve(coefficients.column(i));
      centre.push_back(std::exchange(coefficients(points.rows, i), 0));
    }
    return old_proposal(centre, gram(coefficients));
  }

  /// From the later three quarters of the burn-in, blended with the first.
  static std::optional<OldProposal> refitted(const OldProposal& first,
                                             const std::vector<Chain>& chains) {
    Matrix points(first.centre.size(), 0);
    for (const Chain& chain : chains) {
      for (const Candidate& sample : std::span(chain).subspan(chain.size() / 4)) {
        points.append_column(sample.point);
      }
    }
    const auto count = static_cast<double>(points.columns);
    Vector mean(points.rows);
    add_product(mean, 1 / count, points, Vector(points.columns, 1));
    for (std::size_t k = 0; k < points.columns; ++k) {
      add_scaled(points.column(k), -1, mean);
    }
    Matrix covariance = first.covariance;
    scale(covariance.values, 0.3);
    add_scaled(covariance.values, 0.7 / count, gram(transposed(points)).values);
    return old_proposal(mean, covariance);
  }

  bool take_step(const OldProposal& proposal, int step, Chain& states) const {
    auto stored = steps_[step].begin();
    for (int chain = 0; chain < std::ssize(states) && stored != steps_[step].end(); ++chain) {
      Candidate& state = states[chain];
      Vector tried = is_walk(step) ? state.point : proposal.centre;
      add_product(tried, 1, proposal.factor.lower(), variate(chain, step));
      if (domain_.distance(whole(tried), whole(stored->point)) > same_draw) {
        continue;
      }
      const double value = stored++->value;
      const double rise = value - state.value -
                          (is_walk(step) ? 0 : proposal.cost(tried) - proposal.cost(state.point));
      // The first draw was always taken, so that the chains started apart.
      if ((step == 0 && std::isfinite(value)) ||
          rise < -2 * std::log(random_.uniform(chain, step))) {
        state = {tried, value};
      }
    }
    return stored == steps_[step].end();
  }

  Vector whole(const Vector& moving) const {
    Vector point = frozen_;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      point[axes_[k]] = moving[k];
    }
    return point;
  }

  /// The last that the fit found there. A quadratic model ends in its value, less the priors'.
  double value_at(const Vector& point) const {
    double value = HUGE_VAL;
    const auto is_there = [&](ConstValues other) {
      return other.size() == point.size() && domain_.distance(point, other) < same_draw;
    };
    for (const Record& record : journal_) {
      if (!record.is_batch && !record.answer.empty() && is_there(record.question)) {
        value = record.answer.back() + domain_.prior_cost(point);
      }
      for (std::size_t i = 0; record.is_batch && i < record.answer.size(); ++i) {
        value = is_there(point_in(record, i)) ? record.answer[i] : value;
      }
    }
    return value;
  }

  const Journal& journal_;
  const Domain& domain_;
  Random random_;
  /// What each step tried, along `axes_`, with periodic axes unwrapped.
  std::vector<Chain> steps_;
  std::vector<std::size_t> axes_;
  /// Any draw, for the axes that stay still.
  Vector frozen_;
};

}  // namespace

ChainRecord decode_chains(const Journal& journal, const Domain& domain, const Vector& best,
                          const SamplerOptions& sampler) {
  const OldChains old(journal, domain, best, sampler.seed);
  ChainRecord found{{.name = "sample"}};
  const std::optional<OldProposal> first = old.first_proposal(sampler.chains);
  if (!first) {
    return found;
  }
  // The [sample] keys were not stored, so those that follow the journal furthest are taken.
  for (const int count : {first->chains, sampler.chains}) {
    // Without a refit the chains part from the journal where the burn-in ended, or just after it if
    // that step drew nothing within the priors.
    const auto parting = static_cast<int>(old.follow(*first, count, 0).front().size());
    for (const int burn : {sampler.burn, 0, parting, parting - 1}) {
      std::vector<Chain> chains = old.follow(*first, count, burn);
      if (found.history.empty() || chains.front().size() > found.history.front().size()) {
        found.burn = burn;
        found.history = std::move(chains);
      }
    }
  }
  return found;
}

}  // namespace lenstile

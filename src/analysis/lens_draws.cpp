#include "analysis/lens_draws.hpp"

#include "search/chains.hpp"

namespace lenstile {
namespace {

/// From each chain in turn, at steps that the golden ratio spreads evenly however many are taken.
Points thinned(const std::vector<Chain>& chains, std::size_t most) {
  const std::size_t steps = chains.front().size();
  Points points;
  for (std::size_t k = 0; k < std::min(most, steps * chains.size()); ++k) {
    const double place = std::fmod(static_cast<double>(k) * std::numbers::phi, 1);
    points.push_back(
        chains[k % chains.size()][static_cast<std::size_t>(place * static_cast<double>(steps))]
            .point);
  }
  return points;
}

std::vector<Chain> short_chains(const Communicator& comm, const Target& target,
                                const FitState& state, std::uint64_t seed) {
  const Optimum best = leading(state, target.domain.size()).optimum();
  const auto axes = static_cast<int>(target.domain.free_axes().size());
  const SamplerOptions options{.chains = 4, .burn = std::max(16, axes), .steps = 64, .seed = seed};
  if (axes == 0) {
    return std::vector(options.chains, Chain(options.steps, best));
  }
  TaskPool pool(comm, 1);
  Evaluator evaluator(pool);
  std::vector<Chain> chains;
  extend_chains(evaluator, target.domain, target.cost, {&best, 1}, options, chains);
  return kept_samples(chains, options);
}

}  // namespace

LensDraws::LensDraws(const Communicator& comm, const Scene& scene, const FitState& state,
                     const std::vector<Chain>& chains, std::size_t most, std::uint64_t seed)
    : scene_(&scene), mass_(FittedMissingMass::of(state)), random_(seed, Stream::uncertainty) {
  if (mass_) {
    modes_ = mass_->modes();
  }
  if (modes_ || chains.empty()) {
    marginal_ = marginal_lens(scene, state);
    if (comm.any(!marginal_)) {
      return;
    }
  }
  points_ = thinned(chains.empty()
                        ? short_chains(comm, marginal_target(scene, state, marginal_), state, seed)
                        : chains,
                    most);
}

LensDraws::Lens LensDraws::operator[](std::size_t draw) const {
  Lens lens{*scene_, points_[draw]};
  if (mass_ && modes_) {
    const auto normals = [&](std::size_t count, std::uint64_t purpose) {
      Vector all(count);
      for (std::size_t i = 0; i < count; ++i) {
        all[i] = random_.normal(draw, i, purpose);
      }
      return all;
    };
    const Vector amplitudes = marginal_->amplitudes(lens.point, normals(modes_->size(), 3));
    const MissingMassBasis& basis = modes_->basis();
    Vector weights = modes_->weights(amplitudes, normals(basis.size(), 4));
    scale(weights, mass_->strength(*scene_, lens.point));
    lens.scene.set_missing_mass(basis.model(std::move(weights)));
  }
  return lens;
}

Point LensDraws::jitter(std::size_t draw, std::size_t index) const {
  return {random_.normal(draw, index, 1), random_.normal(draw, index, 2)};
}

Spread Spread::of(Values values) {
  if (values.size() < 2) {
    return {};
  }
  std::ranges::sort(values);
  const auto quantile = [&](double share) {
    const double place = share * static_cast<double>(values.size() - 1);
    const auto below = static_cast<std::size_t>(place);
    return std::lerp(values[below], values[below + 1], place - std::floor(place));
  };
  return {quantile(0.1587), quantile(0.5), quantile(0.8413)};
}

}  // namespace lenstile

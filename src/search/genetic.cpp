#include "search/population.hpp"

namespace lenstile {
namespace {

constexpr std::size_t neighbours = 4;

/// A cellular genetic algorithm: each member mates with the winner of a tournament among its
/// neighbours, and is replaced by the child only if that is fitter.
class Genetic final : public Population {
 public:
  Genetic(Domain domain, std::uint64_t seed)
      : domain_(std::move(domain)), random_(seed, Stream::genetic) {}

  Vector propose(const std::vector<Candidate>& best, std::size_t member,
                 std::uint64_t generation) override {
    std::uint64_t draws = 0;
    const auto uniform = [&] { return random_.uniform(member, draws++, generation); };
    const auto neighbour = [&]() -> const Candidate& {
      const std::size_t step = 1 + static_cast<std::size_t>(uniform() * neighbours);
      return best[(uniform() < 0.5 ? member + step : member + step * (best.size() - 1)) %
                  best.size()];
    };
    const Candidate& first = neighbour();
    const Candidate& second = neighbour();
    const Vector& mate = (first.value < second.value ? first : second).point;
    const Vector& loser = (first.value < second.value ? second : first).point;

    Vector child = best[member].point;
    const std::vector<std::size_t> genes = domain_.free_axes();
    // Blending along the line between the parents lets the population follow tilted valleys.
    const double blend = 1.4 * uniform() - 0.2;
    for (const std::size_t i : genes) {
      child[i] += blend * domain_.offset(i, child[i], mate[i]);
      // Mutation shrinks with the neighbourhood's spread, but now and then reaches far.
      const bool far = uniform() * static_cast<double>(genes.size()) < 0.15;
      child[i] += random_.normal(member, draws++, generation) *
                  (far ? 0.2 : 0.5 * domain_.offset(i, loser[i], mate[i]));
    }
    domain_.confine(child);
    return child;
  }

 private:
  Domain domain_;
  Random random_;
};

}  // namespace

std::unique_ptr<Population> make_genetic(const Domain& domain, std::uint64_t seed) {
  return std::make_unique<Genetic>(domain, seed);
}

}  // namespace lenstile

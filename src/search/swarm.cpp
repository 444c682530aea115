#include "search/population.hpp"

namespace lenstile {
namespace {

/// Clerc and Kennedy's constriction coefficients.
constexpr double inertia = 0.7298;
constexpr double pull = 1.49618;
constexpr double top_speed = 0.3;
constexpr std::size_t informants = 2;

class Swarm final : public Population {
 public:
  Swarm(const Domain& domain, const Points& start, std::uint64_t seed)
      : domain_(domain),
        random_(seed, Stream::swarm),
        positions_(start),
        velocities_(start.size(), Vector(domain.size())) {}

  Vector propose(const std::vector<Candidate>& best, std::size_t member,
                 std::uint64_t generation) override {
    const Candidate* leader = &best[member];
    for (std::size_t k = 0; k <= 2 * informants; ++k) {
      const Candidate& neighbour =
          best[(member + informants * best.size() + k - informants) % best.size()];
      leader = neighbour.value < leader->value ? &neighbour : leader;
    }
    Vector& position = positions_[member];
    Vector& velocity = velocities_[member];
    for (std::size_t draw = 0; const std::size_t i : domain_.free_axes()) {
      const double own = random_.uniform(member, draw++, generation) *
                         domain_.offset(i, position[i], best[member].point[i]);
      const double social = random_.uniform(member, draw++, generation) *
                            domain_.offset(i, position[i], leader->point[i]);
      velocity[i] =
          std::clamp(inertia * velocity[i] + pull * (own + social), -top_speed, top_speed);
      position[i] += velocity[i];
      if (!domain_.axes[i].periodic && (position[i] < 0 || position[i] > 1)) {
        position[i] = position[i] < 0 ? -position[i] : 2 - position[i];
        velocity[i] *= -0.5;
      }
    }
    domain_.confine(position);
    return position;
  }

 private:
  Domain domain_;
  Random random_;
  Points positions_;
  Points velocities_;
};

}  // namespace

std::unique_ptr<Population> make_swarm(const Domain& domain, const Points& start,
                                       std::uint64_t seed) {
  return std::make_unique<Swarm>(domain, start, seed);
}

}  // namespace lenstile

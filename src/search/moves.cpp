#include "search/moves.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"

namespace lenstile {
namespace {

/// A move that takes its shape from a mode that it draws by its share of the density.
template <class Move>
Proposal within_a_mode(const Modes& modes, const Vector& from, RandomStream& stream,
                       const Move& move) {
  const Vector shares = modes.shares_at(from);
  const std::size_t own = pick(shares, stream);
  Proposal made = move(modes[own]);
  made.log_ratio += std::log(modes.shares_at(made.place)[own] / shares[own]);
  return made;
}

/// Moves for a time at a momentum in σ. `normals` has a column for each axis's walls. False if it
/// is caught in a corner.
bool drift(const SampleBox& box, const Matrix& normals, double time, Vector& place,
           Vector& momentum) {
  constexpr int most_rebounds = 100;
  Vector velocity(place.size());
  for (int rebounds = 0; rebounds < most_rebounds; ++rebounds) {
    transposed_product(normals, momentum, velocity);
    std::optional<std::size_t> wall;
    double free_time = time;
    for (std::size_t k = 0; k < place.size(); ++k) {
      const double room = (velocity[k] > 0 ? box.high(k) : box.low(k)) - place[k];
      if (std::abs(room) < free_time * std::abs(velocity[k])) {
        free_time = std::abs(room / velocity[k]);
        wall = k;
      }
    }
    add_scaled(place, free_time, velocity);
    if (!wall) {
      return true;
    }
    time -= free_time;
    const ConstValues normal = normals.column(*wall);
    add_scaled(momentum, -2 * velocity[*wall] / dot(normal, normal), normal);
  }
  return false;
}

Vector transformed_gradient(const Transform& transform, const Leapfrog& leapfrog,
                            const Vector& transformed) {
  const Vector place = transform.untransformed(transformed);
  const auto [logs, derivatives] = transform.stretch_at(place);
  Vector gradient = leapfrog.gradient(place);
  for (std::size_t k = 0; k < gradient.size(); ++k) {
    gradient[k] = (gradient[k] + 2 * derivatives[k]) * std::exp(-logs[k]);
  }
  return gradient;
}

}  // namespace

Proposal independent_move(const Modes& modes, const Vector& from, RandomStream& stream) {
  Vector to = modes.draw(stream);
  const double log_ratio = modes.log_density(from) - modes.log_density(to);
  return {std::move(to), log_ratio};
}

Proposal walking_move(const Modes& modes, const Vector& from, RandomStream& stream) {
  return within_a_mode(modes, from, stream, [&](const Mode& mode) {
    const double length = 2.38 / std::sqrt(static_cast<double>(from.size()));
    return Proposal{mode.moved(from, length, stream.normals(from.size()))};
  });
}

Proposal jumping_move(const Modes& modes, const Vector& from, RandomStream& stream) {
  const Vector shares = modes.shares_at(from);
  const std::size_t own = pick(shares, stream);
  const auto ahead =
      static_cast<std::size_t>(stream.uniform() * static_cast<double>(modes.size() - 1));
  const std::size_t other = (own + 1 + ahead) % modes.size();
  Vector to = modes[other].moved(modes[other].centre, 1, modes[own].whitened(from));
  const double log_ratio =
      std::log(modes.shares_at(to)[other] / shares[own]) +
      (modes[other].factor.log_determinant() - modes[own].factor.log_determinant()) / 2;
  return {std::move(to), log_ratio};
}

Proposal hamiltonian_move(const SampleBox& box, const Transform& transform, const Modes& modes,
                          const Leapfrog& leapfrog, const Vector& from, RandomStream& stream) {
  const Vector start = transform.transformed(from);
  Proposal end = within_a_mode(modes, start, stream, [&](const Mode& mode) {
    const Matrix normals = transposed(mode.factor.lower());
    // A chain in a narrow neck gets out only with a shorter stride than the others need.
    const double stride = leapfrog.stride * std::min(1.0, 2 * stream.uniform());
    Vector momentum = stream.normals(from.size());
    Proposal made{start, dot(momentum, momentum) / 2};
    bool is_sound = true;
    for (int step = 0; step <= leapfrog.steps; ++step) {
      const double kick = step == 0 || step == leapfrog.steps ? stride / 2 : stride;
      add_product(momentum, -kick / 2, normals,
                  transformed_gradient(transform, leapfrog, made.place));
      if (step < leapfrog.steps) {
        is_sound = is_sound && std::isfinite(dot(momentum, momentum)) &&
                   drift(box, normals, stride, made.place, momentum);
      }
    }
    made.log_ratio -= is_sound ? dot(momentum, momentum) / 2 : HUGE_VAL;
    return made;
  });
  const auto log_stretch = [&](const Vector& place) {
    const Vector logs = transform.stretch_at(place).logs;
    return std::accumulate(logs.begin(), logs.end(), 0.0);
  };
  end.place = transform.untransformed(std::move(end.place));
  end.log_ratio += log_stretch(from) - log_stretch(end.place);
  return end;
}

Proposal repeated_move(int times, const std::function<Proposal(const Vector&)>& move,
                       const std::function<double(const Vector&)>& cost, const Vector& from,
                       RandomStream& stream) {
  const double first = cost(from);
  Vector place = from;
  double here = first;
  for (int k = 0; k < times; ++k) {
    Proposal made = move(place);
    if (const double there = cost(made.place);
        std::log(stream.uniform()) < made.log_ratio + (here - there) / 2) {
      place = std::move(made.place);
      here = there;
    }
  }
  return {std::move(place), (here - first) / 2};
}

}  // namespace lenstile

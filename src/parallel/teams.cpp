#include "parallel/teams.hpp"

#include <bit>
#include <cmath>
#include <numeric>

#include "core/pieces.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

struct Split {
  double time = HUGE_VAL;
  int crews = 1;
  std::vector<int> crew_of_job = {};
};

/// The costliest job left goes to the crew with the least work.
Split split_among(int crews, int ranks, ConstValues costs) {
  // Factorisations are repeated by every rank of a crew.
  constexpr double unshared = 0.2;
  std::vector<std::size_t> order(costs.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](std::size_t job) { return costs[job]; });
  Split split{0, crews, std::vector<int>(costs.size())};
  Vector loads(crews);
  for (const std::size_t job : order) {
    const auto idlest = std::ranges::min_element(loads);
    *idlest += costs[job];
    split.crew_of_job[job] = static_cast<int>(idlest - loads.begin());
  }
  const auto workers = static_cast<double>(
      std::min(Crew::lanes, std::bit_floor(static_cast<std::size_t>(ranks / crews))));
  split.time = std::ranges::max(loads) * (unshared + (1 - unshared) / workers);
  return split;
}

}  // namespace

Teams::Teams(Communicator comm, ConstValues costs, int most_crews) : comm_(std::move(comm)) {
  Split best;
  for (int crews = 1; crews <= std::min(most_crews, static_cast<int>(costs.size())); ++crews) {
    if (comm_.size() % crews == 0) {
      if (Split split = split_among(crews, comm_.size(), costs); split.time < best.time) {
        best = std::move(split);
      }
    }
  }
  const int own = comm_.rank() / (comm_.size() / best.crews);
  crew_ = Crew(best.crews > 1 ? comm_.split(own) : comm_);
  for (const int crew : best.crew_of_job) {
    is_own_.push_back(crew == own);
  }
}

std::vector<Vector> Teams::run(const std::function<Vector(std::size_t)>& job) const {
  std::vector<Vector> answers(jobs());
  Vector sent;
  for (std::size_t k = 0; k < jobs(); ++k) {
    if (is_own_[k]) {
      answers[k] = job(k);
      sent.insert(sent.end(), {static_cast<double>(k), static_cast<double>(answers[k].size())});
      sent.insert(sent.end(), answers[k].begin(), answers[k].end());
    }
  }
  if (crew_.comm().size() == comm_.size()) {
    return answers;
  }
  const Timed timed(Tally::waiting_seconds);
  Pieces all(comm_.concatenate(crew_.comm().is_root() ? sent : Vector()));
  while (!all.is_spent()) {
    const Vector head = all.take(2);
    answers[static_cast<std::size_t>(head[0])] = all.take(head[1]);
  }
  return answers;
}

}  // namespace lenstile

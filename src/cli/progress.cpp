#include "cli/progress.hpp"

#include <numeric>
#include <utility>

#include "lenstile/io/text.hpp"

namespace lenstile {
namespace {

using Shares = std::map<std::string, double>;

/// Means over the fits of the validation, in any unit. A stage that seldom has work is left out.
const Shares& typical_shares(const Scene& scene) {
  static const Shares of_positions{{"positions", 4}, {"missing mass", 2}, {"final", 1}};
  static const Shares of_arcs{
      {"positions", 1}, {"arcs 1", 4}, {"arcs 2", 6}, {"arcs 3", 2}, {"review", 1}};
  static const Shares without_grid{{"light", 0.3},        {"swarm", 1.3},  {"neighbours", 0.7},
                                   {"second swarm", 1.2}, {"clumps", 4},   {"basins", 4},
                                   {"source", 2.5},       {"final", 2.5},  {"final 2", 1.5},
                                   {"final 3", 0.5},      {"review", 0.4}, {"rivals", 0.5},
                                   {"missing mass", 1},   {"scan", 15},    {"subhalo", 15}};
  static const Shares on_grid{{"swarm", 3}, {"refine 4x4", 0.5}, {"refine 2x2", 1.5}, {"polish", 1},
                              {"final", 6}, {"valley", 3},       {"review", 1.5}};
  return !scene.has_pixels()           ? of_positions
         : scene.has_tied_sources()    ? of_arcs
         : scene.has_gridless_source() ? without_grid
                                       : on_grid;
}

}  // namespace

Progress::Progress(const Scene& scene, const std::vector<Stage>& stages, bool samples) {
  const Shares& typical = typical_shares(scene);
  for (const Stage& stage : stages) {
    const std::string kind = stage.name.substr(0, stage.name.find(" for "));
    shares_.push_back(typical.contains(kind) ? typical.at(kind) : 0.1);
  }
  if (samples) {
    shares_.push_back(0);
  }
}

void Progress::begin(std::size_t stage) {
  const double seconds = std::exchange(in_stage_, {}).seconds();
  if (running_) {
    shares_done_ += shares_[*running_];
    seconds_done_ += seconds;
  }
  running_ = stage;
}

std::string Progress::place() const {
  return text('[', running_.value_or(0) + 1, '/', size(), ']');
}

std::optional<double> Progress::seconds_left() const {
  constexpr double least_share = 0.04;
  const double all = std::accumulate(shares_.begin(), shares_.end(), 0.0);
  if (!running_ || shares_done_ < least_share * all) {
    return std::nullopt;
  }
  const double own = shares_[*running_];
  const double spent = in_stage_.seconds();
  // A stage that overruns is taken to be three quarters done.
  const double rest = std::max(own * seconds_done_ / shares_done_ - spent, spent / 3);
  const double pace = (seconds_done_ + spent + rest) / (shares_done_ + own);
  const auto later = std::span(shares_).subspan(*running_ + 1);
  return rest + pace * std::accumulate(later.begin(), later.end(), 0.0);
}

}  // namespace lenstile

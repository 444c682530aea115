#pragma once

#include "fit/stage.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {

/// Where a fit stands among its stages, and how long the rest should take at the pace so far.
class Progress {
 public:
  Progress() = default;
  Progress(const Scene& scene, const std::vector<Stage>& stages, bool samples);

  /// Those that a checkpoint supplies are never begun, and so do not count towards the pace.
  void begin(std::size_t stage);
  std::size_t size() const { return shares_.size(); }
  /// Such as "[3/12]".
  std::string place() const;
  /// Of the stages before any sampling. Empty until enough has run to tell.
  std::optional<double> seconds_left() const;

 private:
  /// Of a typical fit's time.
  Vector shares_;
  std::optional<std::size_t> running_;
  Stopwatch in_stage_;
  double shares_done_ = 0;
  double seconds_done_ = 0;
};

}  // namespace lenstile

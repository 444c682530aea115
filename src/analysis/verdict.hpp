#pragma once

#include "analysis/arc_figures.hpp"
#include "analysis/cluster_figures.hpp"

/// Whether a finished fit can be trusted.
namespace lenstile {

enum class Grade { good, doubtful, failed };
const char* name_of(Grade grade);

struct Check {
  std::string name;
  /// What was measured, as the start of a sentence.
  std::string what;
  /// Infinite where there was nothing to measure, as when there is no rival.
  double figure = 0;
  double limit = 0;
  bool is_upper_limit = false;
  std::string advice;
  /// What it makes of the fit if it does not pass.
  Grade penalty = Grade::doubtful;

  bool passed() const { return is_upper_limit ? figure <= limit : figure >= limit; }
};

/// The scene has any missing mass of the best lens. `arcs` is empty for a fit with no pixels.
std::vector<Check> check_fit(const Scene& scene, const FitState& state,
                             const std::optional<ArcFigures>& arcs, const LeftOutFigures& left_out);
Grade verdict_of(const std::vector<Check>& checks);

}  // namespace lenstile

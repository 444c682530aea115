#include "fit/warnings.hpp"

#include "core/tuning.hpp"
#include "lenstile/io/text.hpp"
#include "search/newton.hpp"

namespace lenstile {

std::optional<std::size_t> parting_axis(const Parameters& parameters, const FitState& state,
                                        ConstValues other) {
  constexpr double distinct_sigmas = 5;
  const auto sigmas = [&](std::size_t i) {
    return std::abs(parameters.domain().offset(i, state.best()[i], other[i])) /
           std::sqrt(state.covariance(i, i));
  };
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const auto axis = std::ranges::max_element(axes, {}, sigmas);
  return axis != axes.end() && sigmas(*axis) > distinct_sigmas ? std::optional(*axis)
                                                               : std::nullopt;
}

void warn_of_rivals(const Parameters& parameters, ConstValues margins, FitState& state) {
  for (std::size_t k = 1; k < state.basins.size(); ++k) {
    const Vector& other = state.basins[k].point;
    const std::optional<std::size_t> axis = parting_axis(parameters, state, other);
    const double behind = margins[k - 1];
    if (!axis || !std::isfinite(behind)) {
      continue;
    }
    double& least = state.figures.try_emplace("rival", HUGE_VAL).first->second;
    if (behind < tuning.grid.close_rival && least >= tuning.grid.close_rival) {
      const FreeParameter& parameter = parameters.free()[*axis];
      state.warnings.push_back(text("there is a second mode, at ", parameter.name, " = ",
                                    parameter.value(other[*axis]),
                                    ", whose objective is higher by only ", behind));
    }
    least = std::min(least, behind);
  }
}

Vector margins_of(const FitState& state) {
  Vector margins(state.basins.size() - 1);
  std::transform(state.basins.begin() + 1, state.basins.end(), margins.begin(),
                 [](const Candidate& basin) { return basin.value; });
  return margins;
}

void warn_of_modes(Evaluator& evaluator, const Parameters& parameters, const Target& target,
                   FitState& state) {
  Vector margins;
  for (std::size_t k = 1; k < state.basins.size(); ++k) {
    margins.push_back(
        evaluator.values(target.domain, {state.basins[k].point}, target.cost.value).front() -
        state.basins.front().value);
  }
  warn_of_rivals(parameters, margins, state);
}

void measure_distance_left(Evaluator& evaluator, const Target& target, FitState& state) {
  const auto measure = [&] {
    const Quadratic model =
        with_priors(target.cost.linearise(evaluator.pool(), target.domain, state.best()),
                    target.domain, state.best());
    const Vector step = newton_step(model, target.domain, state.best(), 0);
    Vector answer(state.best().size());
    for (std::size_t k = 0; const std::size_t axis : target.domain.free_axes()) {
      answer[axis] = model.gradient[k++];
    }
    answer.push_back(std::sqrt(std::abs(dot(step, model.gradient)) / 2));
    return answer;
  };
  if (!target.domain.free_axes().empty()) {
    state.gradient = evaluator.remember(state.best(), measure);
    state.figures["distance_left"] = state.gradient.back();
    state.gradient.pop_back();
  }
}

void warn_of_edges(const Parameters& parameters, FitState& state) {
  constexpr std::size_t most_apart = 3;
  const Domain domain = parameters.searched();
  Words found;
  for (const std::size_t i : domain.free_axes()) {
    const double margin = std::min(state.best()[i], 1 - state.best()[i]);
    if (!domain.axes[i].periodic &&
        margin < std::min(0.02, 2 * std::sqrt(state.covariance(i, i)))) {
      const FreeParameter& parameter = parameters.free()[i];
      found.push_back(text(parameter.name, " = ", parameter.value(state.best()[i])));
    }
  }
  if (found.size() > most_apart) {
    found = {"each of " + joined(found, ", ")};
  }
  for (const std::string& named : found) {
    state.warnings.push_back(named +
                             " is at the edge of its prior, so its value and error may be wrong");
  }
}

}  // namespace lenstile

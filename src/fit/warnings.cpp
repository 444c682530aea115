#include "fit/warnings.hpp"

#include "lenstile/io/text.hpp"

namespace lenstile {

void warn_of_modes(Evaluator& evaluator, const Parameters& parameters, const Target& target,
                   FitState& state) {
  for (std::size_t k = 1; k < state.basins.size(); ++k) {
    const Vector& other = state.basins[k].point;
    const auto sigmas = [&](std::size_t i) {
      return std::abs(target.domain.offset(i, state.best()[i], other[i])) /
             std::sqrt(state.covariance(i, i));
    };
    const std::size_t axis = std::ranges::max(parameters.searched().free_axes(), {}, sigmas);
    const double behind = evaluator.values(target.domain, {other}, target.cost.value).front() -
                          state.basins.front().value;
    if (sigmas(axis) > 5 && behind < 25) {
      const FreeParameter& parameter = parameters.free()[axis];
      state.warnings.push_back(text("there is a second mode, at ", parameter.name, " = ",
                                    parameter.value(other[axis]),
                                    ", whose objective is higher by only ", behind));
      return;
    }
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

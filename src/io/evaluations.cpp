#include "io/evaluations.hpp"

#include "io/checkpoint.hpp"

namespace lenstile {
namespace {

/// A parameter that the stage did not have is NaN.
void add_evaluations(const StageRecord& stage, double first_step, Evaluations& all) {
  std::vector<std::size_t> places;
  for (const std::string& name : all.names) {
    places.push_back(place_of(stage.axes, name));
  }
  Vector values(places.size());
  for (const Record& record : stage.journal) {
    if (all.stage_names.empty() || all.stage_names.back() != record.stage) {
      all.stage_names.push_back(record.stage);
    }
    for (std::size_t i = 0; record.is_batch && i < record.answer.size(); ++i) {
      const ConstValues point = point_in(record, i);
      std::ranges::transform(places, values.begin(), [&](std::size_t place) {
        return place < stage.axes.size() ? stage.axes[place].value(point[place]) : std::nan("");
      });
      all.parameters.append_column(values);
      all.objective.push_back(record.answer[i]);
      all.stage.push_back(static_cast<double>(all.stage_names.size() - 1));
      all.step.push_back(first_step + static_cast<double>(&record - stage.journal.data()));
    }
  }
}

}  // namespace

Evaluations evaluations_of(const Parameters& parameters, const Checkpoint& checkpoint) {
  Evaluations all;
  all.parameters = Matrix(parameters.free().size(), 0);
  for (const FreeParameter& parameter : parameters.free()) {
    all.names.push_back(parameter.name);
  }
  std::size_t count = 0;
  for (const StageRecord* stage : checkpoint.records()) {
    for (const Record& record : stage->journal) {
      count += record.is_batch ? record.answer.size() : 0;
    }
  }
  all.parameters.values.reserve(count * all.names.size());
  double steps = 0;
  for (const StageRecord* stage : checkpoint.records()) {
    add_evaluations(*stage, steps, all);
    steps += static_cast<double>(stage->journal.size());
  }
  return all;
}

}  // namespace lenstile

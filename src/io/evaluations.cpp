#include "io/evaluations.hpp"

namespace lenstile {
namespace {

Vector values_at(const Parameters& parameters, ConstValues point) {
  Vector values(point.size());
  std::ranges::transform(
      parameters.free(), point, values.begin(),
      [](const FreeParameter& parameter, double unit) { return parameter.value(unit); });
  return values;
}

}  // namespace

Evaluations evaluations_of(const Parameters& parameters, std::span<const Record> journal) {
  const std::size_t width = parameters.free().size();
  Evaluations all;
  all.parameters = Matrix(width, 0);
  for (const FreeParameter& parameter : parameters.free()) {
    all.names.push_back(parameter.name);
  }
  for (const Record& record : journal) {
    if (all.stage_names.empty() || all.stage_names.back() != record.stage) {
      all.stage_names.push_back(record.stage);
    }
    // Corrections at the images may follow the parameters.
    const std::size_t stride =
        record.question.size() / std::max<std::size_t>(record.answer.size(), 1);
    for (std::size_t i = 0; record.is_batch && i < record.answer.size(); ++i) {
      all.parameters.append_column(
          values_at(parameters, ConstValues(record.question).subspan(i * stride, width)));
      all.objective.push_back(record.answer[i]);
      all.stage.push_back(static_cast<double>(all.stage_names.size() - 1));
      all.step.push_back(static_cast<double>(&record - journal.data()));
    }
  }
  return all;
}

}  // namespace lenstile

#include "likelihood/label_order.hpp"

namespace lenstile {

LabelOrder::LabelOrder(const Scene& scene, ConstValues best) : parameters_(scene.parameters) {
  const auto shared_by = [&](const LensComponent& a, const LensComponent& b) {
    std::vector<Shared> all;
    const std::vector<Parameters::Entry>& others = parameters_.sections().at(b.section);
    for (const Parameters::Entry& own : parameters_.sections().at(a.section)) {
      const auto other = std::ranges::find(others, own.spec.name,
                                           [](const auto& entry) { return entry.spec.name; });
      if (other == others.end() || (own.axis < 0) != (other->axis < 0)) {
        return std::vector<Shared>();
      }
      if (own.axis != other->axis && own.spec.period == 0) {
        Shared& added = all.emplace_back(
            Shared{static_cast<std::size_t>(own.axis), static_cast<std::size_t>(other->axis)});
        added.best_gap = gap(added, best);
      }
    }
    return all;
  };
  const auto overlaps = [&](const Shared& shared) {
    const FreeParameter& a = parameters_.free()[shared.first];
    const FreeParameter& b = parameters_.free()[shared.second];
    return a.low < b.high && b.low < a.high;
  };
  for (auto a = scene.lenses.begin(); a != scene.lenses.end(); ++a) {
    // Two that are held at different places are two galaxies.
    const bool may_move = std::ranges::any_of(
        parameters_.sections().at(a->section),
        [](const Parameters::Entry& entry) { return entry.spec.name == "x" && entry.axis >= 0; });
    for (auto b = a + 1; may_move && b != scene.lenses.end(); ++b) {
      if (std::vector<Shared> shared = shared_by(*a, *b); a->model.name == b->model.name &&
                                                          !shared.empty() &&
                                                          std::ranges::all_of(shared, overlaps)) {
        pairs_.push_back(std::move(shared));
      }
    }
  }
}

double LabelOrder::gap(const Shared& shared, ConstValues point) const {
  const FreeParameter& a = parameters_.free()[shared.first];
  const FreeParameter& b = parameters_.free()[shared.second];
  return (a.value(point[shared.first]) - b.value(point[shared.second])) /
         (a.high - a.low + b.high - b.low);
}

Score LabelOrder::evaluate(ConstValues point) {
  for (const std::vector<Shared>& pair : pairs_) {
    double along_best = 0;
    for (const Shared& shared : pair) {
      along_best += shared.best_gap * gap(shared, point);
    }
    if (along_best < 0) {
      return {-along_best, false};
    }
  }
  return {};
}

Quadratic LabelOrder::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues /*point*/) {
  return {0, Vector(domain.free_axes().size()), {}};
}

}  // namespace lenstile

#include "likelihood/slope_volume.hpp"

#include "likelihood/main_lens.hpp"

namespace lenstile {

SlopeVolume::SlopeVolume(const Scene& scene, const Domain& domain) {
  const LensComponent* lens = main_lens(scene);
  const std::vector<FreeParameter>& free = scene.parameters.free();
  for (std::size_t axis = 0; lens != nullptr && axis < free.size(); ++axis) {
    const std::string& name = free[axis].name;
    if (domain.axes[axis].frozen) {
      continue;
    }
    if (name == lens->section + ".slope") {
      slope_ = &free[axis];
      axis_ = axis;
    } else if (name.ends_with(".gamma1") || name.ends_with(".gamma2") ||
               name == lens->section + ".q" || name == lens->section + ".angle") {
      // An ellipse and a shear partly stand in for each other.
      components_ += components_ < 2 ? 1 : 0.5;
    }
  }
}

Score SlopeVolume::evaluate(ConstValues point) {
  return {slope_ == nullptr ? 0 : -2 * components_ * std::log(slope_->value(point[axis_]) - 1)};
}

Quadratic SlopeVolume::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  Quadratic model{evaluate(point).value, {}, {}};
  for (const std::size_t axis : domain.free_axes()) {
    model.gradient.push_back(slope_ != nullptr && axis == axis_
                                 ? -2 * components_ * slope_->derivative(point[axis]) /
                                       (slope_->value(point[axis]) - 1)
                                 : 0);
  }
  return model;
}

}  // namespace lenstile

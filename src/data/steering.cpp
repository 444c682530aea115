#include "data/steering.hpp"

#include <map>

#include "data/exposures.hpp"

namespace lenstile {

Matrix changes_with_steering(const Cutout& cutout, ConstValues point,
                             const std::vector<std::size_t>& axes, const ChangesBy& by_others,
                             const Difference& difference) {
  constexpr double step = 1e-6;
  const Scene& scene = cutout.scene();
  if (cutout.exposures().size() == 1) {
    return by_others(axes);
  }
  std::vector<bool> steers = scene.parameters.axes_of("image");
  steers.resize(point.size());
  std::vector<std::size_t> others = axes;
  std::erase_if(others, [&](std::size_t axis) { return steers[axis]; });
  if (others.size() == axes.size()) {
    return by_others(axes);
  }
  const Matrix of_others = by_others(others);
  Matrix changes(cutout.count(), axes.size());
  const auto column_of = [&](std::size_t axis) {
    return changes.column(std::ranges::find(axes, axis) - axes.begin());
  };
  for (std::size_t k = 0; k < others.size(); ++k) {
    std::ranges::copy(of_others.column(k), column_of(others[k]).begin());
  }

  // By the parameter's name: the axis that each image has for it.
  std::map<std::string, std::map<int, std::size_t>> groups;
  for (const Exposure& exposure : cutout.exposures()) {
    if (is_steered(scene, exposure)) {
      for (const Parameters::Entry& entry : scene.parameters.sections().at(exposure.section)) {
        if (entry.axis >= 0 && std::ranges::count(axes, entry.axis) > 0) {
          groups[entry.spec.name][exposure.number] = entry.axis;
        }
      }
    }
  }
  for (const auto& [name, by_image] : groups) {
    Vector moved(point.begin(), point.end());
    for (const auto& [image, axis] : by_image) {
      moved[axis] = point[axis] + step;
    }
    const Vector change = difference(moved);
    for (const Cutout::Part& part : cutout.parts()) {
      if (const auto own = by_image.find(part.exposure.number); own != by_image.end()) {
        add_scaled(column_of(own->second).subspan(part.first_pixel, part.count()), 1 / step,
                   ConstValues(change).subspan(part.first_pixel, part.count()));
      }
    }
  }
  return changes;
}

}  // namespace lenstile

#include "likelihood/sheet_term.hpp"

#include "core/points.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

double squared_norm(const Linear& a) {
  return a.xx * a.xx + a.xy * a.xy + a.yx * a.yx + a.yy * a.yy;
}

}  // namespace

Score SheetTerm::evaluate(ConstValues point) {
  const Bundle rays = listed_rays(scene_, point);
  double sum = 0;
  for (const Linear& jacobian : tracer_at(scene_, point).focus(rays).jacobians) {
    sum -= std::log(squared_norm(jacobian));
  }
  return {sum / static_cast<double>(rays.size())};
}

/// ∂β/∂θ is a difference of landings, so its gradient is a sum over three rays.
Quadratic SheetTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  constexpr double step = 1e-4;
  const std::vector<std::size_t> axes = domain.free_axes();
  const Tracer tracer = tracer_at(scene_, point, axes);
  const Bundle listed = listed_rays(scene_, point, axes);
  Bundle rays;
  std::vector<Point> gradients;
  for (std::size_t i = 0; const Linear& a : tracer.focus(listed).jacobians) {
    const double factor = -2 / (step * squared_norm(a) * static_cast<double>(listed.size()));
    for (const Point offset : {Point{step, 0}, {0, step}, {}}) {
      rays.add(listed.start(i) + offset, listed.depths[i]);
    }
    gradients.insert(gradients.end(),
                     {factor * a({1, 0}), factor * a({0, 1}), -factor * a({1, 1})});
    ++i;
  }
  return {evaluate(point).value, tracer.pull_back(rays, gradients), {}};
}

}  // namespace lenstile

#include "fit/image_results.hpp"

#include "data/exposures.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {

Reconstruction blank_reconstruction(const Scene& scene, ConstValues point) {
  Reconstruction result;
  result.point.assign(point.begin(), point.end());
  result.point.resize(scene.parameters.free().size());
  result.engine = Engine::direct;
  result.solution.effective_dof = 0;
  for (const Exposure& exposure : scene.exposures) {
    Reconstruction& image = result.images.emplace_back();
    image.data = image.weight = image.model = image.light = image.residual = image.deflections.x =
        image.deflections.y = {exposure.observation.grid.size, {}, {}};
  }
  return result;
}

Patch own_part(const Communicator& comm, Size size) {
  const Rect own = partition(Rect::of(size), comm.size())[comm.rank()];
  return {size, own, Vector(own.count())};
}

void add_source(const Scene& scene, SourceImage source, Reconstruction& result) {
  if (std::ranges::count(result.sources, source.section, &SourceImage::section) > 0) {
    source.section += '.' + scene.bands[source.band];
  }
  result.sources.push_back(std::move(source));
}

void sum_images(Reconstruction& result) {
  for (const Reconstruction& image : result.images) {
    result.pixels += image.pixels;
    result.solution.chi2 += image.solution.chi2;
  }
  if (const double left = result.pixels - result.solution.effective_dof.value_or(0); left > 0) {
    result.reduced_chi2 = result.solution.chi2 / left;
  }
  const Reconstruction& first = result.images.front();
  result.data = first.data;
  result.weight = first.weight;
  result.model = first.model;
  result.light = first.light;
  result.residual = first.residual;
  result.points = first.points;
  result.weight_beside_points = first.weight_beside_points;
  result.unblurred_light = first.unblurred_light;
  result.deflections = first.deflections;
  if (result.images.size() == 1) {
    result.images.clear();
  }
}

}  // namespace lenstile

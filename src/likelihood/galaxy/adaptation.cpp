#include "likelihood/galaxy/adaptation.hpp"

#include "likelihood/exposures.hpp"

namespace lenstile {

Vector Adaptation::numbers() const {
  Vector all{noise.variance,
             noise.light_share,
             noise.correlation,
             static_cast<double>(smooth.clumps.size()),
             static_cast<double>(variances.size()),
             static_cast<double>(nodes.size()),
             noise.ripples.even,
             noise.ripples.odd};
  for (std::size_t k = 0; k < smooth.clumps.size(); ++k) {
    const auto& [centre, radius, ellipticity, index, core] = smooth.clumps[k];
    all.insert(all.end(), {centre.x, centre.y, radius, ellipticity.x, ellipticity.y, index, core,
                           smooth.amplitudes[k]});
  }
  all.insert(all.end(), variances.begin(), variances.end());
  for (std::size_t k = 0; k < nodes.size(); ++k) {
    const auto& [level, i, j, weight] = nodes[k];
    all.insert(all.end(), {1.0 * level, 1.0 * i, 1.0 * j, weight, logs[k], ridge[k]});
  }
  if (!noise.by_image.empty()) {
    all.insert(all.end(), noise.by_image.begin(), noise.by_image.end());
    all.push_back(static_cast<double>(noise.light.size()));
    all.insert(all.end(), noise.light.begin(), noise.light.end());
  }
  if (noise.points) {
    noise.points->append_to(all);
  }
  return all;
}

Adaptation Adaptation::blank(const Scene& scene, std::size_t band) {
  return {{.by_image = Vector(listed_in(scene, band), 1),
           .points = scene.points ? std::optional(PointState::first(scene, band)) : std::nullopt}};
}

Adaptation Adaptation::of(Pieces& numbers, const Scene& scene, std::size_t band, Vector frame_point,
                          Vector point) {
  const Vector head = numbers.take(8);
  Adaptation made{{head[0], head[1], head[2], {head[6], head[7]}},
                  std::move(frame_point),
                  {},
                  std::move(point)};
  for (int k = 0; k < head[3]; ++k) {
    const Vector of = numbers.take(8);
    made.smooth.clumps.push_back({{of[0], of[1]}, of[2], {of[3], of[4]}, of[5], of[6]});
    made.smooth.amplitudes.push_back(of[7]);
  }
  made.variances = numbers.take(head[4]);
  for (int k = 0; k < head[5]; ++k) {
    const Vector of = numbers.take(6);
    made.nodes.push_back(
        {static_cast<int>(of[0]), static_cast<int>(of[1]), static_cast<int>(of[2]), of[3]});
    made.logs.push_back(of[4]);
    made.ridge.push_back(of[5]);
  }
  if (const std::size_t images = listed_in(scene, band); images > 0) {
    made.noise.by_image = numbers.take(static_cast<double>(images));
    made.noise.light = numbers.take(numbers.take(1).front());
  }
  if (scene.points) {
    made.noise.points = PointState::of(numbers);
  }
  return made;
}

}  // namespace lenstile

#include "likelihood/imaging/adaptation.hpp"

#include "core/tuning.hpp"
#include "data/exposures.hpp"

namespace lenstile {
namespace {

void append_clump(Vector& all, const Clump& clump) {
  const auto& [centre, radius, ellipticity, index, core] = clump;
  all.insert(all.end(), {centre.x, centre.y, radius, ellipticity.x, ellipticity.y, index, core});
}

Clump take_clump(Pieces& numbers) {
  const Vector of = numbers.take(7);
  return {{of[0], of[1]}, of[2], {of[3], of[4]}, of[5], of[6]};
}

Vector counts_of(const AdaptedSource& source) {
  return {static_cast<double>(source.smooth.clumps.size()),
          static_cast<double>(source.variances.size()), static_cast<double>(source.nodes.size())};
}

void append_source(Vector& all, const AdaptedSource& source) {
  for (std::size_t k = 0; k < source.smooth.clumps.size(); ++k) {
    append_clump(all, source.smooth.clumps[k]);
    all.push_back(source.smooth.amplitudes[k]);
  }
  all.insert(all.end(), source.variances.begin(), source.variances.end());
  for (std::size_t k = 0; k < source.nodes.size(); ++k) {
    const auto& [level, i, j, weight] = source.nodes[k];
    all.insert(all.end(), {1.0 * level, 1.0 * i, 1.0 * j, weight, source.logs[k], source.ridge[k]});
  }
  if (source.lens.plane().system) {
    append_clump(all, source.outline);
  }
}

AdaptedSource take_source(Pieces& numbers, const Vector& counts, const SourceLens& lens) {
  AdaptedSource source{lens};
  for (int k = 0; k < counts[0]; ++k) {
    source.smooth.clumps.push_back(take_clump(numbers));
    source.smooth.amplitudes.push_back(numbers.take(1).front());
  }
  source.variances = numbers.take(counts[1]);
  for (int k = 0; k < counts[2]; ++k) {
    const Vector of = numbers.take(6);
    source.nodes.push_back(
        {static_cast<int>(of[0]), static_cast<int>(of[1]), static_cast<int>(of[2]), of[3]});
    source.logs.push_back(of[4]);
    source.ridge.push_back(of[5]);
  }
  if (lens.plane().system) {
    source.outline = take_clump(numbers);
  }
  return source;
}

}  // namespace

Vector Adaptation::numbers() const {
  // These come first, after their negative count. They may be left out.
  Vector all{0, static_cast<double>(noise.covariances.size())};
  all.insert(all.end(), noise.covariances.begin(), noise.covariances.end());
  for (const AdaptedSource& source : sources) {
    all.insert(all.end(), {source.scale, source.origin.x, source.origin.y});
  }
  all.push_back(static_cast<double>(noise.arcs.size()));
  all.insert(all.end(), noise.arcs.begin(), noise.arcs.end());
  all.insert(all.end(), noise.photons.begin(), noise.photons.end());
  all.front() = 1 - static_cast<double>(all.size());
  all.insert(all.end(), {noise.variance, noise.light_share, noise.correlation});
  for (const AdaptedSource& source : sources) {
    std::ranges::copy(counts_of(source), std::back_inserter(all));
  }
  all.insert(all.end(), {noise.harmonics.even, noise.harmonics.odd});
  for (const AdaptedSource& source : sources) {
    append_source(all, source);
  }
  if (!noise.by_image.empty()) {
    all.insert(all.end(), noise.by_image.begin(), noise.by_image.end());
    all.push_back(static_cast<double>(noise.light.size()));
    all.insert(all.end(), noise.light.begin(), noise.light.end());
  }
  if (noise.points) {
    noise.points->append_to(all);
  }
  // Their count is negative, which tells it from the width in a checkpoint that has none.
  if (!noise.point_moves.empty()) {
    all.push_back(-static_cast<double>(noise.point_moves.size()));
    all.insert(all.end(), noise.point_moves.begin(), noise.point_moves.end());
  }
  if (noise.smooth_width) {
    all.push_back(*noise.smooth_width);
  }
  return all;
}

Adaptation Adaptation::with_numbers(Pieces& numbers, Vector new_frame_point,
                                    Vector new_point) const {
  Pieces extras(numbers.next() < 0 ? numbers.take(-numbers.take(1).front()) : Vector());
  const Vector head = numbers.take(3);
  std::vector<Vector> counts(sources.size());
  std::ranges::generate(counts, [&] { return numbers.take(3); });
  const Vector harmonics = numbers.take(2);
  Adaptation made{{head[0], head[1], head[2], {harmonics[0], harmonics[1]}},
                  {},
                  std::move(new_frame_point),
                  std::move(new_point)};
  for (std::size_t k = 0; k < sources.size(); ++k) {
    made.sources.push_back(take_source(numbers, counts[k], sources[k].lens));
  }
  if (!extras.is_spent()) {
    made.noise.covariances = extras.take(extras.take(1).front());
    for (AdaptedSource& source : made.sources) {
      const Vector frame = extras.take(3);
      source.scale = frame[0];
      source.origin = {frame[1], frame[2]};
    }
    made.noise.arcs = extras.take(extras.take(1).front());
    made.noise.photons = extras.rest();
  }
  if (!noise.by_image.empty()) {
    made.noise.by_image = numbers.take(static_cast<double>(noise.by_image.size()));
    made.noise.light = numbers.take(numbers.take(1).front());
  }
  if (noise.points) {
    made.noise.points = PointState::of(numbers);
  }
  if (noise.smooth_width) {
    if (numbers.next() < 0) {
      made.noise.point_moves = numbers.take(-numbers.take(1).front());
    }
    made.noise.smooth_width = numbers.take(1).front();
  }
  return made;
}

Adaptation Adaptation::blank(const Scene& scene, std::size_t band,
                             std::span<const SourceLens> lenses) {
  Adaptation made{
      {.by_image = Vector(lists_exposures(scene) ? exposures_of(scene, band).size() : 0, 1)}};
  if (scene.has_tied_sources()) {
    made.noise.smooth_width = 1;
    made.noise.light_share = scene.points ? tuning.points.rough_share : 0;
  } else if (scene.points) {
    made.noise.points = PointState::first(scene, band);
  }
  for (const SourceLens& lens : lenses) {
    made.sources.push_back({lens});
  }
  return made;
}

}  // namespace lenstile

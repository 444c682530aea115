#include "fit/galaxy/neighbours.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {

Vector find_neighbours(const RoughView& view, Vector point) {
  Vector found;
  const double highest = view.peaks_in(view.foreground().data()).front().height;
  for (int tries = 0; tries < tuning.search.most_neighbours; ++tries) {
    const ClumpTerm::Fit fit = view.fit(point);
    const Vector arcs = view.foreground().whitened(fit.arcs);
    const std::vector<Peak> peaks = view.peaks_in(fit.residual);
    const auto peak = std::ranges::find_if(peaks, [&](const Peak& one) {
      return arcs[one.pixel] < tuning.search.arc_share * fit.residual[one.pixel] &&
             (view.is_beyond_ring(point, one.place) || one.height > 0.9 * highest);
    });
    if (peak == peaks.end() || peak->height < tuning.search.least_neighbour) {
      break;
    }
    if (static_cast<double>(view.clumps_in(point)) < tuning.search.most_clumps + 1) {
      Vector richer = view.descend_from(view.with_clump(point, peak->place)).point;
      if (view.far_gain(peak->place, fit.residual, view.fit(richer).residual) >
          tuning.search.least_counter_image + std::pow(0.1 * peak->height, 2)) {
        point = std::move(richer);
        continue;
      }
    }
    const Neighbour neighbour = outline_of(view.cutout(), fit.residual, *peak);
    view.pixels().add(neighbour);
    found.insert(found.end(), {neighbour.centre.x, neighbour.centre.y, neighbour.radius});
  }
  return found;
}

Vector true_neighbours(const RoughView& view, const FitState& state) {
  FitState unmasked = state;
  unmasked.neighbours.clear();
  const RoughView open(view.scene(), unmasked, 1);
  const Vector arcs = open.foreground().seen(view.fit(state.best()).arcs);
  const Vector& data = open.foreground().data();
  Vector kept;
  for (const auto& [centre, radius] : neighbours_of(state)) {
    double predicted = 0;
    double seen = 0;
    for (std::size_t i = 0; i < arcs.size(); ++i) {
      if (length(open.cutout().place_of(i) - centre) < radius) {
        predicted += data[i] * arcs[i];
        seen += data[i] * data[i];
      }
    }
    if (predicted < tuning.search.arc_share * seen) {
      kept.insert(kept.end(), {centre.x, centre.y, radius});
    }
  }
  return kept;
}

}  // namespace lenstile

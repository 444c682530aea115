#include "fit/imaging/neighbours.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// What a last clump under the object gains elsewhere, over masking it. Either frees the galaxy's
/// light from mimicking it, which for an object that outshines the arcs is a large gain in itself.
double counter_image_gain(const RoughView& view, const Neighbour& object, const Vector& point,
                          const Vector& richer) {
  const auto masked = std::make_shared<BandPixels>(view.pixels());
  masked->add(object);
  const ClumpTerm term(masked);
  const Vector lensed = view.fit(richer).residual;
  const auto gain_over = [&](ConstValues rival) {
    return view.far_gain(object.centre, term.fit(rival).residual, lensed);
  };
  return std::min(gain_over(point), gain_over(ConstValues(richer).first(point.size())));
}

/// Whether the data lack the other images that any source of a peak would have.
bool is_unlensed(const RoughView& view, const Vector& point, const Peak& peak,
                 ConstValues residual) {
  return peak.height > tuning.search.least_inner_neighbour &&
         view.fit(view.descend_from(view.with_clump(point, peak.place)).point)
                 .residual[peak.pixel] > tuning.search.unlensed_share * residual[peak.pixel];
}

bool covers_point_image(const Scene& scene, const Neighbour& object) {
  const double reach = object.radius + 3 * scene.first().observation.grid.pixel_scale;
  return scene.points && std::ranges::any_of(PointState::first(scene, 0).places, [&](Point image) {
           return length(image - scene.first().placement(object.centre)) < reach;
         });
}

}  // namespace

Vector find_neighbours(const RoughView& view, Vector point, bool is_settled) {
  Vector found;
  const double highest = view.peaks_in(view.foreground().data()).front().height;
  for (int tries = 0; tries < tuning.search.most_neighbours; ++tries) {
    const ClumpTerm::Fit fit = view.fit(point);
    const Vector arcs = view.foreground().whitened(fit.arcs);
    const std::vector<Peak> peaks = view.peaks_in(fit.residual);
    const auto is_apart = [&](const Peak& one) {
      return view.is_beyond_ring(point, one.place) || one.height > 0.9 * highest;
    };
    const auto peak = std::ranges::find_if(peaks, [&](const Peak& one) {
      return arcs[one.pixel] < tuning.search.arc_share * fit.residual[one.pixel] &&
             (is_apart(one) || (is_settled && is_unlensed(view, point, one, fit.residual))) &&
             !(view.scene().points &&
               covers_point_image(view.scene(), outline_of(view.cutout(), fit.residual, one)));
    });
    if (peak == peaks.end() || peak->height < tuning.search.least_neighbour) {
      break;
    }
    const Neighbour neighbour = outline_of(view.cutout(), fit.residual, *peak);
    if (is_apart(*peak) &&
        static_cast<double>(view.clumps_in(point)) < tuning.search.most_clumps + 1) {
      Vector richer = view.descend_from(view.with_clump(point, peak->place)).point;
      const double gain = peak->height > 0.9 * highest
                              ? counter_image_gain(view, neighbour, point, richer)
                              : view.far_gain(peak->place, fit.residual, view.fit(richer).residual);
      if (gain > tuning.search.least_counter_image + std::pow(0.1 * peak->height, 2)) {
        point = std::move(richer);
        continue;
      }
    }
    view.pixels().add(neighbour);
    found.insert(found.end(), {neighbour.centre.x, neighbour.centre.y, neighbour.radius});
  }
  return found;
}

Vector false_image(const Scene& scene, const Grower& grow, const FitState& state) {
  const Communicator comm = Communicator::self();
  const RoughView view(comm, scene, state, 1);
  const Vector point = view.descend_from(state.best()).point;
  const Vector arcs = view.fit(point).arcs;
  const double highest = view.peaks_in(view.foreground().data()).front().height;
  for (std::size_t k = 0; view.clumps_in(point) > 1 && k < view.clumps_in(point); ++k) {
    Vector fewer = point;
    const auto first =
        fewer.begin() + static_cast<long>(scene.parameters.free().size() + k * ClumpAxes::each);
    fewer.erase(first, first + ClumpAxes::each);
    const ClumpTerm::Fit rest = view.fit(fewer);
    const Peak peak = view.peaks_in(rest.residual).front();
    const Neighbour object = outline_of(view.cutout(), rest.residual, peak);
    const Vector others = view.foreground().whitened(rest.arcs);
    bool touches = false;
    for (std::size_t i = 0; i < others.size(); ++i) {
      touches = touches || (length(view.cutout().place_of(i) - object.centre) < object.radius &&
                            others[i] > tuning.search.arc_share * rest.residual[peak.pixel]);
    }
    if (touches || peak.height < tuning.search.least_inner_neighbour || peak.height > highest / 2) {
      continue;
    }
    FitState own = state;
    own.neighbours.insert(own.neighbours.end(), {object.centre.x, object.centre.y, object.radius});
    const RoughView masked(comm, scene, own, 1);
    own.basins = {grow(masked, fewer)};
    const ClumpTerm::Fit fit = masked.fit(own.best());
    const Vector& data = masked.foreground().data();
    Vector left = data;
    add_scaled(left, -1, masked.foreground().seen(arcs));
    if (dot(fit.residual, fit.residual) < dot(left, left) &&
        masked.counter_power(own.best(), fit) > std::pow(tuning.search.faint_counter_signal, 2) &&
        true_neighbours(comm, masked, own) == own.neighbours) {
      Vector found{object.centre.x, object.centre.y, object.radius};
      found.insert(found.end(), own.best().begin(), own.best().end());
      return found;
    }
  }
  return {};
}

Vector true_neighbours(const Communicator& comm, const RoughView& view, const FitState& state) {
  FitState unmasked = state;
  unmasked.neighbours.clear();
  const RoughView open(comm, view.scene(), unmasked, 1);
  const Vector arcs = open.foreground().seen(view.fit(state.best()).arcs);
  const Vector& data = open.foreground().data();
  Vector kept;
  for (const auto& [centre, radius] : neighbours_of(state)) {
    double predicted = 0;
    double seen = 0;
    double brightest = 0;
    for (std::size_t i = 0; i < arcs.size(); ++i) {
      if (length(open.cutout().place_of(i) - centre) < radius) {
        predicted += data[i] * arcs[i];
        seen += data[i] * data[i];
        brightest = std::max(brightest, arcs[i]);
      }
    }
    if (predicted < tuning.search.arc_share * seen &&
        brightest < tuning.search.arc_share * std::ranges::max(arcs)) {
      kept.insert(kept.end(), {centre.x, centre.y, radius});
    }
  }
  return kept;
}

}  // namespace lenstile

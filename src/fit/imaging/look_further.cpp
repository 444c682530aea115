#include "fit/imaging/look_further.hpp"

#include "core/points.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/find_lens.hpp"
#include "fit/imaging/rough_view.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// What a search in one band and one mask came to.
struct Finding {
  FitState state;
  std::size_t band;
  double counter_signal;
  /// The mask's radius that holds its arcs, and the share of their (S/N)² that it has not seen.
  double reach;
  double unseen_share;
  /// In χ², within the first mask.
  double inner_gain;
  /// Of its noise. A band that was resampled has lumps that pass for images.
  double correlation;

  double clarity() const { return counter_signal / std::sqrt(correlation); }
};

/// Each pixel of the widest mask that the arcs light: its distance from the centre, and its (S/N)².
std::vector<std::pair<double, double>> lit_pixels(const Scene& scene, ConstValues point,
                                                  const SmoothSource& source) {
  const Observation all = scene.first().within(scene.widest_mask);
  const Image weights = all.read(all.active).weight;
  Bundle rays;
  std::vector<std::pair<double, double>> pixels;
  for_each_pixel(all.active, [&](int x, int y) {
    const Point at{all.grid.x_of(x), all.grid.y_of(y)};
    rays.add(scene.first().to_frame(at), source_depth(scene));
    pixels.emplace_back(length(at - scene.mask_centre), weights.values[all.active.index(x, y)]);
  });
  for (std::size_t i = 0;
       const double light : source.brightness(tracer_at(scene, point).land(rays))) {
    pixels[i].second = std::pow(pixels[i].second * light, 2);
    ++i;
  }
  std::ranges::sort(pixels);
  return pixels;
}

Finding weighed(const Scene& scene, Evaluator& evaluator, FitState state, std::size_t band,
                double inner_radius) {
  const Vector figures = evaluator.remember(state.best(), [&] {
    RoughView view = RoughView::lenient(evaluator.pool().world(), scene, state, 1);
    const ClumpTerm::Fit fit = view.fit(state.best());
    Vector own{std::sqrt(view.counter_power(state.best(), fit)), 0, 0, 0, 1};
    for (std::size_t i = 0; const double datum : view.foreground().data()) {
      const bool is_inner = length(view.cutout().place_of(i) - scene.mask_centre) < inner_radius;
      own[3] += is_inner ? datum * datum - std::pow(fit.residual[i], 2) : 0;
      ++i;
    }
    view.allow_for_correlation(state.best());
    own[4] = view.pixels().noise().correlation;
    if (scene.widest_mask == 0) {
      return own;
    }
    const auto pixels = lit_pixels(scene, state.best(), fit);
    double total = 1e-100;
    for (const auto& [radius, power] : pixels) {
      total += power;
      own[2] += radius > scene.mask_radius ? power : 0;
    }
    own[2] /= total;
    double left = total - std::max(tuning.search.unmasked_share * total,
                                   std::pow(tuning.search.least_unmasked_signal, 2));
    for (auto pixel = pixels.begin(); left > 0; left -= pixel++->second) {
      own[1] = std::min(tuning.search.mask_margin * pixel->first, scene.widest_mask);
    }
    return own;
  });
  return {std::move(state), band, figures[0], figures[1], figures[2], figures[3], figures[4]};
}

}  // namespace

void look_further(const Scene& scene, const GlobalOptions& options, Evaluator& evaluator,
                  FitState& state) {
  constexpr Tuning::Search rules = tuning.search;
  const Communicator& world = evaluator.pool().world();
  // Listed images have found the lens already.
  const bool may_search = !scene.positions && scene.image_systems.empty();
  if (scene.widest_mask <= scene.mask_radius && (scene.bands.size() == 1 || !may_search)) {
    return;
  }
  const auto search = [&](std::size_t band, double radius) {
    const Vector pointed =
        band == 0 ? state.light_point : evaluator.remember(state.light_point, [&] {
          return pointed_by_light(world, scene, state, band);
        });
    const Scene own = with_mask(seen_in(scene, band, pointed), radius);
    return weighed(own, evaluator, find_lens(own, options, evaluator), band, scene.mask_radius);
  };
  Finding best = weighed(scene, evaluator, state, 0, scene.mask_radius);
  for (std::size_t band = 1; may_search && band < scene.bands.size(); ++band) {
    if (best.counter_signal < rules.sure_counter_signal) {
      best = std::ranges::max(best, search(band, 0), {}, &Finding::clarity);
    }
  }
  bool has_moved = best.band > 0;
  const double more_pixels =
      with_mask(scene, scene.widest_mask).first().observation.used / scene.first().observation.used;
  if (may_search && best.counter_signal < rules.faint_counter_signal && more_pixels > 1.3) {
    Finding wide = search(best.band, scene.widest_mask);
    if (wide.reach > scene.mask_radius && wide.counter_signal > rules.wide_counter_signal &&
        wide.inner_gain > rules.kept_gain * best.inner_gain) {
      best = std::move(wide);
      has_moved = true;
    }
  }
  // An image that the lens puts outside may not be in the data, and another lens is then better.
  if (may_search && best.reach > scene.mask_radius && best.unseen_share > 0.1) {
    const double searched = best.reach;
    best = search(best.band, searched);
    best.reach = std::max(best.reach, searched);
    has_moved = true;
  }
  if (!has_moved && best.reach <= scene.mask_radius) {
    return;
  }
  // In steps, so that fits of other models are likely to use the same pixels.
  const double steps =
      std::ceil(std::log(best.reach / scene.mask_radius) / std::log(rules.mask_step));
  state.mask_radius =
      steps > 0
          ? std::min(std::round(100 * scene.mask_radius * std::pow(rules.mask_step, steps)) / 100,
                     scene.widest_mask)
          : 0;
  state.finding_band = static_cast<double>(best.band);
  state.basins = best.state.basins;
  for (Candidate& basin : state.basins) {
    const Vector lens = std::exchange(basin.point, state.light_point);
    copy_axes(lensing_axes(scene.parameters), lens, basin.point);
  }
  // Under a lens that it did not find, the first band may have masked the arcs.
  state.neighbours = best.band == 0 ? best.state.neighbours : scene.neighbours.value_or(Vector());
}

}  // namespace lenstile

#include "fit/imaging/rough_view.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "likelihood/imaging/light_shape.hpp"
#include "likelihood/main_lens.hpp"
#include "likelihood/positions.hpp"
#include "likelihood/scene_tracer.hpp"
#include "search/descend.hpp"

namespace lenstile {
namespace {

/// The light's shape in the model's frame, if one has a centre.
std::optional<Arguments> galaxy_shape(const Scene& scene, ConstValues point) {
  for (const LightComponent& light : scene.first().lights) {
    if (Arguments arguments = scene.parameters.of(light.section, point); arguments.contains("q")) {
      return arguments;
    }
  }
  return std::nullopt;
}

/// Narrows a parameter's prior about a value, if that lies in its range.
void guide(Domain& domain, const Parameters& parameters, const std::string& name, double value,
           double width) {
  const std::vector<FreeParameter>& free = parameters.free();
  const auto found = std::ranges::find(free, name, &FreeParameter::name);
  if (found == free.end()) {
    return;
  }
  Axis& axis = domain.axes[found - free.begin()];
  const double unit = found->unit(value);
  if (!axis.frozen && (axis.periodic || (unit >= 0 && unit <= 1)) &&
      width / found->derivative(unit) < axis.width) {
    axis.mean = axis.periodic ? unit - std::floor(unit) : unit;
    axis.width = width / found->derivative(unit);
  }
}

/// Two faint images cannot fix a lens with every freedom, so the search expects an ordinary one.
Domain guided_domain(const Scene& scene, ConstValues light_point) {
  const Parameters& parameters = scene.parameters;
  Domain domain = with_slopes_held(lensing_domain(parameters, light_point), scene);
  std::optional<Arguments> light = galaxy_shape(scene, light_point);
  for (const LensComponent& lens : scene.lenses) {
    const auto narrow = [&](const char* name, double value, double width) {
      guide(domain, parameters, lens.section + '.' + name, value, width);
    };
    narrow("gamma1", 0, tuning.search.shear);
    narrow("gamma2", 0, tuning.search.shear);
    const Arguments mass = parameters.of(lens.section, domain.centre());
    // A prior may allow for a wider mask than this.
    if (const double radius = used_radius(scene); mass.contains("theta_e") &&
                                                  mass.at("theta_e") > 0.6 * radius &&
                                                  scene.widest_mask > radius) {
      narrow("theta_e", 0.45 * radius, 0.3 * radius);
    }
    const double pixel = scene.first().observation.grid.pixel_scale;
    const double reach = pixel * scene.first().observation.active.width() / 8;
    if (!light || !mass.contains("q") || !mass.contains("x") ||
        std::hypot(mass.at("x") - light->at("x"), mass.at("y") - light->at("y")) > reach) {
      continue;
    }
    narrow("x", light->at("x"), tuning.search.centre_pixels * pixel);
    narrow("y", light->at("y"), tuning.search.centre_pixels * pixel);
    narrow("q", std::lerp(light->at("q"), 1.0, 0.15), tuning.search.axis_ratio);
    narrow("angle", light->at("angle"), tuning.search.angle / std::max(1 - light->at("q"), 0.01));
    light.reset();
  }
  return domain;
}

}  // namespace

std::vector<Neighbour> neighbours_of(const FitState& state) {
  std::vector<Neighbour> all;
  for (std::size_t i = 0; i + 2 < state.neighbours.size(); i += 3) {
    all.push_back({{state.neighbours[i], state.neighbours[i + 1]}, state.neighbours[i + 2]});
  }
  return all;
}

RoughView::RoughView(const Communicator& comm, const Scene& scene, const FitState& state,
                     int samples, std::size_t band, Images images)
    : light_point_(state.light_point),
      centre_(galaxy_centre(scene, light_point_)),
      axes_(scene),
      pixels_(std::make_shared<BandPixels>(
          std::make_shared<const Cutout>(
              Cutout::rough(scene, samples, band,
                            images == Images::stacked ? ConstValues(light_point_) : ConstValues())),
          light_point_, LightTerms{.gaussians_only = true, .neighbours = neighbours_of(state)},
          false, Crew(comm))),
      term_(std::make_shared<ClumpTerm>(pixels_)),
      positions_(position_terms(scene, state.position_scale)),
      guided_(guided_domain(scene, light_point_)) {
  // Bright arcs that are not yet known make the harmonics seem larger, but those are found anyway.
  pixels_->set_noise({.light_share = tuning.search.light_share,
                      .harmonics = {tuning.search.even_harmonics, tuning.search.odd_harmonics}});
  Vector arcs(cutout().count());
  for (int pass = 0; pass < 3; ++pass) {
    Vector residual = foreground().data();
    if (clumps_in(state.best()) > 0) {
      ClumpTerm::Fit best = fit(state.best());
      arcs = std::move(best.arcs);
      residual = std::move(best.residual);
    }
    BandNoise noise = pixels_->noise();
    noise.variance = std::max(noise.variance * std::pow(robust_scatter(residual), 2),
                              tuning.source.least_variance);
    noise.harmonics = pass > 0 ? pixels_->better_harmonics(light_point_, arcs) : noise.harmonics;
    pixels_->set_noise(noise);
  }
  foreground();
  pixels_->dismiss_crew();
}

RoughView RoughView::lenient(const Communicator& comm, const Scene& scene, const FitState& state,
                             int samples) {
  RoughView view(comm, scene, state, samples);
  view.pixels_->widen_on_arcs(state.light_point, tuning.search.arc_misfit);
  return view;
}

Vector RoughView::with_clump(Vector point, Point site) const {
  return axes_.with_clump(std::move(point), site, cutout().pixel_scale());
}

void RoughView::allow_for_correlation(ConstValues point) {
  const Cutout::Part& first = cutout().parts().front();
  Vector left = fit(point).residual;
  left.resize(first.count());
  std::ranges::transform(left, left.begin(),
                         [](double miss) { return std::clamp(miss, -2.0, 2.0); });
  BandNoise noise = pixels_->noise();
  noise.correlation = std::max(1.0, binned_power(first.blur.cells(), left) / dot(left, left));
  pixels_->set_noise(noise);
}

void RoughView::hold_lens(ConstValues point) {
  const std::vector<bool> is_lens = lensing_axes(scene().parameters);
  for (std::size_t i = 0; i < is_lens.size(); ++i) {
    guided_.axes[i] = {.mean = is_lens[i] ? point[i] : guided_.centre()[i], .frozen = true};
  }
  guided_.ellipses.clear();
}

Vector RoughView::joining(Vector point, Point first, Point second) const {
  Bundle rays;
  rays.add(scene().first().placement(first), source_depth(scene()));
  rays.add(scene().first().placement(second), source_depth(scene()));
  const double precision = 1 / cutout().pixel_scale();
  const auto linearise = [&](TaskPool&, const Domain& free, ConstValues at) {
    const std::vector<std::size_t> axes = free.free_axes();
    const Traced traced = tracer_at(scene(), at, axes).differentiate(rays);
    Matrix derivatives;
    for (std::size_t k = 0; k < axes.size(); ++k) {
      const Point slope = precision * (traced.by(0, k) - traced.by(1, k));
      derivatives.append_column(Vector{slope.x, slope.y});
    }
    const Point miss = precision * (traced.landings[0] - traced.landings[1]);
    return least_squares_model(Vector{miss.x, miss.y}, derivatives);
  };
  const auto value = [&](ConstValues at) {
    const std::vector<Point> landings = tracer_at(scene(), at).land(rays);
    return square(precision * (landings[0] - landings[1]));
  };
  if (!guided_.free_axes().empty()) {
    std::ranges::copy(descend(guided_, {value, linearise}, guided_.centre(),
                              static_cast<int>(tuning.search.most_steps), tuning.search.least_gain)
                          .point,
                      point.begin());
  }
  return point;
}

std::vector<Peak> RoughView::peaks_in(ConstValues residual) const {
  const double core = tuning.search.core_pixels * cutout().pixel_scale();
  std::vector<Peak> peaks = find_peaks(cutout(), residual, 0);
  std::erase_if(peaks, [&](const Peak& peak) { return length(peak.place - centre_) < core; });
  if (peaks.empty()) {
    peaks.push_back({cutout().place_of(0)});
  }
  return peaks;
}

Candidate RoughView::descend_from(Vector start, double weight) const {
  const Domain free = domain(start);
  free.confine(start);
  return descend(free, Posterior(positions_).add(term_, weight).cost(), std::move(start),
                 static_cast<int>(tuning.search.most_steps), tuning.search.least_gain);
}

double RoughView::far_gain(Point site, ConstValues before, ConstValues after) const {
  const double near = std::max(0.8 * length(site - centre_), 3 * cutout().pixel_scale());
  double gain = 0;
  for (std::size_t i = 0; i < before.size(); ++i) {
    if (square(cutout().place_of(i) - site) > near * near) {
      gain += before[i] * before[i] - after[i] * after[i];
    }
  }
  return gain;
}

double RoughView::counter_power(ConstValues point, const ClumpTerm::Fit& fit) const {
  const Vector arcs = combination(fit.seen, fit.amplitudes);
  Bundle rays;
  Vector powers;
  for (std::size_t i = 0; i < arcs.size(); ++i) {
    if (arcs[i] > 0.1) {
      rays.add(scene().first().placement(cutout().place_of(i)), source_depth(scene()));
      powers.push_back(arcs[i] * arcs[i]);
    }
  }
  std::array<double, 2> sums{};
  for (std::size_t i = 0; const Linear& map : tracer_at(scene(), point).focus(rays).jacobians) {
    sums[map.determinant() < 0 ? 1 : 0] += powers[i++];
  }
  return std::min(sums[0], sums[1]);
}

double RoughView::lensing_cost(ConstValues point) const {
  const double of_positions = positions_.cost().value(point);
  if (of_positions >= rejected) {
    return of_positions;
  }
  const Vector& data = foreground().data();
  const Vector residual = fit(point).residual;
  const double gain = dot(data, data) - dot(residual, residual);
  const double far = far_gain(axes_.site(point, 0), data, residual);
  const double borne_out = tuning.search.image_contrast * far;
  return of_positions + dot(data, data) -
         (far > 0 && gain > 0 ? gain * borne_out / (gain + borne_out) : far);
}

bool RoughView::is_beyond_ring(ConstValues point, Point place, double reach) const {
  Bundle ray;
  ray.add(scene().first().placement(place), source_depth(scene()));
  const double bend = length(ray.start(0) - tracer_at(scene(), point).land(ray).front());
  return length(place - centre_) > reach * bend;
}

bool RoughView::share_site(ConstValues a, ConstValues b) const {
  return length(axes_.site(a, 0) - axes_.site(b, 0)) < 3 * cutout().pixel_scale();
}

bool RoughView::are_twins(ConstValues a, ConstValues b) const {
  constexpr int count = 12;
  const double radius = length(axes_.site(a, 0) - centre_);
  Bundle ring;
  for (int k = 0; k < count; ++k) {
    const double angle = radians(360.0 * k / count);
    ring.add(scene().first().placement(centre_ + radius * Point{std::cos(angle), std::sin(angle)}),
             {});
  }
  const std::vector<Point> first = tracer_at(scene(), a).land(ring);
  const std::vector<Point> second = tracer_at(scene(), b).land(ring);
  Point mean;
  double mean_square = 0;
  for (int k = 0; k < count; ++k) {
    mean = mean + (1.0 / count) * (first[k] - second[k]);
    mean_square += square(first[k] - second[k]) / count;
  }
  return mean_square - square(mean) < std::pow(tuning.search.twins * radius, 2);
}

}  // namespace lenstile

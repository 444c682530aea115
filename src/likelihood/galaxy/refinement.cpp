#include "likelihood/galaxy/refinement.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/galaxy/shared_rays.hpp"
#include "likelihood/galaxy/spline_term.hpp"
#include "likelihood/points/stamps.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// What one ray shows of the source.
struct Sight {
  Point place;
  /// (S/N)²
  double signal;
  /// The PSF's width in the source's frame, along the direction that is most magnified.
  double blur;
};

double least_stretch(const Linear& map) {
  return std::abs(std::hypot(map.xx + map.yy, map.xy - map.yx) -
                  std::hypot(map.xx - map.yy, map.xy + map.yx)) /
         2;
}

/// Beyond its splines it is the smooth source.
Vector brightness_at(const Cutout& cutout, const Adaptation& adaptation,
                     std::span<const Point> places) {
  const SplineTree tree = tree_of(cutout, adaptation.nodes);
  Vector values = adaptation.logs;
  vector_math::exp(values);
  Vector brightness = adaptation.smooth.brightness(places);
  for (std::size_t i = 0; i < places.size(); ++i) {
    const double smooth = brightness[i];
    tree.for_each_spline(places[i], [&](int node, double value) {
      brightness[i] += value * (values[node] - smooth);
    });
  }
  return brightness;
}

std::vector<Sight> sights_of(GalaxyPixels& pixels, const AllRays& all,
                             const Adaptation& adaptation) {
  const Scene& scene = pixels.scene();
  const SplineRays& rays = all.rays;
  const auto& [places, to_moving] = all.aimed;
  const Vector brightness = brightness_on(pixels.crew(), places, [&](std::span<const Point> at) {
    return brightness_at(pixels.cutout(), adaptation, at);
  });
  const Vector by_pixel = pixels.cutout().on_boxes(pixels.at(adaptation.point).weights());
  Bundle middles;
  for (std::size_t ray = rays.a_pixel() / 2; ray < places.size(); ray += rays.a_pixel()) {
    middles.add_from(rays.bundle(), ray);
  }
  const std::vector<Linear> jacobians = tracer_at(scene, adaptation.point).focus(middles).jacobians;
  Vector widths;
  for (const Cutout::Part& part : pixels.cutout().parts()) {
    widths.insert(widths.end(), part.blur.box().count(),
                  psf_width(part.exposure.psf) * part.grid().pixel_scale);
  }
  std::vector<Sight> sights;
  for (std::size_t ray = 0; ray < places.size(); ++ray) {
    const std::size_t pixel = ray / rays.a_pixel();
    const double signal = std::pow(brightness[ray] * by_pixel[pixel], 2);
    if (signal > 1e-6) {
      sights.push_back({places[ray], signal / static_cast<double>(rays.a_pixel()),
                        widths[pixel] * least_stretch(to_moving.linear * jacobians[pixel])});
    }
  }
  return sights;
}

/// For each node of a lattice, the (S/N)² of the light under it.
class SignalMap {
 public:
  /// If `in_detail`, only of structure that is too fine for the lattice.
  SignalMap(std::span<const Sight> sights, double spacing, bool in_detail) {
    for (const Sight& sight : sights) {
      const int i = SplineTree::Taps(sight.place.x / spacing).first;
      const int j = SplineTree::Taps(sight.place.y / spacing).first;
      lattice_ = hull(lattice_, {i, j, i + 3, j + 3});
    }
    signals_.resize(lattice_.count());
    for (const Sight& sight : sights) {
      const SplineTree::Taps across(sight.place.x / spacing);
      const SplineTree::Taps up(sight.place.y / spacing);
      // A PSF's core is sharper than a Gaussian of the same area.
      const double damping =
          in_detail ? 1 + std::pow(std::numbers::pi * sight.blur / spacing, 2) / 4 : 1;
      const double signal = sight.signal / (damping * damping * damping);
      const std::array<double, 3> xs = across.values();
      const std::array<double, 3> ys = up.values();
      double* corner = &signals_[lattice_.index(across.first, up.first)];
      for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
        corner[j * lattice_.width() + i] += signal * xs[i] * ys[j];
      });
    }
  }

  Rect lattice() const { return lattice_; }
  double at(int i, int j) const {
    return lattice_.contains(i, j) ? signals_[lattice_.index(i, j)] : 0;
  }

 private:
  Rect lattice_;
  Vector signals_;
};

std::vector<SplineTree::Node> nodes_of_root(const Communicator& comm,
                                            const std::vector<SplineTree::Node>& own) {
  Vector flat;
  for (const auto& [level, i, j, weight] : own) {
    flat.insert(flat.end(), {1.0 * level, 1.0 * i, 1.0 * j, weight});
  }
  flat = comm.from_root(std::move(flat));
  std::vector<SplineTree::Node> nodes;
  for (std::size_t k = 0; k < flat.size(); k += 4) {
    nodes.push_back({static_cast<int>(flat[k]), static_cast<int>(flat[k + 1]),
                     static_cast<int>(flat[k + 2]), flat[k + 3]});
  }
  return nodes;
}

}  // namespace

void refine_nodes(GalaxyPixels& pixels, const AllRays& all, Adaptation& adaptation) {
  const std::vector<Sight> sights = sights_of(pixels, all, adaptation);
  const SplineTree empty = tree_of(pixels.cutout(), {});
  const SignalMap light(sights, empty.spacing(0), false);
  std::vector<SignalMap> detail;
  for (int level = 0; level + 1 < SplineTree::levels; ++level) {
    detail.emplace_back(sights, empty.spacing(level), true);
  }

  const Point middle = (1 / empty.spacing(0)) * adaptation.smooth.clumps.back().centre;
  const Rect core =
      Rect{0, 0, 3, 3}.shifted(SplineTree::Taps(middle.x).first, SplineTree::Taps(middle.y).first);
  std::vector<SplineTree::Node> nodes;
  for (double strictness = 1;
       nodes.empty() || static_cast<double>(nodes.size()) > tuning.source.most_nodes;
       strictness *= 1.15) {
    std::vector<SplineTree::Node> roots;
    for_each_pixel(hull(core, light.lattice()), [&](int i, int j) {
      if (core.contains(i, j) ||
          light.at(i, j) > tuning.source.least_signal * std::sqrt(strictness)) {
        roots.push_back({0, i, j});
      }
    });
    nodes = SplineTree::grow(std::move(roots), [&](const SplineTree::Node& node) {
      return node.weight * detail[node.level].at(node.i, node.j) >
             strictness * tuning.source.least_detail;
    });
  }

  nodes = nodes_of_root(pixels.crew().comm(), nodes);

  Vector logs;
  if (!adaptation.nodes.empty()) {
    std::vector<Point> places(nodes.size());
    std::ranges::transform(nodes, places.begin(),
                           [&](const SplineTree::Node& node) { return empty.position(node); });
    logs = brightness_at(pixels.cutout(), adaptation, places);
    const double floor = 1e-9 * std::ranges::max(logs) + 1e-200;
    std::ranges::transform(logs, logs.begin(),
                           [&](double value) { return std::log(std::max(value, floor)); });
  }
  adaptation.nodes = std::move(nodes);
  adaptation.logs = std::move(logs);
}

}  // namespace lenstile

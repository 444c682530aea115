#include "likelihood/imaging/refinement.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/vector_math.hpp"
#include "likelihood/imaging/shared_rays.hpp"
#include "likelihood/points/stamps.hpp"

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

/// The least and the greatest.
std::pair<double, double> stretches_of(const Linear& map) {
  const double turning = std::hypot(map.xx + map.yy, map.xy - map.yx) / 2;
  const double shearing = std::hypot(map.xx - map.yy, map.xy + map.yx) / 2;
  return {std::abs(turning - shearing), turning + shearing};
}

/// Of every rank.
std::vector<Sight> sights_of(BandPixels& pixels, ConstValues point, const AllRays& all,
                             const Brightness& known) {
  const Cutout& cutout = pixels.cutout();
  const SplineRays& rays = all.rays;
  const Vector brightness = brightness_on(pixels.crew(), all.places, known);
  const Vector by_pixel = cutout.on_boxes(pixels.at(point).weights());
  Vector widths;
  for (const Cutout::Part& part : cutout.parts()) {
    widths.insert(widths.end(), part.blur.box().count(), psf_width(part.exposure.psf));
  }
  Vector flat;
  for (std::size_t k = 0; k < rays.pixels().size(); ++k) {
    const std::size_t pixel = rays.pixels()[k];
    const double blur = widths[pixel] * stretches_of(rays.stretch_of(k, all.landed.traced)).first;
    const std::span<const Point> places = rays.of_pixel(k, all.places);
    for (std::size_t ray = 0; ray < places.size(); ++ray) {
      const double signal = std::pow(rays.of_pixel(k, brightness)[ray] * by_pixel[pixel], 2);
      if (signal > 1e-6) {
        flat.insert(flat.end(), {places[ray].x, places[ray].y,
                                 signal / static_cast<double>(places.size()), blur});
      }
    }
  }
  flat = cutout.comm().concatenate(flat);
  std::vector<Sight> sights;
  for (std::size_t i = 0; i < flat.size(); i += 4) {
    sights.push_back({{flat[i], flat[i + 1]}, flat[i + 2], flat[i + 3]});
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

Brightness known_brightness(const Cutout& cutout, const AdaptedSource& source) {
  Vector values = source.logs;
  vector_math::exp(values);
  return [tree = tree_of(cutout, source.nodes), values,
          smooth = source.smooth](std::span<const Point> places) {
    Vector brightness = smooth.brightness(places);
    for (std::size_t i = 0; i < places.size(); ++i) {
      const double beneath = brightness[i];
      tree.for_each_spline(places[i], [&](int node, double value) {
        brightness[i] += value * (values[node] - beneath);
      });
    }
    return brightness;
  };
}

Brightness reframe(BandPixels& pixels, Adaptation& adaptation) {
  const Cutout& cutout = pixels.cutout();
  AdaptedSource& source = adaptation.sources.front();
  const AllRays all(pixels, adaptation, 0);
  const Affine to_plane = all.landed.to_moving.inverse();
  const Brightness old = known_brightness(cutout, source);
  const Vector brightness = brightness_on(pixels.crew(), all.places, old);
  const Vector weights = cutout.on_boxes(pixels.at(adaptation.point).weights());
  double sum = 1e-100;
  double total = 1e-100;
  all.rays.for_each([&](std::size_t k, const Cutout::Part& part, int /*x*/, int /*y*/) {
    const double signal =
        std::pow(all.rays.of_pixel(k, brightness).front() * weights[all.rays.pixels()[k]], 2);
    const double across =
        stretches_of(to_plane.linear * all.rays.stretch_of(k, all.landed.traced)).second;
    sum += signal * std::clamp(across / part.grid().pixel_scale, 0.2, 2.0);
    total += signal;
  });
  // Light that is as sharp as a point is the point's, and a host must not be able to draw it.
  constexpr double host_coarsening = 2.5;
  sum *= cutout.shows_points() ? host_coarsening : 1;
  const Vector& peaks = source.smooth.amplitudes;
  const Point nucleus =
      to_plane(source.smooth.clumps[std::ranges::max_element(peaks) - peaks.begin()].centre);
  const Point on_node = sum / total * tree_of(cutout, {}).position({SplineTree::levels - 1, 0, 0});
  const Vector frame =
      pixels.ranks().from_root({sum / total, nucleus.x - on_node.x, nucleus.y - on_node.y});
  source.scale = frame[0];
  source.origin = {frame[1], frame[2]};
  adaptation.frame_point = adaptation.point;

  const Affine& to_moving = all.landed.to_moving;
  const Affine to_old{to_moving.linear * source.to_plane().linear, to_moving(source.origin)};
  for (Clump& clump : source.smooth.clumps) {
    clump = clump.mapped(to_old.inverse());
  }
  return [old, to_old](std::span<const Point> at) {
    std::vector<Point> places(at.size());
    std::ranges::transform(at, places.begin(), to_old);
    return old(places);
  };
}

void refine_nodes(BandPixels& pixels, ConstValues point, const AllRays& all,
                  const Brightness& known, double most_nodes, AdaptedSource& source) {
  const std::vector<Sight> sights = sights_of(pixels, point, all, known);
  const SplineTree empty = tree_of(pixels.cutout(), {});
  const SignalMap light(sights, empty.spacing(0), false);
  std::vector<SignalMap> detail;
  for (int level = 0; level + 1 < SplineTree::levels; ++level) {
    detail.emplace_back(sights, empty.spacing(level), true);
  }

  const Point middle = (1 / empty.spacing(0)) * source.smooth.clumps.back().centre;
  const Rect core =
      Rect{0, 0, 3, 3}.shifted(SplineTree::Taps(middle.x).first, SplineTree::Taps(middle.y).first);
  std::vector<SplineTree::Node> nodes;
  for (double strictness = 1; nodes.empty() || static_cast<double>(nodes.size()) > most_nodes;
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

  nodes = nodes_of_root(pixels.ranks(), nodes);

  Vector logs;
  if (!source.nodes.empty()) {
    std::vector<Point> places(nodes.size());
    std::ranges::transform(nodes, places.begin(),
                           [&](const SplineTree::Node& node) { return empty.position(node); });
    logs = known(places);
    const double floor = 1e-9 * std::ranges::max(logs) + 1e-200;
    std::ranges::transform(logs, logs.begin(),
                           [&](double value) { return std::log(std::max(value, floor)); });
  }
  source.nodes = std::move(nodes);
  source.logs = std::move(logs);
}

}  // namespace lenstile

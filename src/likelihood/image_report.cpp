#include "likelihood/image_report.hpp"

#include <tuple>

#include "core/points.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {
namespace {

/// The images of one source, shared out among the listed ones.
struct Pairing {
  std::vector<std::optional<LensedImage>> predicted;
  std::vector<LensedImage> unlisted;
  /// For each listed image.
  Vector misses;
};

/// The closest pairs go first, so that no predicted image serves two listed ones. An image that is
/// farther from a listed one than that is from its siblings is not its match.
Pairing pair_up(const ListedSystem& system, const std::vector<LensedImage>& found, Point source) {
  const std::vector<ListedImage>& listed = system.images;
  Pairing pairing{std::vector<std::optional<LensedImage>>(listed.size()), {}, {}};
  std::vector<std::tuple<double, std::size_t, std::size_t>> pairs;
  for (std::size_t i = 0; i < listed.size(); ++i) {
    double nearest = found.empty() ? length(source - listed[i].position) : HUGE_VAL;
    double reach = HUGE_VAL;
    for (std::size_t j = 0; j < listed.size(); ++j) {
      reach = j == i ? reach : std::min(reach, length(listed[j].position - listed[i].position));
    }
    for (std::size_t j = 0; j < found.size(); ++j) {
      const double miss = length(found[j].position - listed[i].position);
      nearest = std::min(nearest, miss);
      if (miss < std::max(reach, 5 * listed[i].sigma)) {
        pairs.emplace_back(miss, i, j);
      }
    }
    pairing.misses.push_back(nearest);
  }
  std::ranges::sort(pairs);
  std::vector<bool> taken(found.size());
  for (const auto& [miss, i, j] : pairs) {
    if (!pairing.predicted[i] && !taken[j]) {
      pairing.predicted[i] = found[j];
      pairing.misses[i] = miss;
      taken[j] = true;
    }
  }
  for (std::size_t j = 0; j < found.size(); ++j) {
    if (!taken[j]) {
      pairing.unlisted.push_back(found[j]);
    }
  }
  return pairing;
}

double farthest_image(const ListedSystem& system, Point source) {
  double farthest = system.images.front().sigma;
  for (const ListedImage& image : system.images) {
    farthest = std::max(farthest, length(image.position - source));
  }
  return farthest;
}

/// Starts at the listed images as well, in case one lies by a galaxy too small for the search.
Pairing pair_with_images_of(const Tracer& tracer, const ImageFinder& finder,
                            const ListedSystem& system, const Bundle& rays, Point source,
                            double stride) {
  std::vector<LensedImage> found = finder.images_of(source, rays.depths.front());
  for (const std::optional<LensedImage>& near :
       images_near(tracer, rays, std::vector(rays.size(), source), stride)) {
    if (near && std::ranges::none_of(found, [&](const LensedImage& known) {
          return length(known.position - near->position) < 1e-3 * stride;
        })) {
      found.push_back(*near);
    }
  }
  return pair_up(system, found, source);
}

Point mean_source(const Tracer& tracer, const Bundle& rays, bool by_magnification) {
  const Traced traced = tracer.focus(rays);
  Point sum;
  double total = 0;
  for (std::size_t i = 0; i < rays.size(); ++i) {
    // An image on a critical curve takes all the weight, but a finite one.
    const double weight =
        by_magnification ? 1 / std::max(std::abs(traced.jacobians[i].determinant()), 1e-12) : 1;
    sum = sum + weight * traced.landings[i];
    total += weight;
  }
  return (1 / total) * sum;
}

double chi2_of(const ListedSystem& system, const Pairing& pairing) {
  double chi2 = 0;
  for (std::size_t i = 0; i < system.images.size(); ++i) {
    chi2 += std::pow(pairing.misses[i] / system.images[i].sigma, 2);
  }
  return chi2;
}

}  // namespace

std::vector<LensedImage> SystemReport::made() const {
  std::vector<LensedImage> all;
  for (const std::optional<LensedImage>& image : predicted) {
    if (image) {
      all.push_back(*image);
    }
  }
  all.insert(all.end(), unlisted.begin(), unlisted.end());
  return all;
}

ImageReport report_images(const Scene& scene, ConstValues point, double cells) {
  const PositionsTerm term(scene, Miss::exact);
  const std::vector<MatchedSystem> matches = term.match(point);
  const Tracer tracer = tracer_at(scene, point);
  // A cluster's systems share one lattice, but for those about a single galaxy.
  const auto [centre, reach] = constrained_circle(scene);
  std::optional<ImageFinder> shared;
  if (matches.size() > 4 && !has_several_planes(scene)) {
    const Bundle all = listed_rays(scene, point);
    shared.emplace(tracer, centre, std::ranges::max(all.depths, {}, &Depth::scale), 1.3 * reach,
                   1.5 * cells);
  }
  ImageReport report;
  double squares = 0;
  for (std::size_t k = 0; k < matches.size(); ++k) {
    const ListedSystem& system = scene.positions->systems[k];
    const auto count = static_cast<double>(system.images.size());
    Bundle rays;
    for (const ListedImage& image : system.images) {
      rays.add(image.position, depth_of(scene, system, point));
    }
    const Point mean = mean_source(tracer, rays, scene.positions->weights_mean);
    const double half_width = 1.3 * farthest_image(system, mean);
    const std::optional<ImageFinder> own =
        shared && 3 * half_width > reach
            ? std::nullopt
            : std::make_optional<ImageFinder>(tracer, mean, rays.depths.front(), half_width, cells);
    const ImageFinder& finder = own ? *own : shared.value();
    const auto pair_with = [&](Point source) {
      return pair_with_images_of(tracer, finder, system, rays, source, term.stride(k));
    };
    report.mean_source_chi2 += chi2_of(system, pair_with(mean));

    Pairing pairing = pair_with(matches[k].source);
    report.chi2 += chi2_of(system, pairing);
    report.images += static_cast<int>(count);
    report.missing += static_cast<int>(
        std::ranges::count_if(pairing.predicted, [](const auto& image) { return !image; }));
    const double own_squares = dot(pairing.misses, pairing.misses);
    squares += own_squares;
    report.systems.push_back({&system, redshift_of(scene, system, point), matches[k].source,
                              std::move(pairing.predicted), std::move(pairing.unlisted),
                              std::sqrt(own_squares / count)});
    SystemReport& added = report.systems.back();
    std::vector<Point> made;
    std::ranges::transform(added.made(), std::back_inserter(made), &LensedImage::position);
    added.delays =
        lensed_point(scene, point, tracer, rays.depths.front(), added.source, made).delays;
  }
  report.rms = std::sqrt(squares / report.images);
  return report;
}

}  // namespace lenstile

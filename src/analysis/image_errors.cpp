#include "analysis/image_errors.hpp"

#include "core/points.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {
namespace {

/// What the draws made of one image.
struct Sightings {
  std::vector<Point> moves;
  Vector magnifications;
  Vector delays;
  std::size_t draws = 0;
};

/// The second moments, in which no move counts as more than 3σ: one draw in which the image slides
/// far along a critical curve would otherwise set them.
Linear scatter_of(std::span<const Point> moves, double sigma) {
  constexpr double farthest = 3;
  Linear scatter{sigma * sigma, 0, 0, sigma * sigma};
  for (int pass = 0; pass < 6; ++pass) {
    const Linear precision = scatter.inverse();
    scatter = {sigma * sigma, 0, 0, sigma * sigma};
    for (const Point move : moves) {
      const Point pulled = precision(move);
      const double chi2 = pass == 0 ? 0 : move.x * pulled.x + move.y * pulled.y;
      const double weight =
          std::fmin(1, farthest * farthest / chi2) / static_cast<double>(moves.size());
      scatter = {scatter.xx + weight * move.x * move.x, scatter.xy + weight * move.x * move.y,
                 scatter.yx + weight * move.x * move.y, scatter.yy + weight * move.y * move.y};
    }
  }
  return scatter;
}

ImageErrors errors_of(Sightings& seen, double sigma) {
  return {seen.moves.size() > 2 ? scatter_of(seen.moves, sigma) : ImageErrors().covariance,
          Spread::of(seen.magnifications), Spread::of(seen.delays).error(),
          static_cast<double>(seen.moves.size()) / static_cast<double>(seen.draws)};
}

}  // namespace

std::vector<std::vector<ImageErrors>> image_errors(const LensDraws& draws,
                                                   std::span<const SourceImages> sources,
                                                   const SourcesUnder& sources_under, double stride,
                                                   std::size_t most_solved) {
  // The last step is taken, so an image is then far nearer than this.
  const NewtonLimits limits{.tolerance = 3e-3 * stride, .most_steps = 12};
  std::vector<Sightings> seen;
  for (std::size_t draw = 0; draw < draws.size(); ++draw) {
    const LensDraws::Lens lens = draws[draw];
    const Tracer tracer = tracer_at(lens.scene, lens.point);
    const std::vector<DrawnSource> drawn = sources_under(lens, draw);
    const bool solves = draw < most_solved;
    Bundle starts;
    std::vector<Point> targets;
    std::vector<std::optional<LensedImage>> found;
    for (std::size_t k = 0; k < sources.size(); ++k) {
      for (const LensedImage& image : sources[k].images) {
        found.push_back(&image == sources[k].images.data() ? drawn[k].first : std::nullopt);
        if (solves && !found.back()) {
          starts.add(image.position, drawn[k].depth);
          targets.push_back(drawn[k].place);
        }
      }
    }
    const auto solved = images_near(tracer, starts, targets, stride, limits);
    for (auto next = solved.begin(); std::optional<LensedImage> & image : found) {
      image = image || !solves ? image : *next++;
    }
    seen.resize(found.size());

    const bool has_delays =
        lens.scene.planes && static_cast<double>(draw) < tuning.missing_mass.delay_draws;
    Bundle timed;
    std::vector<Point> timed_sources;
    // For each timed ray: its image, and the ray from which its delay counts.
    std::vector<std::pair<std::size_t, std::size_t>> pairs;
    for (std::size_t ray = 0; const SourceImages& source : sources) {
      const DrawnSource& own = drawn[&source - sources.data()];
      const std::size_t origin = timed.size();
      for (std::size_t i = 0; i < source.images.size(); ++i, ++ray) {
        // A ray that ends with the other parity has found another image.
        const std::optional<LensedImage>& image = found[ray];
        seen[ray].draws += solves || image ? 1 : 0;
        if (!image || (i > 0 && image->magnification * source.images[i].magnification < 0)) {
          continue;
        }
        seen[ray].moves.push_back(image->position - source.images[i].position);
        seen[ray].magnifications.push_back(std::abs(image->magnification));
        if (has_delays && source.images.size() > 1 && found[ray - i]) {
          timed.add(image->position, own.depth);
          timed_sources.push_back(own.place);
          pairs.emplace_back(ray, origin);
        }
      }
    }
    const Vector times = pairs.empty() ? Vector() : tracer.arrival_times(timed, timed_sources);
    for (std::size_t k = 0; k < pairs.size(); ++k) {
      seen[pairs[k].first].delays.push_back(delay_factor(lens.scene, lens.point) *
                                            (times[k] - times[pairs[k].second]));
    }
  }

  std::vector<std::vector<ImageErrors>> all(seen.empty() ? 0 : sources.size());
  for (std::size_t k = 0, ray = 0; k < all.size(); ++k) {
    while (all[k].size() < sources[k].images.size()) {
      all[k].push_back(errors_of(seen[ray++], sources[k].sigma));
    }
  }
  return all;
}

/// A source is known only as well as its images are, so each draw measures them anew.
std::vector<std::vector<ImageErrors>> image_errors(const LensDraws& draws, const Scene& scene,
                                                   const ImageReport& report, double error_scale) {
  std::vector<SourceImages> sources;
  for (const SystemReport& system : report.systems) {
    sources.push_back({system.made(), error_scale * median_sigma({system.listed, 1})});
  }
  const auto sources_under = [&](const LensDraws::Lens& lens, std::size_t draw) {
    std::vector<ListedSystem> systems = scene.positions->systems;
    for (std::size_t index = 0; ListedSystem & system : systems) {
      for (ListedImage& image : system.images) {
        image.position = image.position + error_scale * image.sigma * draws.jitter(draw, index++);
      }
    }
    std::vector<DrawnSource> drawn;
    for (const MatchedSystem& match :
         PositionsTerm(lens.scene, Miss::linear, systems).match(lens.point)) {
      drawn.push_back({match.source, depth_of(scene, systems[drawn.size()], lens.point)});
    }
    return drawn;
  };
  return image_errors(draws, sources, sources_under, constrained_circle(scene).second / 15);
}

}  // namespace lenstile

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/error.hpp"
#include "likelihood/arcs/arc_model.hpp"
#include "likelihood/arcs/normal_block.hpp"
#include "likelihood/positions.hpp"
#include "source/brightness_prior.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Arcs adapting = tuning.arcs;

/// Pixels that land in this circle are fitted.
struct Outline {
  Point centre;
  double radius;
};

/// The light's centroid, and the farthest radius about it where the mean brightness is over `faint`
/// or a twentieth of its peak.
Outline outline_of(const Image& source, const Grid& grid, Outline within, double faint) {
  const auto for_each_inside = [&](auto visit) {
    for_each_pixel(Rect::of(grid.size), [&](int i, int j) {
      if (const Point at{grid.x_of(i), grid.y_of(j)}; length(at - within.centre) < within.radius) {
        visit(at, source(i, j));
      }
    });
  };
  Point moment = 1e-6 * faint * faint * within.centre;
  double total = 1e-6 * faint * faint;
  for_each_inside([&](Point at, double value) {
    const double weight = std::pow(std::max(value - faint, 0.0), 2);
    moment = moment + weight * at;
    total += weight;
  });
  Outline found{(1 / total) * moment, 0};
  const double ring = 2 * grid.pixel_scale;
  Vector sums(static_cast<std::size_t>(2 * within.radius / ring) + 2);
  Vector counts(sums.size());
  for_each_inside([&](Point at, double value) {
    const auto k = static_cast<std::size_t>(length(at - found.centre) / ring);
    sums[k] += value;
    counts[k] += 1;
  });
  std::ranges::transform(sums, counts, sums.begin(),
                         [](double sum, double count) { return sum / std::max(count, 1.0); });
  const double limit = std::min(faint, std::ranges::max(sums) / 20);
  for (std::size_t k = 0; k < sums.size() && sums[k] > limit; ++k) {
    found.radius = static_cast<double>(k + 1) * ring;
  }
  return found;
}

/// Flags the nodes that the data can tell most about. A spline that is wide on the sky adds its
/// pixels' squares, and a narrow one is spread over the PSF's area in each of its images.
std::vector<bool> nodes_worth_keeping(const Pyramid& pyramid, const SparseRows& means,
                                      ConstValues variances, double psf_area, double sigma) {
  constexpr double images = 3;
  Vector flux(variances.size());
  Vector squares(variances.size());
  for (std::size_t k = 0; k < means.values.size(); ++k) {
    flux[means.columns[k]] += means.values[k];
    squares[means.columns[k]] += means.values[k] * means.values[k];
  }
  Vector worth(variances.size());
  for (std::size_t i = 0; i < worth.size(); ++i) {
    worth[i] = flux[i] > 0 ? variances[i] / (sigma * sigma) /
                                 (1 / squares[i] + images * psf_area / (flux[i] * flux[i]))
                           : 0;
    // The coarsest stay, so that no source is without nodes.
    worth[i] = pyramid.nodes()[i].level + 1 == pyramid.levels() ? HUGE_VAL : worth[i];
  }
  Vector ranked = worth;
  std::ranges::sort(ranked, std::greater());
  const auto most = static_cast<std::size_t>(adapting.most_nodes);
  const double least = std::max(adapting.least_worth, most < ranked.size() ? ranked[most] : 0);
  std::vector<bool> flags(worth.size());
  std::transform(worth.begin(), worth.end(), flags.begin(),
                 [&](double value) { return value > least; });
  return flags;
}

class Adapter {
 public:
  Adapter(Communicator comm, std::span<const TiedSource> sources, ConstValues anchor)
      : comm_(std::move(comm)),
        tied_(sources),
        scene_(sources.front().scene()),
        anchor_(anchor),
        pixel_(sources.front().sheet().pixel_scale()) {
    const std::vector<MatchedSystem> matches = PositionsTerm(scene_, Miss::linear).match(anchor);
    for (const TiedSource& source : sources) {
      Bundle sites;
      for (const Point site : source.corrections().sites()) {
        sites.add(site, {});
      }
      const GridRequest& request = source.plane().grid;
      const Size size = request.size.value_or(Size());
      outlines_.push_back({sites.size() == 0 ? matches[source.plane().system.value_or(0)].source
                                             : source.land(anchor, sites).front(),
                           request.is_sized()
                               ? request.pixel_scale.value_or(0) * std::max(size.nx, size.ny) / 2
                               : adapting.first_radius * pixel_});
    }
  }

  ArcModel run(bool rough) {
    take_pixels();
    priors_.assign(tied_.size(), BrightnessPrior(adapting.first_brightness * sigma(), pixel_));
    for (int growths = 0;; ++growths) {
      solve_sources(adapting.rough_level, 2);
      // Images that a rough lens misaligns make a source look larger than it is.
      const bool has_grown = redraw_outlines(rough ? adapting.first_radius : adapting.most_radius);
      take_pixels();
      if (!has_grown || growths >= adapting.most_growths) {
        break;
      }
    }
    for (int pass = 0; pass < (rough ? 1 : 2); ++pass) {
      solve_sources(rough ? adapting.rough_level : 0, 3);
    }
    return std::move(model_);
  }

 private:
  double sigma() const { return model_.pixels->typical_sigma() * std::sqrt(model_.variance); }
  double support(std::size_t k) const {
    return outlines_[k].radius + adapting.support_margin * pixel_;
  }

  void take_pixels() {
    std::vector<PixelIndex> near;
    std::set<PixelIndex> doubtful;
    for (std::size_t k = 0; k < tied_.size(); ++k) {
      Outline& outline = outlines_[k];
      const Vector circle = comm_.from_root({outline.centre.x, outline.centre.y, outline.radius});
      outline = {{circle[0], circle[1]}, circle[2]};
      const std::vector<PixelIndex> own =
          tied_[k].pixels_near(anchor_, outline.centre, outline.radius);
      near.insert(near.end(), own.begin(), own.end());
      doubtful.merge(tied_[k].doubtful(own));
    }
    Vector places;
    for (const PixelIndex pixel : near) {
      if (!doubtful.contains(pixel)) {
        places.insert(places.end(), {1.0 * pixel.x, 1.0 * pixel.y});
      }
    }
    places = comm_.from_root(std::move(places));
    std::vector<PixelIndex> all;
    for (std::size_t i = 0; i < places.size(); i += 2) {
      all.push_back({static_cast<int>(places[i]), static_cast<int>(places[i + 1])});
    }
    model_.sources.clear();
    model_.pixels.reset();
    model_.pixels =
        std::make_shared<ArcPixels>(scene_, tied_.front().sheet(), std::move(all), anchor_);
  }

  ArcSource make_source(std::size_t k, double finest_level) const {
    const SparseBlur& blur = model_.pixels->blur();
    ArcSource source{{tied_[k], anchor_, blur.inputs(), outlines_[k].centre, support(k)},
                     {outlines_[k].centre, support(k), adapting.finest_spacing * pixel_}};
    if (source.rays.lit().empty()) {
      refuse(tied_[k].plane().section,
             ".system: none of its images lies on a pixel that is used; check the mask, and that "
             "the positions are of this image");
    }
    std::vector<bool> flags;
    for (const Pyramid::Node& node : source.pyramid.nodes()) {
      flags.push_back(static_cast<double>(node.level) >= finest_level ||
                      node.level + 1 == source.pyramid.levels());
    }
    source.pyramid.keep(flags);
    const Vector& kernel = blur.cells().front().kernel.values;
    flags = nodes_worth_keeping(
        source.pyramid, source.pyramid.pixel_means(source.rays.aim(anchor_).pixels, 1),
        priors_[k].variances(source.pyramid), 1 / dot(kernel, kernel), sigma());
    const Vector kept = comm_.from_root(Vector(flags.begin(), flags.end()));
    source.pyramid.keep({kept.begin(), kept.end()});
    return source;
  }

  /// Sets a source's prior and factor, and returns the share of each node that the data measure.
  Vector factorise(std::size_t k, Matrix normal) {
    ArcSource& source = model_.sources[k];
    source.precision = priors_[k].variances(source.pyramid);
    for (std::size_t i = 0; i < normal.rows; ++i) {
      source.precision[i] = model_.variance / source.precision[i];
      // Taking out the light may have left rounding errors of this size.
      normal(i, i) += source.precision[i] + 1e-9 * std::abs(normal(i, i));
    }
    std::optional<Cholesky> factor = Cholesky::of(std::move(normal));
    require(factor.has_value(), "a source that its prior settles");
    source.factor = std::move(factor).value_or(Cholesky());
    Vector measured = inverse_diagonal(source.factor);
    std::ranges::transform(
        measured, source.precision, measured.begin(),
        [](double left, double prior) { return std::max(1 - left * prior, 0.0); });
    return measured;
  }

  /// New lattices under the present priors, whose contrasts are then weighed between solves.
  void solve_sources(double finest_level, int solves) {
    const ArcPixels& pixels = *model_.pixels;
    model_.sources.clear();
    for (std::size_t k = 0; k < tied_.size(); ++k) {
      model_.sources.push_back(make_source(k, finest_level));
    }
    const ArcSystem system(pixels, model_.sources, anchor_);
    std::vector<Matrix> normals;
    for (const ArcSource& source : model_.sources) {
      normals.push_back(normal_block(pixels, source.rays.lit(), system.means(normals.size()),
                                     source.pyramid.nodes().size()));
    }
    model_.coefficients.clear();
    for (int count = 1; count <= solves; ++count) {
      std::vector<Vector> measured;
      model_.effective_dof = static_cast<double>(pixels.light().size());
      for (std::size_t k = 0; k < tied_.size(); ++k) {
        measured.push_back(factorise(k, normals[k]));
        model_.effective_dof += std::accumulate(measured[k].begin(), measured[k].end(), 0.0);
      }
      ArcSystem::Solution solution =
          system.solve(pixels.data(), model_.coefficients, {.absolute = 0.1 * model_.variance});
      model_.coefficients = comm_.from_root(std::move(solution.coefficients));
      measure_noise(solution.residual);
      for (std::size_t k = 0; k < tied_.size() && count < solves; ++k) {
        priors_[k].weigh(model_.sources[k].pyramid,
                         system.part(k, ConstValues(model_.coefficients)), measured[k]);
      }
    }
    follow_sources(system);
  }

  void measure_noise(ConstValues residual) {
    const auto count = static_cast<double>(model_.pixels->count());
    const ConstValues own = residual.first(model_.pixels->count());
    model_.variance = comm_.from_root(
        std::max(dot(own, own) / std::max(count - model_.effective_dof, count / 4), 1e-4));
    model_.correlation = comm_.from_root(model_.pixels->correlation_of(residual));
  }

  /// The priors and the sources' frames follow the light that was found.
  void follow_sources(const ArcSystem& system) {
    model_.grids.clear();
    pictures_.clear();
    for (std::size_t k = 0; k < tied_.size(); ++k) {
      const ConstValues coefficients = system.part(k, ConstValues(model_.coefficients));
      const double spacing = adapting.picture_spacing * pixel_;
      const int side = 2 * static_cast<int>(outlines_[k].radius / spacing) + 1;
      const Grid& grid =
          model_.grids.emplace_back(Grid{{side, side}, spacing, outlines_[k].centre});
      pictures_.push_back(model_.sources[k].pyramid.render(grid, coefficients));
      priors_[k].follow(pictures_[k], grid, adapting.least_brightness * sigma());

      std::vector<std::uint32_t> rays(system.means(k).rows());
      std::iota(rays.begin(), rays.end(), 0);
      Vector weights(rays.size());
      system.means(k).add_product(coefficients, rays, weights);
      for (double& weight : weights) {
        weight = std::clamp(weight / sigma(), 0.0, adapting.brightest_in_frame) + 1e-3;
      }
      model_.sources[k].rays.follow(weights);
    }
  }

  /// Whether some source may well go on beyond its last outline.
  bool redraw_outlines(double most_radius) {
    bool has_grown = false;
    for (std::size_t k = 0; k < tied_.size(); ++k) {
      const Outline light =
          outline_of(pictures_[k], model_.grids[k], outlines_[k], adapting.faint_edge * sigma());
      if (tied_[k].plane().grid.is_sized()) {
        continue;
      }
      const double radius = std::clamp(adapting.outline_factor * light.radius,
                                       adapting.least_radius * pixel_, most_radius * pixel_);
      has_grown = has_grown || radius > adapting.regrowth * outlines_[k].radius;
      outlines_[k] = {light.centre, radius};
    }
    return comm_.any(has_grown);
  }

  Communicator comm_;
  std::span<const TiedSource> tied_;
  const Scene& scene_;
  ConstValues anchor_;
  double pixel_;
  std::vector<Outline> outlines_;
  std::vector<BrightnessPrior> priors_;
  std::vector<Image> pictures_;
  ArcModel model_;
};

}  // namespace

ArcModel adapt_arcs(const Communicator& comm, std::span<const TiedSource> sources,
                    ConstValues anchor, bool rough) {
  require(!sources.empty(), "a source to adapt");
  return Adapter(comm, sources, anchor).run(rough);
}

}  // namespace lenstile

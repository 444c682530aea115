#include "likelihood/positions.hpp"

#include "core/points.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"
#include "lens/tabulated.hpp"
#include "likelihood/points/points_term.hpp"
#include "likelihood/sheet_term.hpp"

namespace lenstile {
namespace {

/// Where an image lies as a function of its source, to first order about one ray.
struct ImageResponse {
  Point start;
  Point landing;
  Linear magnification;

  Point at(Point source) const { return start + magnification(source - landing); }
};

/// The least-squares shift of a source that takes up some misses of its images.
class SourceShift {
 public:
  SourceShift(const ListedSystem& system, std::span<const ImageResponse> responses)
      : system_(system), responses_(responses) {
    Linear normal{0, 0, 0, 0};
    for (std::size_t i = 0; i < system.images.size(); ++i) {
      const Linear square = responses[i].magnification.transposed() * responses[i].magnification;
      normal = {normal.xx + weight(i) * square.xx, normal.xy + weight(i) * square.xy,
                normal.yx + weight(i) * square.yx, normal.yy + weight(i) * square.yy};
    }
    inverse_ = normal.inverse();
  }

  template <class MissOf>
  Point against(MissOf miss_of) const {
    Point pull;
    for (std::size_t i = 0; i < system_.images.size(); ++i) {
      pull = pull - weight(i) * responses_[i].magnification.transposed()(miss_of(i));
    }
    return inverse_(pull);
  }

  Point best_source() const {
    const Point guess = responses_.front().landing;
    return guess + against([&](std::size_t i) {
             return responses_[i].at(guess) - system_.images[i].position;
           });
  }

  /// The covariance of the best source.
  const Linear& covariance() const { return inverse_; }

 private:
  double weight(std::size_t i) const { return 1 / std::pow(system_.images[i].sigma, 2); }

  const ListedSystem& system_;
  std::span<const ImageResponse> responses_;
  Linear inverse_;
};

/// With no Jacobians, the images move as their sources do.
std::vector<ImageResponse> responses_of(const Bundle& rays, const Traced& traced) {
  std::vector<ImageResponse> responses(rays.size());
  for (std::size_t i = 0; i < rays.size(); ++i) {
    responses[i] = {rays.start(i), traced.landings[i],
                    traced.jacobians.empty() ? Linear() : traced.jacobians[i].inverse()};
  }
  return responses;
}

/// A ray from each image of the systems that are not yet solved.
Bundle rays_from(const std::vector<MatchedSystem>& matches, std::span<const Depth> depths) {
  Bundle rays;
  for (std::size_t k = 0; k < matches.size(); ++k) {
    if (!matches[k].solved) {
      for (const Point image : matches[k].images) {
        rays.add(image, depths[k]);
      }
    }
  }
  return rays;
}

double to_nearest_sibling(const ListedSystem& system, const ListedImage& image) {
  double nearest = HUGE_VAL;
  for (const ListedImage& other : system.images) {
    if (&other != &image) {
      nearest = std::min(nearest, length(other.position - image.position));
    }
  }
  return nearest;
}

class PositionVeto : public Term {
 public:
  explicit PositionVeto(const Scene& scene) : scene_(scene) {}

  Score evaluate(ConstValues point) override {
    const double scatter = scene_.position_scatter(point);
    return scatter > scene_.position_tolerance ? Score{scatter, false} : Score();
  }
  Quadratic linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues /*point*/) override {
    const std::size_t axes = domain.free_axes().size();
    return {0, Vector(axes), Matrix(axes, axes)};
  }

 private:
  const Scene& scene_;
};

const std::vector<ListedSystem>& systems_of(const Scene& scene) {
  require(scene.positions != nullptr, "a scene with positions");
  return scene.positions->systems;
}

double table_reach(const Scene& scene) {
  double reach = 0;
  for (const ListedSystem& system : systems_of(scene)) {
    for (const ListedImage& image : system.images) {
      reach = std::max(reach, tuning.positions.table_sigmas * image.sigma);
    }
  }
  return std::clamp(reach, tuning.positions.least_table, tuning.positions.widest_table);
}

}  // namespace

Scene with_tables(Scene scene, double reach) {
  const std::vector<Point> sites = scene.positions->places();
  const Parameters& parameters = scene.parameters;
  for (LensComponent& lens : scene.lenses) {
    std::vector<TableAxis> varied;
    for (const Parameters::Entry& entry : parameters.sections().at(lens.section)) {
      if (entry.axis >= 0 && entry.spec.name != lens.model.amplitude) {
        const FreeParameter& range = parameters.free()[entry.axis];
        varied.push_back({entry.spec.name, range.low, range.high});
      }
    }
    // Rays cross a farther plane away from the images.
    const bool is_nearest = !scene.planes || scene.planes->plane_of(lens.section) == 0;
    if (is_nearest && !lens.model.amplitude.empty() && varied.size() <= 1) {
      lens.model = tabulated(lens.model, parameters.of(lens.section, parameters.domain().centre()),
                             lens.distance_ratio, varied.empty() ? TableAxis() : varied.front(),
                             sites, reach);
    }
  }
  return scene;
}

PositionsTerm::PositionsTerm(const Scene& scene, Miss miss)
    : PositionsTerm(scene, miss, systems_of(scene)) {}

PositionsTerm::PositionsTerm(const Scene& scene, Miss miss, std::vector<ListedSystem> systems)
    : scene_(scene), systems_(std::move(systems)), miss_(miss) {
  for (const ListedSystem& system : systems_) {
    require(system.images.size() > 1, "two or more images in a system");
    MatchedSystem& listed = listed_.emplace_back();
    double widest = 0;
    for (const ListedImage& image : system.images) {
      require(image.sigma > 0, "an error on each position");
      listed.images.push_back(image.position);
      widest = std::max(widest, length(image.position - system.images.front().position));
    }
    double& width = widths_.emplace_back();
    for (const Point a : listed.images) {
      for (const Point b : listed.images) {
        width = std::max(width, length(a - b));
      }
    }
    strides_.push_back(std::max(widest / 30, system.images.front().sigma));
  }
}

double PositionsTerm::constraints() const {
  double count = 0;
  for (const ListedSystem& system : systems_) {
    count += 2 * static_cast<double>(system.images.size() - 1);
  }
  return count;
}

std::vector<Depth> PositionsTerm::depths_at(ConstValues point,
                                            std::span<const std::size_t> axes) const {
  std::vector<Depth> depths;
  depths.reserve(systems_.size());
  for (const ListedSystem& system : systems_) {
    depths.push_back(depth_of(scene_, system, point, axes));
  }
  return depths;
}

std::vector<MatchedSystem> PositionsTerm::match(ConstValues point, double tolerance) const {
  const Tracer tracer = tracer_at(scene_, point);
  const std::vector<Depth> depths = depths_at(point);
  const Bundle rays = rays_from(listed_, depths);
  const Traced traced =
      miss_ == Miss::scatter ? Traced{tracer.land(rays), {}, {}, {}} : tracer.focus(rays);
  const std::vector<ImageResponse> responses = responses_of(rays, traced);
  std::vector<MatchedSystem> matches = listed_;
  for (std::size_t k = 0, ray = 0; k < systems_.size(); ++k) {
    matches[k].source = SourceShift(systems_[k], std::span(responses).subspan(ray)).best_source();
    for (Point& image : matches[k].images) {
      image = responses[ray++].at(matches[k].source);
    }
  }
  if (miss_ == Miss::exact) {
    solve_exactly(tracer, depths, traced, tolerance, matches);
  }
  return matches;
}

/// Newton's method on the images and their source together. Two listed images that the lens makes
/// as one simply end on it, and pay for the distance.
void PositionsTerm::solve_exactly(const Tracer& tracer, std::span<const Depth> depths,
                                  const Traced& of_listed, double tolerance,
                                  std::vector<MatchedSystem>& matches) const {
  std::vector<MatchedSystem> moving = listed_;
  Vector last_steps(systems_.size(), HUGE_VAL);
  Vector damping(systems_.size(), 1);
  for (int count = 0; count < tuning.lens_equation.most_steps; ++count) {
    const Bundle rays = rays_from(moving, depths);
    if (rays.size() == 0) {
      break;
    }
    const std::vector<ImageResponse> responses =
        responses_of(rays, count == 0 ? of_listed : tracer.focus(rays));
    for (std::size_t k = 0, first = 0; k < systems_.size(); ++k) {
      MatchedSystem& system = moving[k];
      if (system.solved) {
        continue;
      }
      const auto own = std::span(responses).subspan(first, system.images.size());
      first += own.size();
      system.source = SourceShift(systems_[k], own).best_source();
      double longest = 0;
      for (const ImageResponse& response : own) {
        const double step = length(response.at(system.source) - response.start);
        longest = std::isfinite(step) ? std::max(longest, step) : HUGE_VAL;
      }
      system.solved = longest < tolerance * systems_[k].images.front().sigma;
      // Near a critical curve whole steps can swing to and fro.
      damping[k] = longest < last_steps[k] ? std::min(1.0, 1.3 * damping[k]) : damping[k] / 2;
      last_steps[k] = longest;
      const double share = system.solved ? 1 : std::min(damping[k], strides_[k] / longest);
      for (std::size_t i = 0; i < own.size() && share > 0; ++i) {
        system.images[i] = own[i].start + share * (own[i].at(system.source) - own[i].start);
      }
      if (system.solved) {
        matches[k] = system;
      }
    }
  }
}

/// A system with no solution pays what it would for its closest two images to merge.
Score PositionsTerm::score_of(const std::vector<MatchedSystem>& matches) const {
  Score score;
  for (std::size_t k = 0; k < systems_.size(); ++k) {
    double merging = HUGE_VAL;
    for (std::size_t i = 0; i < matches[k].images.size(); ++i) {
      const ListedImage& image = systems_[k].images[i];
      const double precision = 1 / (image.sigma * image.sigma);
      score.value += precision * square(matches[k].images[i] - image.position);
      merging =
          std::min(merging, precision * std::pow(to_nearest_sibling(systems_[k], image), 2) / 2);
    }
    if (miss_ == Miss::exact && !matches[k].solved) {
      score.value += merging;
      score.converged = false;
    }
  }
  return score;
}

double PositionsTerm::marginal_cost(ConstValues point, double error_scale) const {
  const double variance = error_scale * error_scale;
  std::vector<MatchedSystem> matches = match(point);
  double cost = score_of(matches).value / variance;
  for (MatchedSystem& system : matches) {
    system.solved = false;
  }
  const Bundle rays = rays_from(matches, depths_at(point));
  const std::vector<ImageResponse> responses =
      responses_of(rays, tracer_at(scene_, point).focus(rays));
  for (std::size_t k = 0, first = 0; k < systems_.size(); first += systems_[k++].images.size()) {
    for (const ListedImage& image : systems_[k].images) {
      cost += 2 * std::log(2 * std::numbers::pi * variance * image.sigma * image.sigma);
    }
    const SourceShift shift(systems_[k], std::span(responses).subspan(first));
    const double area =
        2 * std::numbers::pi * variance * std::sqrt(shift.covariance().determinant());
    cost += 2 * std::log(widths_[k] * widths_[k] / area);
  }
  return cost;
}

Score PositionsTerm::evaluate(ConstValues point) {
  last_ = {{point.begin(), point.end()}, match(point)};
  return score_of(last_.second);
}

Quadratic PositionsTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const bool is_known = !last_.second.empty() && std::ranges::equal(last_.first, point);
  return expand(domain, point, is_known ? last_.second : match(point));
}

struct PositionsTerm::Rough {
  Scene scene;
  PositionsTerm term;

  Rough(const Scene& exact, Miss miss)
      : scene(with_tables(exact, table_reach(exact))), term(scene, miss) {}
};

Quadratic PositionsTerm::differentiate_roughly(const Domain& domain, ConstValues point) {
  rough_ = rough_ ? rough_ : std::make_shared<Rough>(scene_, miss_);
  const PositionsTerm& term = rough_->term;
  return term.expand(domain, point, term.match(point, tuning.positions.rough_tolerance));
}

/// An exact image moves by −A⁻¹ ∂β, with A = ∂β/∂θ. A linear one also feels the change in A along
/// its miss, which is that in ∂β over a short step. What the source can take up is then removed.
Quadratic PositionsTerm::expand(const Domain& domain, ConstValues point,
                                const std::vector<MatchedSystem>& matches) const {
  constexpr double short_step = 1e-4;
  const std::vector<std::size_t> axes = domain.free_axes();
  std::vector<MatchedSystem> starts = listed_;
  std::vector<MatchedSystem> ahead = matches;
  for (std::size_t k = 0; k < systems_.size(); ++k) {
    starts[k].images = matches[k].solved ? matches[k].images : listed_[k].images;
    ahead[k].solved = matches[k].solved || miss_ == Miss::scatter;
    for (std::size_t i = 0; i < starts[k].images.size(); ++i) {
      const Point start = starts[k].images[i];
      ahead[k].images[i] = start + short_step * (matches[k].images[i] - start);
    }
  }
  const Tracer tracer = tracer_at(scene_, point, axes);
  const std::vector<Depth> depths = depths_at(point, axes);
  const Bundle rays = rays_from(starts, depths);
  Traced traced = tracer.differentiate(rays);
  const Traced further = tracer.differentiate(rays_from(ahead, depths));
  if (miss_ == Miss::scatter) {
    traced.jacobians.clear();
  }
  const std::vector<ImageResponse> responses = responses_of(rays, traced);

  Vector residual(2 * rays.size());
  Matrix jacobian(residual.size(), axes.size());
  for (std::size_t k = 0, first = 0, first_ahead = 0; k < systems_.size(); ++k) {
    const std::vector<ListedImage>& images = systems_[k].images;
    const auto own = std::span(responses).subspan(first, images.size());
    const auto put = [&](Values column, std::size_t i, Point miss) {
      column[2 * (first + i)] = miss.x / images[i].sigma;
      column[2 * (first + i) + 1] = miss.y / images[i].sigma;
    };
    const SourceShift shift(systems_[k], own);
    for (std::size_t axis = 0; axis < axes.size(); ++axis) {
      const auto moved = [&](std::size_t i) {
        const Point by = traced.by(first + i, axis);
        const Point turn = ahead[k].solved ? Point() : further.by(first_ahead + i, axis) - by;
        return own[i].magnification(-1 * by - (1 / short_step) * turn);
      };
      const Point taken_up = shift.against(moved);
      for (std::size_t i = 0; i < images.size(); ++i) {
        put(jacobian.column(axis), i, moved(i) + own[i].magnification(taken_up));
      }
    }
    for (std::size_t i = 0; i < images.size(); ++i) {
      put(residual, i, matches[k].images[i] - images[i].position);
    }
    first += images.size();
    first_ahead += ahead[k].solved ? 0 : images.size();
  }
  Quadratic model = least_squares_model(residual, jacobian);
  model.value = score_of(matches).value;
  return model;
}

Posterior position_terms(const Scene& scene, double error_scale, std::span<const Point> places) {
  Posterior terms;
  if (!scene.image_systems.empty()) {
    terms.add(std::make_shared<PositionVeto>(scene));
  }
  if (scene.positions) {
    terms.add(std::make_shared<PositionsTerm>(scene, Miss::exact), 1 / (error_scale * error_scale));
  }
  if (scene.missing_mass_chi2 > 0) {
    terms.add(std::make_shared<SheetTerm>(scene), scene.missing_mass_chi2);
  }
  if (has_point_measurements(scene)) {
    terms.add(std::make_shared<PointsTerm>(scene, places));
  }
  return terms;
}

}  // namespace lenstile

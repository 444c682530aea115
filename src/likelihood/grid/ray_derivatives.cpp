#include "likelihood/grid/ray_derivatives.hpp"

#include <cmath>

#include "core/points.hpp"
#include "likelihood/scene_tracer.hpp"
#include "solve/held_occam.hpp"

namespace lenstile {
namespace {

/// Counted from the middle of the border pixel before its first.
Affine to_pixels_of(const ForwardModel::Layout& layout) {
  const Grid& grid = layout.grid;
  const double per_arcsecond = 1 / grid.pixel_scale;
  const Affine stretch = layout.stretch.value_or(Affine());
  return {Linear{per_arcsecond, 0, 0, per_arcsecond} * stretch.linear,
          per_arcsecond * (stretch.shift - Point{grid.x_of(-1), grid.y_of(-1)})};
}

Vector each_times(ConstValues a, ConstValues b) {
  Vector products(a.size());
  multiply_each(a, b, products);
  return products;
}

}  // namespace

RayDerivatives::RayDerivatives(ForwardModel& model, bool round) : model_(model), round_(round) {
  Rays stretched;
  for (std::size_t k = 0; k < model.rules().size(); ++k) {
    const Landings plain = model.landings(k);
    const std::size_t first = envelope_.size();
    const Affine to_grid = to_pixels_of(model.lay_out(k, plain, round, stretched, envelope_));
    // Those that are left at the origin miss the grid.
    const std::vector<Point> zeros(plain.rays.x.size());
    Source& source = sources_.emplace_back(Source{to_grid, zeros, zeros, first});
    for (std::size_t ray = 0; ray < zeros.size(); ++ray) {
      if (model.may_light(k, ray % plain.pixels)) {
        source.places[ray] = to_grid({plain.rays.x[ray], plain.rays.y[ray]});
      }
    }
  }
  by_log_envelope_.resize(envelope_.size());
}

Vector RayDerivatives::enveloped(ConstValues values) const {
  return envelope_.empty() ? Vector(values.begin(), values.end()) : each_times(values, envelope_);
}

void RayDerivatives::add_lensed(ConstValues image, ConstValues sources) {
  const std::vector<Patch> patches = model_.source_patches(sources);
  for (std::size_t k = 0; k < patches.size(); ++k) {
    const Size size = patches[k].whole;
    const Image bordered = gather_window(model_.comm(), patches[k], Rect::of(size).grown(1, 1));
    const std::vector<Point>& places = sources_[k].places;
    const double share = static_cast<double>(image.size()) / static_cast<double>(places.size());
    for (std::size_t first = 0; first < places.size(); first += image.size()) {
      for (std::size_t i = 0; i < image.size(); ++i) {
        const Point at = places[first + i];
        if (at.x > 0 && at.x < size.nx + 1 && at.y > 0 && at.y < size.ny + 1) {
          const auto x = static_cast<int>(at.x);
          const auto y = static_cast<int>(at.y);
          const Point rise{bordered(x + 1, y) - bordered(x, y),
                           bordered(x, y + 1) - bordered(x, y)};
          const double twist = bordered(x + 1, y + 1) - bordered(x + 1, y) - rise.y;
          Point& derivative = sources_[k].by_place[first + i];
          derivative = derivative + share * image[i] * (rise + twist * Point{at.y - y, at.x - x});
        }
      }
    }
  }
}

Vector RayDerivatives::add_product(ConstValues y, ConstValues x) {
  const Vector sources = enveloped(x);
  Vector pulls(x.size());
  add_lensed(model_.imaging().adjoint_with_image(y, pulls), sources);
  if (!envelope_.empty()) {
    add_scaled(by_log_envelope_, 1, each_times(pulls, sources));
  }
  return enveloped(pulls);
}

void RayDerivatives::add_diagonal(ConstValues factors) {
  if (!envelope_.empty()) {
    Vector diagonal(factors.size());
    model_.forward().normal_diagonal(diagonal);
    add_scaled(by_log_envelope_, 2, each_times(factors, diagonal));
  }
  add_lensed(model_.imaging().diagonal_image(), enveloped(enveloped(factors)));
}

/// The system is [F; √λ H] D, and its scaling D is the inverse root of that diagonal and a floor.
void RayDerivatives::add_occam(double factor, System& system, const Matrix& vectors) {
  const double weight = 2 * factor * vectors_a_probe / static_cast<double>(vectors.columns);
  Vector by_log_scaling(system.columns(), -2 * factor);
  Vector image(system.rows());
  for (std::size_t k = 0; k < vectors.columns; ++k) {
    system.apply(vectors.column(k), image);
    scale(image, weight);
    const ConstValues source = system.source(vectors.column(k));
    Vector back = add_product(ConstValues(image).first(system.data_rows()), source);
    system.problem().regulariser->add_adjoint(std::sqrt(system.lambda()),
                                              ConstValues(image).subspan(system.data_rows()), back);
    add_scaled(by_log_scaling, 1, each_times(back, source));
  }
  scale(by_log_scaling, -0.5);
  const Vector scaling = system.scaling();
  add_diagonal(each_times(by_log_scaling, each_times(scaling, scaling)));
}

/// A layout is a few smooth numbers that need only the bright rays, so differences serve.
Vector RayDerivatives::through_layout(std::size_t source, const Tracer& tracer,
                                      const Bundle& rays) {
  const Source& own = sources_[source];
  // Any affine move of the places changes the cost as it would at these three.
  std::array<Point, 3> sums{};
  for (std::size_t ray = 0; ray < rays.size(); ++ray) {
    if (const Point derivative = own.by_place[ray]; square(derivative) > 0) {
      const Point at = own.places[ray];
      sums = {sums[0] + (1 - at.x - at.y) * derivative, sums[1] + at.x * derivative,
              sums[2] + at.y * derivative};
    }
  }
  const Affine from_grid = own.to_grid.inverse();
  const std::array corners{from_grid({0, 0}), from_grid({1, 0}), from_grid({0, 1})};

  const Landings all = model_.landings(source, false);
  Arcs arcs{{}, all.arcs.bright};
  Bundle bright;
  for (std::size_t layer = 0; layer < rays.size(); layer += all.pixels) {
    for (std::size_t i = 0; i < arcs.bright.size(); ++i) {
      bright.add_from(rays, layer + all.arcs.bright[i].index);
      arcs.bright[i].index = i;
    }
  }
  const Traced traced = tracer.differentiate(bright);
  Rays moved{bright.x, bright.y};
  Rays stretched;
  const auto cost_at = [&](std::size_t unknown, double step) {
    for (std::size_t ray = 0; ray < bright.size(); ++ray) {
      const Point at = traced.landings[ray] + step * traced.by(ray, unknown);
      moved.x[ray] = at.x;
      moved.y[ray] = at.y;
    }
    Vector envelope;
    const Affine to_grid = to_pixels_of(
        model_.lay_out(source, {all.comm, arcs, moved, arcs.bright.size(), all.pixel_scale}, round_,
                       stretched, envelope));
    double cost = 0;
    for (std::size_t k = 0; k < corners.size(); ++k) {
      cost += sums[k].x * to_grid(corners[k]).x + sums[k].y * to_grid(corners[k]).y;
    }
    for (std::size_t i = 0; i < envelope.size(); ++i) {
      cost += by_log_envelope_[own.first + i] * envelope[i] / envelope_[own.first + i];
    }
    return cost;
  };
  constexpr double step = 1e-5;
  Vector gradient(tracer.unknowns());
  for (std::size_t k = 0; k < gradient.size(); ++k) {
    gradient[k] = cost_at(k, step) / (2 * step);
    gradient[k] -= cost_at(k, -step) / (2 * step);
  }
  return gradient;
}

Vector RayDerivatives::gradient(const Tracer& tracer) {
  Vector sum(tracer.unknowns());
  for (std::size_t k = 0; k < sources_.size(); ++k) {
    const Rays& starts = model_.landings(k, false).rays;
    const std::size_t count = starts.x.size();
    const Bundle rays{starts.x, starts.y, std::vector(count, source_depth(model_.scene(), k)),
                      std::vector(count, -1)};
    std::vector<Point> by_landing(count);
    std::ranges::transform(sources_[k].by_place, by_landing.begin(),
                           sources_[k].to_grid.linear.transposed());
    add_scaled(sum, 1, tracer.pull_back(rays, by_landing));
    add_scaled(sum, 1, through_layout(k, tracer, rays));
  }
  model_.comm().sum(sum);
  return sum;
}

}  // namespace lenstile

#include "likelihood/imaging/clump_term.hpp"

#include <utility>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "data/steering.hpp"
#include "likelihood/imaging/shared_rays.hpp"
#include "likelihood/scene_tracer.hpp"
#include "solve/small_non_negative.hpp"

namespace lenstile {
namespace {

Vector positive_amplitudes(const Matrix& columns, ConstValues data) {
  Vector pulls(columns.columns);
  transposed_product(columns, data, pulls);
  return solve_non_negative(gram(columns), pulls);
}

/// Takes from each change what the lit clumps' amplitudes can make up (Kaufman 1975).
void remove_amplitudes(Matrix& changes, const ClumpTerm::Fit& fit) {
  const Matrix products = gram(fit.seen);
  std::vector<bool> lit;
  for (const double amplitude : fit.amplitudes) {
    lit.push_back(amplitude > 0);
  }
  Vector pulls(lit.size());
  for (std::size_t k = 0; k < changes.columns; ++k) {
    transposed_product(fit.seen, changes.column(k), pulls);
    add_product(changes.column(k), -1, fit.seen, solve_among(products, pulls, lit));
  }
}

}  // namespace

Bundle ClumpTerm::sites(ConstValues point) const {
  Bundle rays;
  for (std::size_t k = 0; k < axes_.count(point); ++k) {
    rays.add(pixels().scene().first().placement(axes_.site(point, k)),
             source_depth(pixels().scene()));
  }
  return rays;
}

/// The clumps of several points share out more evenly than the few of one.
std::vector<ClumpTerm::Drawn> ClumpTerm::draw(const Points& points) const {
  const Cutout& cutout = pixels().cutout();
  const Crew& crew = pixels().crew();
  std::vector<Drawn> all(points.size());
  std::vector<ConstValues> skies;
  for (std::size_t i = 0; i < points.size(); ++i) {
    Drawn& drawn = all[i];
    const Tracer tracer = tracer_at(cutout.scene(), points[i]);
    const std::vector<Point> landings = land_on(crew, tracer, cutout.rays());
    const std::vector<Point> centres = tracer.land(sites(points[i]));
    drawn.sharp.values.reserve(centres.size() * landings.size());
    for (const Point landing : centres) {
      const Clump& clump = drawn.clumps.emplace_back(
          axes_.clump(points[i], drawn.clumps.size(), landing, cutout.ray_spacing()));
      drawn.sharp.append_column(brightness_on(
          crew, landings, [&](std::span<const Point> at) { return clump.brightness(at); }));
    }
    for (std::size_t k = 0; k < drawn.sharp.columns; ++k) {
      skies.emplace_back(drawn.sharp.column(k));
    }
  }
  const Matrix blurred = crew.columns(skies.size(), cutout.count(),
                                      [&](std::size_t k) { return cutout.observe(skies[k]); });
  for (std::size_t next = 0; Drawn & drawn : all) {
    while (drawn.blurred.columns < drawn.sharp.columns) {
      drawn.blurred.append_column(blurred.column(next++));
    }
  }
  return all;
}

ClumpTerm::Fit ClumpTerm::fit(ConstValues point) const {
  return fit(point, std::move(draw({Vector(point.begin(), point.end())}).front()));
}

ClumpTerm::Fit ClumpTerm::fit(ConstValues point, Drawn drawn) const {
  const Foreground& foreground = pixels().at(point);
  Fit made;
  made.clumps = std::move(drawn.clumps);
  made.seen = foreground.seen(drawn.blurred);
  made.amplitudes = positive_amplitudes(made.seen, foreground.data());
  made.sky = combination(drawn.sharp, made.amplitudes);
  made.arcs = combination(drawn.blurred, made.amplitudes);
  made.residual = foreground.data();
  add_product(made.residual, -1, made.seen, made.amplitudes);
  return made;
}

void ClumpTerm::expect(const Points& points) {
  std::vector<Drawn> all = draw(points);
  expected_.clear();
  for (std::size_t i = 0; i < points.size(); ++i) {
    expected_[points[i]] = std::move(all[i]);
  }
}

Score ClumpTerm::evaluate(ConstValues point) {
  if (latest_.size() == 2) {
    latest_.pop_front();
  }
  const auto drawn = expected_.extract(Vector(point.begin(), point.end()));
  Fit made = drawn ? fit(point, std::move(drawn.mapped())) : fit(point);
  const double value = dot(made.residual, made.residual);
  latest_.push_back({{point.begin(), point.end()}, pixels().foregrounds(), std::move(made)});
  return {value};
}

ClumpTerm::Fit ClumpTerm::recall_or_fit(ConstValues point) {
  pixels().at(point);
  for (Tried& tried : std::exchange(latest_, {})) {
    if (tried.foregrounds == pixels().foregrounds() && std::ranges::equal(tried.point, point)) {
      return std::move(tried.fit);
    }
  }
  return fit(point);
}

Matrix ClumpTerm::sky_changes(const std::vector<std::size_t>& axes, ConstValues point,
                              const SmoothSource& source, const Bundle& rays) const {
  const Cutout& cutout = pixels().cutout();
  const Tracer tracer = tracer_at(cutout.scene(), point, own_axes(cutout.scene(), axes));
  const Traced traced = tracer.differentiate(rays);
  const Traced anchors = tracer.differentiate(sites(point));
  Matrix changes(rays.size(), tracer.unknowns());
  changes.values.reserve(rays.size() * axes.size());
  for (std::size_t k = 0; k < source.clumps.size(); ++k) {
    Vector brightness = source.clumps[k].brightness(traced.landings);
    scale(brightness, source.amplitudes[k]);
    Matrix derivatives = source.clumps[k].log_derivatives(traced.landings);
    const auto factors = axes_.derivatives(point, k, cutout.ray_spacing());
    for (std::size_t j = 0; j < Clump::parameters; ++j) {
      multiply_each(derivatives.column(j), brightness, derivatives.column(j));
      if (std::ranges::binary_search(axes, axes_.first(k + 1) - Clump::parameters + j)) {
        changes.append_column(derivatives.column(j));
        scale(changes.column(changes.columns - 1), factors[j]);
      }
    }
    for (std::size_t j = 0; j < tracer.unknowns(); ++j) {
      const Point carried = anchors.by(k, j);
      for (std::size_t i = 0; i < rays.size(); ++i) {
        const Point move = carried - traced.by(i, j);
        changes(i, j) += derivatives(i, 0) * move.x + derivatives(i, 1) * move.y;
      }
    }
  }
  return changes;
}

Quadratic ClumpTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const Cutout& cutout = pixels().cutout();
  const Crew& crew = pixels().crew();
  const std::vector<std::size_t> own = own_axes(cutout.scene(), domain.free_axes());
  Fit best = recall_or_fit(point);
  // Most rays miss the source, and need no derivatives. The ranks share out the rest, and so must
  // choose alike.
  const double faint = crew.comm().from_root(1e-4 * std::ranges::max(best.arcs));
  crew.comm().broadcast(best.sky);
  std::vector<std::size_t> lit;
  for (std::size_t i = 0; i < best.sky.size(); ++i) {
    if (best.sky[i] >= faint) {
      lit.push_back(i);
    }
  }
  const auto by_lens = [&](const std::vector<std::size_t>& axes) {
    const Matrix on_lit =
        crew.rows(lit.size(), axes.size(), [&](std::size_t first, std::size_t last) {
          Bundle some;
          for (std::size_t i = first; i < last; ++i) {
            some.add_from(cutout.rays(), lit[i]);
          }
          return sky_changes(axes, point, best, some);
        });
    Vector sky(best.sky.size());
    return crew.columns(on_lit.columns, cutout.count(), [&](std::size_t j) {
      for (std::size_t i = 0; i < lit.size(); ++i) {
        sky[lit[i]] = on_lit(i, j);
      }
      return cutout.observe(sky);
    });
  };
  Matrix changes =
      changes_with_steering(cutout, point, domain.free_axes(), by_lens, [&](ConstValues moved) {
        Vector change = combination(draw({Vector(moved.begin(), moved.end())}).front().blurred,
                                    best.amplitudes);
        add_scaled(change, -1, best.arcs);
        return change;
      });
  for (std::size_t j = 0; j < own.size(); ++j) {
    if (pixels().moves_light(own[j])) {
      add_scaled(changes.column(j), 1, pixels().light_change(point, best.arcs, own[j]));
    }
  }
  scale(changes.values, -1);
  changes = pixels().at(point).seen(std::move(changes));
  remove_amplitudes(changes, best);
  return least_squares_model(best.residual, changes);
}

FittedSource ClumpTerm::source_at(ConstValues point) {
  Fit best = fit(point);
  const auto brightness_of = [&](const Vector& amplitudes) -> Brightness {
    return [smooth = SmoothSource{best.clumps, amplitudes}](std::span<const Point> at) {
      return smooth.brightness(at);
    };
  };
  const std::size_t count = best.clumps.size();
  FittedSource source{{{brightness_of(best.amplitudes)}},
                      std::move(best.arcs),
                      static_cast<double>(count * (Clump::parameters + 1)),
                      static_cast<double>(count) * std::log(best.residual.size())};
  // The shapes are axes of the fit, and only the amplitudes' errors are left to draw.
  const Eigensystem modes = symmetric_eigensystem(gram(best.seen));
  for (std::size_t k = 0; k < count; ++k) {
    Vector amplitudes = best.amplitudes;
    if (modes.values[k] > 1e-10 * modes.values.back()) {
      add_scaled(amplitudes, std::sqrt(static_cast<double>(count) / modes.values[k]),
                 modes.vectors.column(k));
    }
    source.lights.front().draws.push_back(brightness_of(amplitudes));
  }
  return source;
}

}  // namespace lenstile

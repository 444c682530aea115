#include "likelihood/galaxy/clump_term.hpp"

#include <utility>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "likelihood/galaxy/shared_rays.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {
namespace {

/// Least squares on the columns that are flagged, with zero for the rest.
Vector solve_among(Matrix products, Vector pulls, const std::vector<bool>& used) {
  for (std::size_t k = 0; k < pulls.size(); ++k) {
    for (std::size_t i = 0; i < pulls.size() && !used[k]; ++i) {
      products(i, k) = products(k, i) = 0;
    }
    products(k, k) = used[k] ? products(k, k) * (1 + 1e-10) + 1e-100 : 1;
    pulls[k] = used[k] ? pulls[k] : 0;
  }
  const std::optional<Cholesky> factor = Cholesky::of(std::move(products));
  if (!factor) {
    return Vector(pulls.size());
  }
  factor->solve(pulls);
  return pulls;
}

/// The columns are few, so the most negative is dropped until none is left.
Vector positive_amplitudes(const Matrix& columns, ConstValues data) {
  const Matrix products = gram(columns);
  Vector pulls(columns.columns);
  transposed_product(columns, data, pulls);
  for (std::vector used(pulls.size(), true);;) {
    Vector amplitudes = solve_among(products, pulls, used);
    std::size_t worst = 0;
    const auto signal = [&](std::size_t k) { return amplitudes[k] * std::sqrt(products(k, k)); };
    for (std::size_t k = 1; k < pulls.size(); ++k) {
      worst = signal(k) < signal(worst) ? k : worst;
    }
    if (!(amplitudes[worst] < 0)) {
      return amplitudes;
    }
    used[worst] = false;
  }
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
    rays.add(pixels().scene().placement(axes_.site(point, k)), source_depth(pixels().scene()));
  }
  return rays;
}

ClumpTerm::Fit ClumpTerm::fit(ConstValues point) const {
  const Cutout& cutout = pixels().cutout();
  const Foreground& foreground = pixels().at(point);
  Fit made;
  const Tracer tracer = tracer_at(cutout.scene(), point);
  const std::vector<Point> landings = land_on(pixels().crew(), tracer, cutout.rays());
  Matrix sharp;
  for (const Point landing : tracer.land(sites(point))) {
    const Clump& clump = made.clumps.emplace_back(
        axes_.clump(point, made.clumps.size(), landing, cutout.ray_spacing()));
    sharp.append_column(brightness_on(pixels().crew(), landings, [&](std::span<const Point> at) {
      return clump.brightness(at);
    }));
  }
  const Matrix blurred = pixels().crew().columns(sharp.columns, cutout.count(), [&](std::size_t k) {
    return cutout.observe(sharp.column(k));
  });
  made.seen = foreground.seen(blurred);
  made.amplitudes = positive_amplitudes(made.seen, foreground.data());
  made.sky = combination(sharp, made.amplitudes);
  made.arcs = combination(blurred, made.amplitudes);
  made.residual = foreground.data();
  add_product(made.residual, -1, made.seen, made.amplitudes);
  return made;
}

Score ClumpTerm::evaluate(ConstValues point) {
  if (latest_.size() == 2) {
    latest_.pop_front();
  }
  Fit made = fit(point);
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

Quadratic ClumpTerm::linearise(TaskPool& /*pool*/, const Domain& domain, ConstValues point) {
  const Cutout& cutout = pixels().cutout();
  const std::vector<std::size_t> own = own_axes(cutout.scene(), domain);
  const Tracer tracer = tracer_at(cutout.scene(), point, own);
  const Fit best = recall_or_fit(point);
  // Most rays miss the source, and need no derivatives.
  const double faint = 1e-4 * std::ranges::max(best.arcs);
  Bundle lit;
  std::vector<std::size_t> in_sky;
  for (std::size_t i = 0; i < best.sky.size(); ++i) {
    if (best.sky[i] >= faint) {
      lit.add_from(cutout.rays(), i);
      in_sky.push_back(i);
    }
  }
  Vector sky(best.sky.size());
  const auto observe = [&](ConstValues on_lit) {
    for (std::size_t i = 0; i < in_sky.size(); ++i) {
      sky[in_sky[i]] = on_lit[i];
    }
    return cutout.observe(sky);
  };
  const Traced rays = tracer.differentiate(lit);
  const Traced anchors = tracer.differentiate(sites(point));
  const std::size_t count = lit.size();

  // The change of the sky along each free axis: the lens's first, and then each clump's.
  Matrix on_lit(count, own.size());
  on_lit.values.reserve(count * domain.free_axes().size());
  for (std::size_t k = 0; k < best.clumps.size(); ++k) {
    Vector brightness = best.clumps[k].brightness(rays.landings);
    scale(brightness, best.amplitudes[k]);
    Matrix slopes = best.clumps[k].log_slopes(rays.landings);
    const auto factors = axes_.slopes(point, k, cutout.ray_spacing());
    for (std::size_t j = 0; j < Clump::parameters; ++j) {
      std::ranges::transform(slopes.column(j), brightness, slopes.column(j).begin(),
                             std::multiplies());
      if (!domain.axes[axes_.first(k + 1) - Clump::parameters + j].frozen) {
        on_lit.append_column(slopes.column(j));
        scale(on_lit.column(on_lit.columns - 1), factors[j]);
      }
    }
    for (std::size_t j = 0; j < own.size(); ++j) {
      const Point carried = anchors.by(k, j);
      for (std::size_t i = 0; i < count; ++i) {
        const Point move = carried - rays.by(i, j);
        on_lit(i, j) += slopes(i, 0) * move.x + slopes(i, 1) * move.y;
      }
    }
  }
  Matrix changes = pixels().crew().columns(
      on_lit.columns, cutout.count(), [&](std::size_t j) { return observe(on_lit.column(j)); });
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
  FittedSource source{brightness_of(best.amplitudes), std::move(best.arcs),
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
    source.draws.push_back(brightness_of(amplitudes));
  }
  return source;
}

}  // namespace lenstile

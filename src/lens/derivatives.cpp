#include "lens/derivatives.hpp"

#include <algorithm>
#include <cmath>

#include "core/require.hpp"
#include "lens/potential.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

constexpr double relative_step = 1e-5;

void add_difference(const Deflector& lens, ConstValues x, ConstValues y, double factor, Values to_x,
                    Values to_y) {
  Vector alpha_x(x.size());
  Vector alpha_y(x.size());
  lens(x, y, alpha_x, alpha_y);
  add_scaled(to_x, factor, alpha_x);
  add_scaled(to_y, factor, alpha_y);
}

Vector shifted(ConstValues values, double by) {
  Vector moved(values.size());
  std::ranges::transform(values, moved.begin(), [by](double value) { return value + by; });
  return moved;
}

void add_derivatives_by_differences(const MassModel& model, const Arguments& arguments,
                                    double distance_ratio, ConstValues x, ConstValues y,
                                    const Derivatives& derivatives) {
  const Deflector lens = model.make(arguments, distance_ratio);
  lens(x, y, derivatives.alpha_x, derivatives.alpha_y);
  Vector crossed(x.size());
  for (const double step : {-relative_step, relative_step}) {
    add_difference(lens, shifted(x, step), y, 0.5 / step, derivatives.xx, crossed);
    add_difference(lens, x, shifted(y, step), 0.5 / step, crossed, derivatives.yy);
  }
  add_scaled(derivatives.xy, 0.5, crossed);

  for (const Derivatives::ByParameter& by : derivatives.by) {
    const ParameterSpec& spec = *std::ranges::find(model.parameters, by.name, &ParameterSpec::name);
    const double value = arguments.at(by.name);
    const double step = relative_step * std::max(1.0, std::abs(value));
    const double low = std::max(value - step, spec.lowest);
    const double high = std::min(value + step, spec.highest);
    for (const auto& [end, sign] : {std::pair{low, -1}, {high, 1}}) {
      Arguments moved = arguments;
      moved[by.name] = end;
      add_difference(model.make(moved, distance_ratio), x, y, sign * by.factor / (high - low), by.x,
                     by.y);
    }
  }
}

}  // namespace

ScratchDerivatives::ScratchDerivatives(std::size_t rays, const std::vector<std::string>& parameters)
    : values_(rays * (5 + 2 * parameters.size())) {
  auto next = [&, used = std::size_t{0}]() mutable {
    return Values(values_).subspan(rays * used++, rays);
  };
  derivatives = {next(), next(), next(), next(), next()};
  for (const std::string& name : parameters) {
    derivatives.by.push_back({name, 1, next(), next()});
  }
}

void add_derivatives(const MassModel& model, const Arguments& arguments, double distance_ratio,
                     ConstValues x, ConstValues y, const Derivatives& derivatives) {
  require(x.size() == y.size() && derivatives.xx.size() == x.size(), "one slope for each ray");
  for (const Derivatives::ByParameter& by : derivatives.by) {
    require(arguments.contains(by.name), "a derivative by a parameter that has a value");
  }
  if (model.differentiate) {
    return model.differentiate(arguments, distance_ratio, x, y, derivatives);
  }
  add_derivatives_by_differences(model, arguments, distance_ratio, x, y, derivatives);
}

MassModel derived(std::string name, std::vector<ParameterSpec> parameters, const MassModel& base,
                  const Conversion& convert) {
  MassModel model{std::move(name), std::move(parameters),
                  [make = base.make, convert](const Arguments& arguments, double distance_ratio) {
                    return make(convert(arguments, distance_ratio), distance_ratio);
                  }};
  // The conversion is a few numbers, so its own derivative is left to differences.
  model.differentiate = [base, convert, specs = model.parameters](
                            const Arguments& arguments, double distance_ratio, ConstValues x,
                            ConstValues y, const Derivatives& derivatives) {
    Derivatives chained = derivatives;
    chained.by.clear();
    for (const Derivatives::ByParameter& by : derivatives.by) {
      const ParameterSpec& spec = *std::ranges::find(specs, by.name, &ParameterSpec::name);
      const double value = arguments.at(by.name);
      const double step = 1e-6 * std::max(1.0, std::abs(value));
      Arguments low = arguments;
      Arguments high = arguments;
      low[by.name] = std::max(value - step, spec.lowest);
      high[by.name] = std::min(value + step, spec.highest);
      const Arguments below = convert(low, distance_ratio);
      for (const auto& [moved, above] : convert(high, distance_ratio)) {
        if (const double change = above - below.at(moved); change != 0) {
          chained.by.push_back(
              {moved, by.factor * change / (high[by.name] - low[by.name]), by.x, by.y});
        }
      }
    }
    add_derivatives(base, convert(arguments, distance_ratio), distance_ratio, x, y, chained);
  };
  model.potential = [base, convert](const Arguments& arguments, double distance_ratio,
                                    ConstValues x, ConstValues y, Values potential) {
    add_potential(base, convert(arguments, distance_ratio), distance_ratio, x, y, potential);
  };
  return model;
}

}  // namespace lenstile

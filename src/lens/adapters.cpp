#include "lens/adapters.hpp"

#include <algorithm>
#include <memory>

#include "lens/potential.hpp"
#include "lens/slopes.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

std::pair<Vector, Vector> mapped(const Affine& map, ConstValues x, ConstValues y) {
  std::pair<Vector, Vector> to{x.size(), x.size()};
  for (std::size_t i = 0; i < x.size(); ++i) {
    const Point at = map({x[i], y[i]});
    to.first[i] = at.x;
    to.second[i] = at.y;
  }
  return to;
}

void add_turned(const Linear& turn, double factor, ConstValues x, ConstValues y, Values to_x,
                Values to_y) {
  for (std::size_t i = 0; i < x.size(); ++i) {
    const Point turned = turn({x[i], y[i]});
    to_x[i] += factor * turned.x;
    to_y[i] += factor * turned.y;
  }
}

}  // namespace

MassModel placed(MassModel model, const Affine& to_frame) {
  if (to_frame.is_identity()) {
    return model;
  }
  const auto own = std::make_shared<const MassModel>(model);
  const Linear turn = to_frame.linear;
  const Affine back = to_frame.inverse();
  model.make = [=](const Arguments& arguments, double distance_ratio) -> Deflector {
    return [turn, back, lens = own->make(arguments, distance_ratio)](
               ConstValues x, ConstValues y, Values alpha_x, Values alpha_y) {
      const auto [own_x, own_y] = mapped(back, x, y);
      Vector along_x(x.size());
      Vector along_y(x.size());
      lens(own_x, own_y, along_x, along_y);
      add_turned(turn, 1, along_x, along_y, alpha_x, alpha_y);
    };
  };
  model.differentiate = [=](const Arguments& arguments, double distance_ratio, ConstValues x,
                            ConstValues y, const Slopes& slopes) {
    std::vector<std::string> names(slopes.by.size());
    std::ranges::transform(slopes.by, names.begin(), &Slopes::ByParameter::name);
    const ScratchSlopes scratch(x.size(), names);
    const Slopes& found = scratch.slopes;
    const auto [own_x, own_y] = mapped(back, x, y);
    add_slopes(*own, arguments, distance_ratio, own_x, own_y, found);
    add_turned(turn, 1, found.alpha_x, found.alpha_y, slopes.alpha_x, slopes.alpha_y);
    for (std::size_t k = 0; k < names.size(); ++k) {
      const Slopes::ByParameter& by = slopes.by[k];
      add_turned(turn, by.factor, found.by[k].x, found.by[k].y, by.x, by.y);
    }
    for (std::size_t i = 0; i < x.size(); ++i) {
      const Linear hessian =
          turn * Linear{found.xx[i], found.xy[i], found.xy[i], found.yy[i]} * back.linear;
      slopes.xx[i] += hessian.xx;
      slopes.xy[i] += (hessian.xy + hessian.yx) / 2;
      slopes.yy[i] += hessian.yy;
    }
  };
  model.potential = [=](const Arguments& arguments, double distance_ratio, ConstValues x,
                        ConstValues y, Values potential) {
    const auto [own_x, own_y] = mapped(back, x, y);
    Vector found(x.size());
    add_potential(*own, arguments, distance_ratio, own_x, own_y, found);
    add_scaled(potential, std::abs(turn.determinant()), found);
  };
  return model;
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
                            ConstValues y, const Slopes& slopes) {
    Slopes chained = slopes;
    chained.by.clear();
    for (const Slopes::ByParameter& by : slopes.by) {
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
    add_slopes(base, convert(arguments, distance_ratio), distance_ratio, x, y, chained);
  };
  model.potential = [base, convert](const Arguments& arguments, double distance_ratio,
                                    ConstValues x, ConstValues y, Values potential) {
    add_potential(base, convert(arguments, distance_ratio), distance_ratio, x, y, potential);
  };
  return model;
}

}  // namespace lenstile

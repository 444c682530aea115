#include "lens/tabulated.hpp"

#include <array>
#include <memory>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "lens/derivatives.hpp"

namespace lenstile {
namespace {

/// The weights of values at n Chebyshev nodes in the polynomial through them, and in its
/// derivative.
template <std::size_t n>
struct ChebyshevTaps {
  static double node(std::size_t i) {
    return std::cos(std::numbers::pi * (static_cast<double>(i) + 0.5) / n);
  }

  explicit ChebyshevTaps(double place) {
    static const auto at_nodes = [] {
      std::array<std::array<double, n>, n> all{};
      for (std::size_t i = 0; i < n; ++i) {
        for (std::size_t k = 0; k < n; ++k) {
          all[k][i] =
              (k == 0 ? 1.0 : 2.0) / n * std::cos(static_cast<double>(k) * std::acos(node(i)));
        }
      }
      return all;
    }();
    const double t = std::clamp(place, -1.0, 1.0);
    std::array value{1.0, t};
    std::array derivative{0.0, 1.0};
    for (const std::array<double, n>& row : at_nodes) {
      for (std::size_t i = 0; i < n; ++i) {
        values[i] += row[i] * (value[0] + (place - t) * derivative[0]);
        derivatives[i] += row[i] * derivative[0];
      }
      derivative = {derivative[1], 2 * value[1] + 2 * t * derivative[1] - derivative[0]};
      value = {value[1], 2 * t * value[1] - value[0]};
    }
  }

  std::array<double, n> values{};
  std::array<double, n> derivatives{};
};

/// With `across` nodes on each side of a site's square. With one, the rays must be the sites.
template <std::size_t across>
class DeflectionTable {
 public:
  DeflectionTable(const MassModel& model, Arguments arguments, double distance_ratio,
                  TableAxis axis, std::vector<Point> sites, double reach)
      : amplitude_(model.amplitude),
        axis_(std::move(axis)),
        sites_(std::move(sites)),
        reach_(reach) {
    Vector x;
    Vector y;
    for (const Point site : sites_) {
      for (std::size_t k = 0; k < across * across; ++k) {
        x.push_back(site.x + reach * Across::node(k % across));
        y.push_back(site.y + reach * Across::node(k / across));
      }
    }
    arguments[amplitude_] = 1;
    for (std::size_t k = 0; k < (axis_.parameter.empty() ? 1 : depth); ++k) {
      if (!axis_.parameter.empty()) {
        arguments[axis_.parameter] =
            std::lerp(axis_.low, axis_.high, std::pow((1 + Along::node(k)) / 2, 2));
      }
      Vector alpha(2 * x.size());
      model.make(arguments, distance_ratio)(x, y, Values(alpha).first(x.size()),
                                            Values(alpha).last(x.size()));
      alphas_.append_column(alpha);
    }
  }

  void add_derivatives(const Arguments& arguments, ConstValues x, ConstValues y,
                       const Derivatives& derivatives) const {
    const double amplitude = arguments.at(amplitude_);
    const double strength = amplitude * amplitude;
    const auto [here, change] = sliced(arguments, !derivatives.by.empty());
    for (std::size_t ray = 0; ray < x.size(); ++ray) {
      const Point start{x[ray], y[ray]};
      const auto site = across == 1 ? sites_.begin() + static_cast<long>(ray)
                                    : std::ranges::min_element(sites_, {}, [&](Point other) {
                                        return square(other - start);
                                      });
      const Across along_x((start.x - site->x) / reach_);
      const Across along_y((start.y - site->y) / reach_);
      const auto sum = [first = (site - sites_.begin()) * across * across](
                           const Vector& table, const auto& by_x, const auto& by_y) {
        Point total;
        for (std::size_t j = 0; j < across; ++j) {
          Point row;
          for (std::size_t i = 0, k = first + j * across; i < across; ++i, ++k) {
            row = row + by_x[i] * Point{table[k], table[k + table.size() / 2]};
          }
          total = total + by_y[j] * row;
        }
        return total;
      };
      const Point alpha = sum(here, along_x.values, along_y.values);
      const Point by_x = strength / reach_ * sum(here, along_x.derivatives, along_y.values);
      const Point by_y = strength / reach_ * sum(here, along_x.values, along_y.derivatives);
      derivatives.alpha_x[ray] += strength * alpha.x;
      derivatives.alpha_y[ray] += strength * alpha.y;
      derivatives.xx[ray] += by_x.x;
      derivatives.xy[ray] += (by_x.y + by_y.x) / 2;
      derivatives.yy[ray] += by_y.y;
      for (const Derivatives::ByParameter& by : derivatives.by) {
        const Point derivative = by.name == amplitude_
                                     ? 2 * amplitude * alpha
                                     : strength * sum(change, along_x.values, along_y.values);
        by.x[ray] += by.factor * derivative.x;
        by.y[ray] += by.factor * derivative.y;
      }
    }
  }

 private:
  static constexpr std::size_t depth = 8;
  using Across = ChebyshevTaps<across>;
  using Along = ChebyshevTaps<depth>;

  /// The nodes' deflections at the parameter's value, and their derivative by it. The table is in
  /// the root of that value, since a radius matters most while it is small.
  std::pair<Vector, Vector> sliced(const Arguments& arguments, bool with_change) const {
    if (axis_.parameter.empty()) {
      return {alphas_.values, Vector(alphas_.rows)};
    }
    const double range = axis_.high - axis_.low;
    const double root =
        std::sqrt(std::max((arguments.at(axis_.parameter) - axis_.low) / range, 1e-4));
    const Along taps(2 * root - 1);
    Vector change = with_change ? combination(alphas_, taps.derivatives) : Vector();
    scale(change, 1 / (root * range));
    return {combination(alphas_, taps.values), std::move(change)};
  }

  std::string amplitude_;
  TableAxis axis_;
  std::vector<Point> sites_;
  double reach_;
  /// At unit amplitude: every x and then every y, in a column for each value of the parameter.
  Matrix alphas_;
};

}  // namespace

MassModel tabulated(MassModel model, Arguments arguments, double distance_ratio,
                    const TableAxis& axis, std::vector<Point> sites, double reach) {
  const auto read_from = [&]<std::size_t across>(double width) {
    model.differentiate =
        [table = std::make_shared<const DeflectionTable<across>>(
             model, std::move(arguments), distance_ratio, axis, std::move(sites), width)](
            const Arguments& now, double /*distance_ratio*/, ConstValues x, ConstValues y,
            const Derivatives& derivatives) { table->add_derivatives(now, x, y, derivatives); };
  };
  reach > 0 ? read_from.operator()<5>(reach) : read_from.operator()<1>(1);
  return model;
}

}  // namespace lenstile

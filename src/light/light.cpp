#include "lenstile/model/light.hpp"

#include <memory>
#include <utility>

#include "lenstile/core/vector_math.hpp"
#include "light/light_basis.hpp"
#include "light/profile_columns.hpp"

namespace lenstile {
namespace {

struct Places {
  Vector x;
  Vector y;

  Places(const Grid& grid, Rect rect) {
    for_each_pixel(rect, [&](int i, int j) {
      x.push_back(grid.x_of(i));
      y.push_back(grid.y_of(j));
    });
  }
};

/// A profile's coordinates at some points, with v stretched so that its contours are circles.
struct Offsets {
  Vector u;
  Vector v;

  Offsets(const Arguments& arguments, ConstValues x, ConstValues y) : u(x.size()), v(x.size()) {
    const Frame frame = Frame::of(arguments);
    const double root = std::sqrt(arguments.contains("q") ? arguments.at("q") : 1);
    for (std::size_t i = 0; i < x.size(); ++i) {
      u[i] = frame.u(x[i], y[i]) * root;
      v[i] = frame.v(x[i], y[i]) / root;
    }
  }
  Offsets(const Arguments& arguments, const Places& at) : Offsets(arguments, at.x, at.y) {}
  double square(std::size_t i) const { return u[i] * u[i] + v[i] * v[i]; }
};

template <class Brightness>
Matrix one_column(const Offsets& at, Brightness brightness) {
  Matrix column(at.u.size(), 1);
  for (std::size_t i = 0; i < at.u.size(); ++i) {
    column(i, 0) = brightness(at.u[i], at.v[i]);
  }
  return column;
}

enum class Pole { none, along, across, plus, cross };

/// It keeps its last Gaussian, which the next columns share.
class GaussianPoles {
 public:
  explicit GaussianPoles(Offsets at) : at_(std::move(at)), gaussian_(at_.u.size()) {}

  Vector column(double sigma, Pole pole) {
    const double precision = 1 / (sigma * sigma);
    if (std::exchange(sigma_, sigma) != sigma) {
      for (std::size_t i = 0; i < gaussian_.size(); ++i) {
        gaussian_[i] = -at_.square(i) * precision / 2;
      }
      vector_math::exp(gaussian_);
    }
    switch (pole) {
      case Pole::along:
        return shaped([&](double u, double) { return u / sigma; });
      case Pole::across:
        return shaped([&](double, double v) { return v / sigma; });
      case Pole::plus:
        return shaped([&](double u, double v) { return (u * u - v * v) * precision; });
      case Pole::cross:
        return shaped([&](double u, double v) { return u * v * precision; });
      default:
        return gaussian_;
    }
  }

 private:
  template <class Shape>
  Vector shaped(Shape shape) const {
    Vector values = gaussian_;
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] *= shape(at_.u[i], at_.v[i]);
    }
    return values;
  }

  Offsets at_;
  double sigma_ = 0;
  Vector gaussian_;
};

/// Gaussians of geometrically spaced widths. Dipoles and quadrupoles on some of them let the
/// centre, flattening and orientation drift with radius, as real galaxies' do.
Columns mge(const Arguments& arguments, Offsets at) {
  const int count = static_cast<int>(std::lround(arguments.at("gaussians")));
  std::vector<std::pair<double, Pole>> terms;
  for (int k = 0; k < count; ++k) {
    const double along = count > 1 ? k / (count - 1.0) : 0;
    const double sigma = arguments.at("sigma_min") *
                         std::pow(arguments.at("sigma_max") / arguments.at("sigma_min"), along);
    terms.emplace_back(sigma, Pole::none);
    if (arguments.at("dipoles") != 0 && k % 2 == 0 && along < 0.5) {
      terms.insert(terms.end(), {{sigma, Pole::along}, {sigma, Pole::across}});
    }
    if (arguments.at("quadrupoles") != 0 && k % 2 == 1) {
      terms.insert(terms.end(), {{sigma, Pole::plus}, {sigma, Pole::cross}});
    }
  }
  return {terms.size(),
          [terms, poles = std::make_shared<GaussianPoles>(std::move(at))](std::size_t k) {
            return poles->column(terms[k].first, terms[k].second);
          }};
}

/// One at r_eff. The series for b_n is that of Ciotti & Bertin (1999).
Vector sersic_at_centres(const Arguments& arguments, const Offsets& at) {
  const double n = arguments.at("n");
  const double b = 2 * n - 1.0 / 3 + 4 / (405 * n) + 46 / (25515 * n * n);
  const double precision = std::pow(arguments.at("r_eff"), -2);
  Vector values = one_column(at, [&](double u, double v) {
                    return (u * u + v * v) * precision + 1e-12;
                  }).values;
  vector_math::pow(values, 0.5 / n);
  for (double& value : values) {
    value = b * (1 - value);
  }
  vector_math::exp(values);
  return values;
}

Vector sersic(const Arguments& arguments, ConstValues x, ConstValues y, double spacing) {
  // The cusp is averaged over its pixels; an even count keeps the samples off a centred cusp.
  constexpr int samples = 12;
  const Vector shares(std::size_t{samples} * samples, 1.0 / (samples * samples));
  const Point centre{arguments.at("x"), arguments.at("y")};
  Vector values = sersic_at_centres(arguments, {arguments, x, y});
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (std::max(std::abs(x[i] - centre.x), std::abs(y[i] - centre.y)) < 5.499 * spacing) {
      const Grid fine{{samples, samples}, spacing / samples, {x[i], y[i]}};
      values[i] =
          dot(sersic_at_centres(arguments, {arguments, Places(fine, Rect::of(fine.size))}), shares);
    }
  }
  return values;
}

auto on_grids(std::string model) {
  return [name = std::move(model)](const Arguments& arguments, const Grid& grid, Rect rect) {
    const Places at(grid, rect);
    const Columns columns =
        columns_at(name, arguments, at.x, at.y, grid.pixel_scale).value_or(Columns());
    Matrix all(rect.count(), columns.count);
    for (std::size_t k = 0; k < columns.count; ++k) {
      std::ranges::copy(columns.column(k), all.column(k).begin());
    }
    return all;
  };
}

/// Bonnet's test pattern.
Matrix spiral(const Arguments& arguments, const Grid& grid, Rect rect) {
  return one_column(Offsets(arguments, Places(grid, rect)),
                    [s0 = arguments.at("s0"), core = arguments.at("core"),
                     tau = arguments.at("tau")](double u, double v) {
                      const double r2 = u * u + v * v;
                      return s0 / (core * core + r2) *
                             std::exp(-2 * std::pow(std::sin(std::atan2(v, u) - tau * r2), 2));
                    });
}

Matrix disks(const Arguments& arguments, const Grid& grid, Rect rect) {
  return one_column(
      Offsets(arguments, Places(grid, rect)),
      [radius = arguments.at("radius"), spacing = arguments.at("spacing")](double u, double v) {
        return std::hypot(std::remainder(u, spacing), std::remainder(v, spacing)) <= radius ? 1.0
                                                                                            : 0.0;
      });
}

ParameterSpec amplitude() { return {"amplitude", "", 1}; }

LightModel sersic_model() {
  return {"sersic",
          {parameter::x(),
           parameter::y(),
           parameter::q(),
           parameter::angle(),
           parameter::length("r_eff", 0.2, 1e-4),
           {"n", "", 1, 0.3, 10},
           amplitude()},
          on_grids("sersic")};
}

}  // namespace

std::optional<Columns> columns_at(const std::string& model, const Arguments& arguments,
                                  ConstValues x, ConstValues y, double spacing) {
  if (model == "mge") {
    return mge(arguments, {arguments, x, y});
  }
  if (model != "sersic" && model != "constant") {
    return std::nullopt;
  }
  return Columns{
      1, [values = model == "sersic" ? sersic(arguments, x, y, spacing)
                                     : Vector(x.size(), 1)](std::size_t) { return values; }};
}

const std::vector<LightModel>& light_models() {
  static const std::vector<LightModel> table{
      {"mge",
       {parameter::x(),
        parameter::y(),
        parameter::q(),
        parameter::angle(),
        {"gaussians", "count", 10, 1, 40},
        parameter::length("sigma_min", ParameterSpec::absent, 1e-6),
        parameter::length("sigma_max", ParameterSpec::absent, 1e-6),
        {"dipoles", "count", 1, 0, 1},
        {"quadrupoles", "count", 1, 0, 1}},
       on_grids("mge")},
      sersic_model(),
      {"constant", {amplitude()}, on_grids("constant")},
      smooth_light(),
      members_light({})};
  return table;
}

const std::vector<LightModel>& source_models() {
  static const std::vector<LightModel> table{
      {"spiral",
       {{"s0", "", 3.47},
        parameter::length("core", 0.12, 1e-6),
        {"tau", "1/arcsec^2", 8},
        parameter::angle()},
       spiral},
      {"disks",
       {parameter::length("radius", 0.268), parameter::length("spacing", 1, 1e-6), amplitude()},
       disks},
      sersic_model()};
  return table;
}

}  // namespace lenstile

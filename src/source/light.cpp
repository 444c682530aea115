#include "lenstile/model/light.hpp"

#include "lenstile/core/vector_math.hpp"
#include "source/light_basis.hpp"

namespace lenstile {
namespace {

/// A profile's coordinates at some points, with v stretched so that its contours are circles.
struct Offsets {
  Vector u;
  Vector v;

  Offsets(const Arguments& arguments, const Grid& grid, Rect rect) {
    const Frame frame = Frame::of(arguments);
    const double q = arguments.contains("q") ? arguments.at("q") : 1;
    const double root = std::sqrt(q);
    for_each_pixel(rect, [&](int i, int j) {
      u.push_back(frame.u(grid.x_of(i), grid.y_of(j)) * root);
      v.push_back(frame.v(grid.x_of(i), grid.y_of(j)) / root);
    });
  }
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

/// Gaussians of geometrically spaced widths. Dipoles and quadrupoles on some of them let the
/// centre, flattening and orientation drift with radius, as real galaxies' do.
Matrix mge(const Arguments& arguments, const Grid& grid, Rect rect) {
  const Offsets at(arguments, grid, rect);
  const int count = static_cast<int>(std::lround(arguments.at("gaussians")));
  Matrix columns(rect.count(), 0);
  Vector gaussian(rect.count());
  Vector shaped(rect.count());
  for (int k = 0; k < count; ++k) {
    const double along = count > 1 ? k / (count - 1.0) : 0;
    const double sigma = arguments.at("sigma_min") *
                         std::pow(arguments.at("sigma_max") / arguments.at("sigma_min"), along);
    const double precision = 1 / (sigma * sigma);
    for (std::size_t i = 0; i < gaussian.size(); ++i) {
      gaussian[i] = -at.square(i) * precision / 2;
    }
    vector_math::exp(gaussian);
    columns.append_column(gaussian);
    const auto add = [&](auto shape) {
      for (std::size_t i = 0; i < gaussian.size(); ++i) {
        shaped[i] = gaussian[i] * shape(at.u[i], at.v[i]);
      }
      columns.append_column(shaped);
    };
    if (arguments.at("dipoles") != 0 && k % 2 == 0 && along < 0.5) {
      add([&](double u, double) { return u / sigma; });
      add([&](double, double v) { return v / sigma; });
    }
    if (arguments.at("quadrupoles") != 0 && k % 2 == 1) {
      add([&](double u, double v) { return (u * u - v * v) * precision; });
      add([&](double u, double v) { return u * v * precision; });
    }
  }
  return columns;
}

/// One at r_eff. The series for b_n is that of Ciotti & Bertin (1999).
Matrix sersic_at_centres(const Arguments& arguments, const Grid& grid, Rect rect) {
  const double n = arguments.at("n");
  const double b = 2 * n - 1.0 / 3 + 4 / (405 * n) + 46 / (25515 * n * n);
  const double precision = std::pow(arguments.at("r_eff"), -2);
  Matrix column = one_column(Offsets(arguments, grid, rect), [&](double u, double v) {
    return (u * u + v * v) * precision + 1e-12;
  });
  vector_math::pow(column.values, 0.5 / n);
  for (double& value : column.values) {
    value = b * (1 - value);
  }
  vector_math::exp(column.values);
  return column;
}

Matrix sersic(const Arguments& arguments, const Grid& grid, Rect rect) {
  // The cusp is averaged over its pixels; an even count keeps the samples off a centred cusp.
  constexpr int samples = 12;
  Matrix column = sersic_at_centres(arguments, grid, rect);
  const auto nearest = [](double index) {
    return static_cast<int>(std::lround(std::clamp(index, -1e6, 1e6)));
  };
  const int i0 = nearest(grid.column_of(arguments.at("x")));
  const int j0 = nearest(grid.row_of(arguments.at("y")));
  for_each_pixel(intersection(rect, Rect{i0, j0, i0 + 1, j0 + 1}.grown(5, 5)), [&](int i, int j) {
    const Grid fine{{samples, samples}, grid.pixel_scale / samples, {grid.x_of(i), grid.y_of(j)}};
    const Vector values = sersic_at_centres(arguments, fine, Rect::of(fine.size)).values;
    column(rect.index(i, j), 0) = dot(values, Vector(values.size(), 1.0 / (samples * samples)));
  });
  return column;
}

Matrix constant(const Arguments& /*arguments*/, const Grid& /*grid*/, Rect rect) {
  Matrix column;
  column.append_column(Vector(rect.count(), 1));
  return column;
}

/// Bonnet's test pattern.
Matrix spiral(const Arguments& arguments, const Grid& grid, Rect rect) {
  return one_column(Offsets(arguments, grid, rect),
                    [s0 = arguments.at("s0"), core = arguments.at("core"),
                     tau = arguments.at("tau")](double u, double v) {
                      const double r2 = u * u + v * v;
                      return s0 / (core * core + r2) *
                             std::exp(-2 * std::pow(std::sin(std::atan2(v, u) - tau * r2), 2));
                    });
}

Matrix disks(const Arguments& arguments, const Grid& grid, Rect rect) {
  return one_column(
      Offsets(arguments, grid, rect),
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
          sersic};
}

}  // namespace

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
       mge},
      sersic_model(),
      {"constant", {amplitude()}, constant},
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

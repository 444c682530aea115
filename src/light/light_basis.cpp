#include "light/light_basis.hpp"

#include <numeric>

#include "lenstile/core/error.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

/// The most values that a basis may take up as a plain matrix: 800 MB.
constexpr double most_dense_values = 1e8;

LightModel from_basis(const std::string& name, std::vector<ParameterSpec> parameters,
                      const std::function<LightBasis(const Arguments&, const Grid&)>& local) {
  const auto render = [=](const Arguments& arguments, const Grid& grid, Rect rect) {
    const LightBasis basis = local(arguments, grid);
    if (static_cast<double>(basis.size * grid.size.count()) > most_dense_values) {
      refuse("light model ", name, ": its ", basis.size, " terms are too many for an image of ",
             grid.size, " unless each source is tied to its images with source.NAME.system");
    }
    const LightStamp stamp = basis.over(rect);
    Matrix columns(rect.count(), basis.size);
    for (std::size_t k = 0; k < stamp.ids.size(); ++k) {
      std::ranges::copy(stamp.columns.column(k), columns.column(stamp.ids[k]).begin());
    }
    return columns;
  };
  return {name, std::move(parameters), render, local};
}

double cubic_spline(double t) {
  t = std::abs(t);
  return t < 1 ? 1 - 1.5 * t * t + 0.75 * t * t * t : 0.25 * std::pow(std::max(2 - t, 0.0), 3);
}

LightBasis spline_lattice(const Arguments& arguments, const Grid& grid) {
  constexpr double fewest_pixels = 4;
  const double step = std::max(arguments.at("spacing") / grid.pixel_scale, fewest_pixels);
  // Node k lies at pixel (k − 1) · step.
  const auto node_below = [step](int pixel) { return static_cast<int>(std::floor(pixel / step)); };
  const Rect nodes{0, 0, node_below(grid.size.nx) + 4, node_below(grid.size.ny) + 4};
  const auto over = [=](Rect rect) {
    const Rect inside = Rect::of(grid.size);
    // The light goes on level beyond the edge, so that a flat sky stays flat when blurred.
    const auto column_at = [&](int x) { return std::clamp(x, 0, inside.x1 - 1); };
    const auto row_at = [&](int y) { return std::clamp(y, 0, inside.y1 - 1); };
    const Rect near{node_below(column_at(rect.x0)), node_below(row_at(rect.y0)),
                    node_below(column_at(rect.x1 - 1)) + 4, node_below(row_at(rect.y1 - 1)) + 4};
    LightStamp stamp{{}, Matrix(rect.count(), rect.empty() ? 0 : near.count())};
    Vector across(rect.width());
    for_each_pixel(rect.empty() ? Rect() : near, [&](int i, int j) {
      for (int x = rect.x0; x < rect.x1; ++x) {
        across[x - rect.x0] = cubic_spline(column_at(x) / step - i + 1);
      }
      const Values column = stamp.columns.column(stamp.ids.size());
      for (int y = rect.y0; y < rect.y1; ++y) {
        add_scaled(column.subspan(rect.index(rect.x0, y), across.size()),
                   cubic_spline(row_at(y) / step - j + 1), across);
      }
      stamp.ids.push_back(nodes.index(i, j));
    });
    return stamp;
  };
  return {nodes.count(), over};
}

/// One galaxy's Gaussians. Every other one has dipoles and quadrupoles, since a catalogue's centre
/// and shape are only rough, and a real galaxy's change with radius.
class GalaxyLight {
 public:
  GalaxyLight(const Member& member, double widest, double pixel, std::size_t first_id)
      : frame_{member.position.x, member.position.y, std::cos(radians(member.angle)),
               std::sin(radians(member.angle))},
        q_(std::sqrt((1 - member.ellipticity) / (1 + member.ellipticity))),
        pixel_variance_(pixel * pixel / 12),
        first_id_(first_id) {
    constexpr double narrowest = 0.35;
    constexpr double ratio = 1.8;
    for (double sigma = narrowest * pixel; sigmas_.empty() || sigmas_.back() < widest;
         sigma *= ratio) {
      sigmas_.push_back(sigma);
    }
  }

  std::size_t size() const { return sigmas_.size() + 4 * (sigmas_.size() / 2); }

  void add_to(LightStamp& stamp, const Grid& grid, Rect rect) const {
    // Where a Gaussian has fallen to 3e-4 of its peak.
    constexpr double reach = 4;
    const double distance =
        std::hypot(std::clamp(frame_.x, grid.x_of(rect.x0), grid.x_of(rect.x1)) - frame_.x,
                   std::clamp(frame_.y, grid.y_of(rect.y0), grid.y_of(rect.y1)) - frame_.y);
    std::size_t id = first_id_;
    for (std::size_t k = 0; k < sigmas_.size(); ++k) {
      const bool has_poles = k % 2 == 1;
      const double major = std::sqrt(sigmas_[k] * sigmas_[k] / q_ + pixel_variance_);
      const double minor = std::sqrt(sigmas_[k] * sigmas_[k] * q_ + pixel_variance_);
      if (distance < reach * major) {
        add_gaussian(stamp, grid, rect, {major, minor}, has_poles, id);
      }
      id += has_poles ? 5 : 1;
    }
  }

 private:
  /// It is lowered to meet zero at its reach, so that no step shows between stamps.
  void add_gaussian(LightStamp& stamp, const Grid& grid, Rect rect, Point axes, bool has_poles,
                    std::size_t id) const {
    Vector u;
    Vector v;
    Vector gaussian;
    for_each_pixel(rect, [&](int i, int j) {
      u.push_back(frame_.u(grid.x_of(i), grid.y_of(j)) / axes.x);
      v.push_back(frame_.v(grid.x_of(i), grid.y_of(j)) / axes.y);
      gaussian.push_back(std::max(-(u.back() * u.back() + v.back() * v.back()) / 2, -9.0));
    });
    vector_math::exp(gaussian);
    Vector column(gaussian.size());
    const auto add = [&](auto shape) {
      for (std::size_t i = 0; i < column.size(); ++i) {
        column[i] = std::max(gaussian[i] - std::exp(-8.0), 0.0) * shape(u[i], v[i]);
      }
      stamp.ids.push_back(id++);
      stamp.columns.append_column(column);
    };
    add([](double, double) { return 1.0; });
    if (has_poles) {
      add([](double a, double) { return a; });
      add([](double, double b) { return b; });
      add([](double a, double b) { return a * a - b * b; });
      add([](double a, double b) { return 2 * a * b; });
    }
  }

  Frame frame_;
  double q_;
  double pixel_variance_;
  std::size_t first_id_;
  Vector sigmas_;
};

/// A galaxy's widest Gaussian goes as the fourth root of its luminosity.
LightBasis galaxy_basis(const std::vector<Member>& members, const Arguments& arguments,
                        const Grid& grid) {
  std::vector<GalaxyLight> galaxies;
  std::size_t size = 0;
  for (const Member& member : members) {
    const double fainter =
        member.magnitude - std::ranges::min(members, {}, &Member::magnitude).magnitude;
    const double widest = arguments.at("sigma_max") * std::max(std::pow(10, -0.1 * fainter), 0.3);
    size += galaxies.emplace_back(member, widest, grid.pixel_scale, size).size();
  }
  return {size, [galaxies, grid](Rect rect) {
            LightStamp stamp{{}, Matrix(rect.count(), 0)};
            for (std::size_t k = 0; k < galaxies.size() && !rect.empty(); ++k) {
              galaxies[k].add_to(stamp, grid, rect);
            }
            return stamp;
          }};
}

}  // namespace

LightBasis basis_of(const LightModel& model, const Arguments& arguments, const Grid& grid) {
  if (model.local) {
    return model.local(arguments, grid);
  }
  std::vector<std::size_t> ids(model.render(arguments, grid, {0, 0, 1, 1}).columns);
  std::iota(ids.begin(), ids.end(), 0);
  return {ids.size(), [=](Rect rect) {
            return LightStamp{ids, model.render(arguments, grid, rect)};
          }};
}

LightModel smooth_light() {
  return from_basis("smooth", {parameter::length("spacing", 4, 1e-3)}, spline_lattice);
}

LightModel members_light(std::vector<Member> members) {
  return from_basis("members", {parameter::length("sigma_max", 2.5, 1e-3)},
                    [galaxies = std::move(members)](const Arguments& arguments, const Grid& grid) {
                      return galaxy_basis(galaxies, arguments, grid);
                    });
}

}  // namespace lenstile

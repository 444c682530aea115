#include "lenstile/search/domain.hpp"

#include <complex>
#include <numbers>

#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

constexpr double turn = 2 * std::numbers::pi;

/// (1 − q)/(1 + q), and its derivative along the axis. It is never quite zero, which has no angle.
std::pair<double, double> ellipticity_at(const EllipseAxes& ellipse, ConstValues point) {
  const double q = std::lerp(ellipse.low, ellipse.high, point[ellipse.ratio]);
  return {std::max((1 - q) / (1 + q), 1e-9),
          -2 * (ellipse.high - ellipse.low) / std::pow(1 + q, 2)};
}

}  // namespace

std::vector<std::size_t> Domain::free_axes() const {
  std::vector<std::size_t> free;
  for (std::size_t i = 0; i < size(); ++i) {
    if (!axes[i].frozen) {
      free.push_back(i);
    }
  }
  return free;
}

Domain Domain::only(const std::vector<bool>& free, ConstValues point) const {
  Domain part = *this;
  for (std::size_t i = 0; i < size(); ++i) {
    if (!free[i]) {
      part.axes[i] = {.mean = point[i], .frozen = true};
    }
  }
  std::erase_if(part.ellipses, [&](const EllipseAxes& ellipse) {
    return !free[ellipse.ratio] || !free[ellipse.angle];
  });
  return part;
}

Vector Domain::centre() const {
  Vector point(size());
  std::ranges::transform(axes, point.begin(), &Axis::mean);
  confine(point);
  return point;
}

void Domain::confine(Values point) const {
  for (std::size_t i = 0; i < size(); ++i) {
    const double inside =
        axes[i].periodic ? point[i] - std::floor(point[i]) : std::clamp(point[i], 0.0, 1.0);
    point[i] = axes[i].frozen ? axes[i].mean : inside;
  }
}

Vector Domain::advance(ConstValues point, ConstValues step, double length) const {
  Vector end(point.begin(), point.end());
  add_scaled(end, length, step);
  for (const EllipseAxes& ellipse : ellipses) {
    const auto [radius, slope] = ellipticity_at(ellipse, point);
    const std::complex vector(radius + slope * length * step[ellipse.ratio],
                              radius * turn * length * step[ellipse.angle]);
    const double q = (1 - std::abs(vector)) / (1 + std::abs(vector));
    end[ellipse.ratio] = (q - ellipse.low) / (ellipse.high - ellipse.low);
    end[ellipse.angle] = point[ellipse.angle] + std::arg(vector) / turn;
  }
  confine(end);
  return end;
}

Vector Domain::step_between(ConstValues from, ConstValues to) const {
  Vector step(size());
  for (std::size_t i = 0; i < size(); ++i) {
    step[i] = offset(i, from[i], to[i]);
  }
  for (const EllipseAxes& ellipse : ellipses) {
    const auto [radius, slope] = ellipticity_at(ellipse, from);
    const std::complex vector =
        std::polar(ellipticity_at(ellipse, to).first, turn * step[ellipse.angle]);
    step[ellipse.ratio] = (vector.real() - radius) / slope;
    step[ellipse.angle] = vector.imag() / (radius * turn);
  }
  return step;
}

bool Domain::is_open_above(std::size_t axis) const {
  return std::ranges::any_of(ellipses, [axis](const EllipseAxes& ellipse) {
    return ellipse.ratio == axis && ellipse.high == 1;
  });
}

double Domain::offset(std::size_t axis, double from, double to) const {
  const Axis& along = axes[axis];
  return along.periodic || along.period < 1 ? std::remainder(to - from, along.period) : to - from;
}

double Domain::distance(ConstValues a, ConstValues b) const {
  double largest = 0;
  for (const std::size_t i : free_axes()) {
    largest = std::max(largest, std::abs(offset(i, a[i], b[i])));
  }
  return largest;
}

double Domain::prior_cost(ConstValues point) const {
  double cost = 0;
  for (std::size_t i = 0; i < size(); ++i) {
    cost += std::pow(offset(i, axes[i].mean, point[i]) / axes[i].width, 2);
  }
  return cost;
}

Vector Domain::draw(const Random& random, std::uint64_t index) const {
  Vector point(size());
  // A frozen axis takes no draw, so that it does not change the search of the others.
  for (std::size_t k = 0; const std::size_t i : free_axes()) {
    point[i] = std::isinf(axes[i].width) ? random.uniform(index, k)
                                         : axes[i].mean + axes[i].width * random.normal(index, k);
    ++k;
  }
  confine(point);
  return point;
}

}  // namespace lenstile

#include "lenstile/search/domain.hpp"

namespace lenstile {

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

double Domain::offset(std::size_t axis, double from, double to) const {
  return axes[axis].periodic ? std::remainder(to - from, 1.0) : to - from;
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
  for (std::size_t i = 0; i < size(); ++i) {
    point[i] = std::isinf(axes[i].width) ? random.uniform(index, i)
                                         : axes[i].mean + axes[i].width * random.normal(index, i);
  }
  confine(point);
  return point;
}

}  // namespace lenstile

#include "light/photometry.hpp"

#include "core/points.hpp"

namespace lenstile {

Photometry::Photometry(const Brightness& brightness, Point start, double finest, double reach)
    : centroid_(start), radii_{0} {
  constexpr int spokes = 128;
  constexpr double widening = 1.05;
  while (radii_.back() < reach) {
    radii_.push_back(std::max(radii_.back() + finest, radii_.back() * widening));
  }
  std::vector<Point> offsets;
  Vector areas;
  for (std::size_t ring = 1; ring < radii_.size(); ++ring) {
    const double inner = radii_[ring - 1];
    const double outer = radii_[ring];
    for (int k = 0; k < spokes; ++k) {
      const double angle = radians(360.0 * (k + 0.5 * static_cast<double>(ring % 2)) / spokes);
      offsets.push_back((inner + outer) / 2 * Point{std::cos(angle), std::sin(angle)});
      areas.push_back(std::numbers::pi * (outer * outer - inner * inner) / spokes);
    }
  }
  std::vector<Point> places(offsets.size());
  for (int pass = 0; pass < 2; ++pass) {
    std::ranges::transform(offsets, places.begin(), [&](Point by) { return centroid_ + by; });
    const Vector values = brightness(places);
    enclosed_.assign(radii_.size(), 0);
    Point moment;
    for (std::size_t i = 0; i < values.size(); ++i) {
      const std::size_t ring = i / spokes + 1;
      enclosed_[ring] =
          (i % spokes == 0 ? enclosed_[ring - 1] : enclosed_[ring]) + values[i] * areas[i];
      moment = moment + values[i] * areas[i] * offsets[i];
    }
    centroid_ = pass == 0 && flux() > 0 ? centroid_ + (1 / flux()) * moment : centroid_;
  }
}

double Photometry::radius_holding(double share) const {
  std::size_t ring = 1;
  while (ring + 1 < radii_.size() && enclosed_[ring] < share * flux()) {
    ++ring;
  }
  const double added = enclosed_[ring] - enclosed_[ring - 1];
  return std::lerp(radii_[ring - 1], radii_[ring],
                   added > 0 ? (share * flux() - enclosed_[ring - 1]) / added : 1);
}

}  // namespace lenstile

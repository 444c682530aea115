#include "light/psf_correction.hpp"

#include "core/pieces.hpp"
#include "core/points.hpp"

namespace lenstile {

double Bump::at(Point offset) const {
  const double far = square(offset - node) / (width * width);
  return far < 25 ? height * std::exp(-far / 2) : 0;
}

std::vector<Bump> bumps_within(double reach, double finest, double most) {
  constexpr double overlap = 0.6;
  for (double growth = 0.15;; growth *= 1.05) {
    std::vector<Bump> bumps{{{}, overlap * finest, 1}};
    double radius = finest;
    for (int ring = 1; radius < reach; ++ring) {
      const double spacing = std::max(finest, growth * radius);
      const int count = static_cast<int>(std::ceil(2 * std::numbers::pi * radius / spacing - 0.5));
      for (int k = 0; k < count; ++k) {
        const double angle = radians(360 * (k + 0.5 * ring) / count);
        bumps.push_back({radius * Point{std::cos(angle), std::sin(angle)}, overlap * spacing, 1});
      }
      radius += spacing;
    }
    if (static_cast<double>(bumps.size()) <= most || growth > 1) {
      return bumps;
    }
  }
}

Vector PsfCorrection::numbers() const {
  Vector all{lost_flux, shift.x, shift.y};
  for (const auto& [node, width, height] : bumps) {
    all.insert(all.end(), {node.x, node.y, width, height});
  }
  return all;
}

PsfCorrection PsfCorrection::of(Vector numbers) {
  Pieces pieces(std::move(numbers));
  const Vector head = pieces.take(3);
  PsfCorrection made{head[0], {head[1], head[2]}};
  while (!pieces.is_spent()) {
    const Vector own = pieces.take(4);
    made.bumps.push_back({{own[0], own[1]}, own[2], own[3]});
  }
  return made;
}

Exposure with_corrected_psf(Exposure exposure, const PsfCorrection& correction) {
  if (correction.bumps.empty()) {
    return exposure;
  }
  const auto corrected = [given = exposure.psf, shifted = exposure.shifted_psf,
                          correction](Point offset) {
    PsfField field = shifted ? shifted(offset + correction.shift) : given;
    const Rect all = Rect::of(field.kernel);
    const Point star = Point{std::floor(all.x1 / 2.0), std::floor(all.y1 / 2.0)} + offset;
    Image added(field.kernel);
    for (const Bump& bump : correction.bumps) {
      const int reach = static_cast<int>(5 * bump.width) + 2;
      const Rect near = Rect{0, 0, 1, 1}.shifted(static_cast<int>(star.x + bump.node.x),
                                                 static_cast<int>(star.y + bump.node.y));
      for_each_pixel(intersection(near.grown(reach, reach), all), [&](int x, int y) {
        added(x, y) += bump.at(Point{1.0 * x, 1.0 * y} - star);
      });
    }
    field.at = [at = field.at, added, kept = 1 - correction.lost_flux](int column, int row) {
      Image psf = at(column, row);
      scale_and_add(psf.values, kept, added.values);
      return normalised(std::move(psf));
    };
    return field;
  };
  exposure.psf = corrected({});
  if (exposure.shifted_psf) {
    exposure.shifted_psf = corrected;
  }
  return exposure;
}

}  // namespace lenstile

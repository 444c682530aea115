#include "likelihood/arcs/sheet.hpp"

#include "likelihood/exposures.hpp"

namespace lenstile {

Sheet::Sheet(const Scene& scene, std::size_t band) : exposures_(exposures_of(scene, band)) {}

double Sheet::pixel_scale() const {
  double finest = HUGE_VAL;
  for (const Exposure& exposure : exposures_) {
    finest = std::min(finest, exposure.observation.grid.pixel_scale);
  }
  return finest;
}

void Sheet::add_ray(Bundle& rays, double column, double row) const {
  const Exposure& exposure = exposure_at(column);
  const Grid& grid = exposure.observation.grid;
  rays.add(exposure.to_frame({grid.x_of(column - origin(image_at(column))), grid.y_of(row)}), {},
           exposure.number);
}

std::vector<PixelIndex> Sheet::pixels_at(Point place) const {
  std::vector<PixelIndex> pixels;
  for (std::size_t k = 0; k < exposures_.size(); ++k) {
    const Grid& grid = exposures_[k].observation.grid;
    if (distance_from(exposures_[k], place) < 2 * grid.pixel_scale) {
      const Point at = exposures_[k].to_grid(place);
      pixels.push_back({origin(k) + static_cast<int>(std::lround(grid.column_of(at.x))),
                        static_cast<int>(std::lround(grid.row_of(at.y)))});
    }
  }
  return pixels;
}

}  // namespace lenstile

#include "fit/imaging/paint_field.hpp"

#include "fit/image_results.hpp"

namespace lenstile {

Vector paint_field(const Cutout& cutout, const Exposure& exposure, const FieldValues& values,
                   Reconstruction& image) {
  constexpr std::size_t each = 8;
  Vector all;
  for (const Cutout::Part& part : cutout.parts()) {
    for (std::size_t i = part.first_pixel; const auto [x, y] : part.blur.outputs()) {
      if (part.exposure.number == exposure.number) {
        all.insert(all.end(),
                   {1.0 * x, 1.0 * y, cutout.data()[i], cutout.weights()[i], values.residual[i],
                    values.light[i], values.arcs[i], values.points[i]});
      }
      ++i;
    }
  }
  all = cutout.comm().concatenate(all);
  image.data = image.weight = image.residual = image.light = image.model =
      own_part(cutout.comm(), exposure.observation.grid.size);
  const bool has_points = cutout.scene().points != nullptr;
  image.points = has_points ? image.data : Patch();
  const Rect own = image.data.rect;
  Vector figures(2);
  for (ConstValues pixel = all; !pixel.empty(); pixel = pixel.subspan(each)) {
    add_scaled(figures, 1, std::array{pixel[4] * pixel[4], 1.0});
    if (const auto x = static_cast<int>(pixel[0]), y = static_cast<int>(pixel[1]);
        own.contains(x, y)) {
      const std::size_t k = own.index(x, y);
      image.data.values[k] = pixel[2];
      image.weight.values[k] = pixel[3];
      image.residual.values[k] = pixel[4];
      image.light.values[k] = pixel[5];
      image.model.values[k] = pixel[5] + pixel[6] + pixel[7];
      if (has_points) {
        image.points.values[k] = pixel[7];
      }
    }
  }
  return figures;
}

}  // namespace lenstile

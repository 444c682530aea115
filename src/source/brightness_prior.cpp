#include "source/brightness_prior.hpp"

#include "core/tuning.hpp"

namespace lenstile {
namespace {

Image gaussian_smoothed(Image image, double sigma) {
  const int reach = static_cast<int>(std::ceil(2.5 * sigma));
  Vector taps;
  double total = 0;
  for (int k = -reach; k <= reach; ++k) {
    total += taps.emplace_back(std::exp(-k * k / (2 * sigma * sigma)));
  }
  for (int pass = 0; pass < 2; ++pass) {
    Image turned({image.size.ny, image.size.nx});
    for_each_pixel(Rect::of(image.size), [&](int x, int y) {
      for (int k = std::max(-reach, -x); k <= std::min(reach, image.size.nx - 1 - x); ++k) {
        turned(y, x) += taps[k + reach] / total * image(x + k, y);
      }
    });
    image = std::move(turned);
  }
  return image;
}

}  // namespace

void BrightnessPrior::follow(Image source, const Grid& grid, double floor) {
  source_ = std::move(source);
  grid_ = grid;
  floor_ = floor;
}

double BrightnessPrior::contrast(std::size_t level) const {
  return level < contrasts_.size() ? contrasts_[level] : tuning.arcs.first_contrast;
}

Vector BrightnessPrior::variances(const Pyramid& pyramid) const {
  std::vector<Image> brightness;
  for (std::size_t level = 0; level < pyramid.levels(); ++level) {
    const double width = std::max(pyramid.spacing(level) / 2, tuning.arcs.least_smoothing * pixel_);
    brightness.push_back(
        source_.values.empty() ? Image() : gaussian_smoothed(source_, width / grid_.pixel_scale));
  }
  Vector variances;
  for (const auto& [level, at] : pyramid.nodes()) {
    const double here =
        brightness[level].value_or_zero(static_cast<int>(std::lround(grid_.column_of(at.x))),
                                        static_cast<int>(std::lround(grid_.row_of(at.y))));
    variances.push_back(std::pow(contrast(level) * (std::abs(here) + floor_), 2));
  }
  return variances;
}

/// One node's worth of the present contrast is counted too, which holds a level that the data
/// barely measure.
void BrightnessPrior::weigh(const Pyramid& pyramid, ConstValues coefficients,
                            ConstValues measured) {
  const Vector prior = variances(pyramid);
  Vector power(pyramid.levels(), 1);
  Vector count(pyramid.levels(), 1);
  for (std::size_t i = 0; i < prior.size(); ++i) {
    power[pyramid.nodes()[i].level] += coefficients[i] * coefficients[i] / prior[i];
    count[pyramid.nodes()[i].level] += measured[i];
  }
  contrasts_.resize(std::max(contrasts_.size(), pyramid.levels()), tuning.arcs.first_contrast);
  for (std::size_t level = 0; level < pyramid.levels(); ++level) {
    contrasts_[level] = std::clamp(contrasts_[level] * std::sqrt(power[level] / count[level]),
                                   tuning.arcs.least_contrast, tuning.arcs.most_contrast);
  }
}

}  // namespace lenstile

#include "blur/spectral_cells.hpp"

#include <cmath>
#include <map>

#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// A pair of transforms takes as long as this many direct products.
double transform_cost(double pixels) { return 16 * pixels * std::log2(pixels); }

/// FFTW's unmeasured plans are good only for lengths that are mostly a power of two.
int quick_length(int least) {
  int step = 2;
  while (7 * step < least) {
    step *= 2;
  }
  return (least + step - 1) / step * step;
}

LENSTILE_KERNEL void multiply_spectra(double* values, const double* factors, double sign,
                                      std::size_t count) {
  for (std::size_t i = 0; i < count; i += 2) {
    const double real = values[i];
    const double imaginary = values[i + 1];
    values[i] = real * factors[i] - sign * imaginary * factors[i + 1];
    values[i + 1] = imaginary * factors[i] + sign * real * factors[i + 1];
  }
}

}  // namespace

SpectralCells::SpectralCells(const SparseBlur::Layout& layout, Rect box)
    : box_(box), is_taken_(layout.cells.size()) {
  std::map<Vector, std::vector<std::size_t>> by_kernel;
  for (std::size_t k = 0; k < layout.cells.size(); ++k) {
    by_kernel[layout.cells[k].kernel.values].push_back(k);
  }
  std::map<std::pair<int, int>, std::shared_ptr<const ImageTransform>> transforms;
  for (const auto& [values, members] : by_kernel) {
    Rect footprint;
    double products = 0;
    for (const std::size_t k : members) {
      const SparseBlur::Cell& cell = layout.cells[k];
      footprint = hull(footprint, cell.footprint);
      products += cell.products();
    }
    const Size size{quick_length(footprint.width()), quick_length(footprint.height())};
    const auto pixels = static_cast<double>(size.count());
    if (products < transform_cost(pixels)) {
      continue;
    }
    auto& transform = transforms[{size.nx, size.ny}];
    transform = transform ? transform : std::make_shared<ImageTransform>(size);
    const Rect frame = Rect::of(size);
    Group& group = groups_.emplace_back(
        Group{footprint, frame, transform, Aligned<double>(Size{size.nx + 2, size.ny}.count())});
    const Image& kernel = layout.cells[members.front()].kernel;
    Aligned<double> padded(frame.count());
    for_each_pixel(Rect::of(kernel.size),
                   [&](int x, int y) { padded[frame.index(x, y)] = kernel(x, y) / pixels; });
    transform->forward(padded.data(), group.spectrum.data());
    for (const std::size_t k : members) {
      const SparseBlur::Cell& cell = layout.cells[k];
      const Rect own = cell.footprint.shifted(-footprint.x0, -footprint.y0);
      for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
        group.outputs.emplace_back(cell.first + i,
                                   frame.index(own.x0 + cell.outputs[i] % SparseBlur::side,
                                               own.y0 + cell.outputs[i] / SparseBlur::side));
      }
      is_taken_[k] = true;
    }
  }
}

void SpectralCells::Group::filter(Aligned<double>& image, bool correlates) const {
  tally_products(transform_cost(static_cast<double>(frame.count())));
  Aligned<double> product(spectrum.size());
  transform->forward(image.data(), product.data());
  vectorised([&] {
    multiply_spectra(product.data(), spectrum.data(), correlates ? -1 : 1, product.size());
  });
  transform->inverse(product.data(), image.data());
}

void SpectralCells::add_blurred(ConstValues sky, Values outputs) const {
  for (const Group& group : groups_) {
    const Rect read = group.footprint;
    Aligned<double> image(group.frame.count());
    double squares = 0;
    for (int y = read.y0; y < read.y1; ++y) {
      const ConstValues row = sky.subspan(box_.index(read.x0, y), read.width());
      std::ranges::copy(row, &image[group.frame.index(0, y - read.y0)]);
      squares += dot(row, row);
    }
    if (squares == 0) {
      continue;
    }
    group.filter(image, true);
    // Light that reaches no output must leave nothing there, or a fit would scale its rounding up.
    const double rounding = 1e-15 * std::sqrt(squares);
    for (const auto& [output, place] : group.outputs) {
      outputs[output] += std::abs(image[place]) < rounding ? 0 : image[place];
    }
  }
}

void SpectralCells::add_spread(ConstValues outputs, Values sky) const {
  for (const Group& group : groups_) {
    Aligned<double> image(group.frame.count());
    for (const auto& [output, place] : group.outputs) {
      image[place] = outputs[output];
    }
    group.filter(image, false);
    const Rect read = group.footprint;
    for (int y = read.y0; y < read.y1; ++y) {
      add_scaled(sky.subspan(box_.index(read.x0, y), read.width()), 1,
                 ConstValues(&image[group.frame.index(0, y - read.y0)], read.width()));
    }
  }
}

}  // namespace lenstile

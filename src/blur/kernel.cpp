#include "blur/kernel.hpp"

#include <array>
#include <cmath>

namespace lenstile {
namespace {

double absolute_sum(ConstValues values) {
  double sum = 0;
  for (const double value : values) {
    sum += std::abs(value);
  }
  return sum;
}

Image taps_over(const Kernel& kernel, Rect offsets) {
  return kernel.taps.crop(offsets.shifted(-kernel.reach.x0, -kernel.reach.y0));
}

}  // namespace

Kernel Kernel::of(Image psf) {
  std::ranges::reverse(psf.values);
  return {reach_of(psf.size), std::move(psf)};
}

double trim(Kernel& kernel, double tolerance) {
  const auto flux_in = [&](Rect edge) {
    double sum = 0;
    for_each_pixel(
        edge, [&](int x, int y) { sum += std::abs(kernel.taps.values[kernel.reach.index(x, y)]); });
    return sum;
  };
  Rect kept = kernel.reach;
  double lost = 0;
  while (true) {
    const auto [x0, y0, x1, y1] = kept;
    const std::array<Rect, 4> smaller{
        {{x0 + 1, y0, x1, y1}, {x0, y0, x1 - 1, y1}, {x0, y0 + 1, x1, y1}, {x0, y0, x1, y1 - 1}}};
    const std::array<double, 4> losses{flux_in({x0, y0, x0 + 1, y1}), flux_in({x1 - 1, y0, x1, y1}),
                                       flux_in({x0, y0, x1, y0 + 1}),
                                       flux_in({x0, y1 - 1, x1, y1})};
    const auto side = std::ranges::min_element(losses) - losses.begin();
    if (lost + losses[side] > tolerance || smaller[side].empty()) {
      break;
    }
    lost += losses[side];
    kept = smaller[side];
  }
  kernel = {kept, taps_over(kernel, kept)};
  return lost;
}

Basis low_rank_basis(const std::vector<SharedKernel>& kernels, double tolerance) {
  const std::size_t count = kernels.size();
  Rect reach;
  for (const SharedKernel& kernel : kernels) {
    reach = hull(reach, kernel->reach);
  }
  Matrix left_over;
  for (const SharedKernel& kernel : kernels) {
    left_over.append_column(taps_over(*kernel, reach).values);
  }

  const Eigensystem modes = symmetric_eigensystem(gram(left_over));
  Basis basis;
  for (std::size_t mode = count - 1; mode > 0; --mode) {
    const ConstValues coefficients = modes.vectors.column(mode);
    Kernel vector{reach, Image(reach.size())};
    add_product(vector.taps.values, 1, left_over, coefficients);
    basis.error = 0;
    for (std::size_t i = 0; i < count; ++i) {
      add_scaled(left_over.column(i), -coefficients[i], vector.taps.values);
      basis.error = std::max(basis.error, absolute_sum(left_over.column(i)));
    }
    basis.kernels.push_back(std::make_shared<const Kernel>(std::move(vector)));
    basis.coefficients.append_column(coefficients);
    if (basis.error <= tolerance) {
      return basis;
    }
  }
  basis = {kernels, Matrix(count, count), 0};
  for (std::size_t i = 0; i < count; ++i) {
    basis.coefficients(i, i) = 1;
  }
  return basis;
}

}  // namespace lenstile

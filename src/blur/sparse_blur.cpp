#include "blur/sparse_blur.hpp"

#include <array>
#include <map>

#include "blur/correlate.hpp"
#include "core/require.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

constexpr int cell_side = SparseBlur::side;

/// A kernel as `correlate_columns` takes it, turned about if need be. It lasts until the next call.
const double* padded_taps(const Image& kernel, bool turned) {
  thread_local Vector taps;
  const std::ptrdiff_t margin = static_cast<std::ptrdiff_t>(rows_at_once - 1) * kernel.size.nx;
  taps.assign(kernel.values.size() + 2 * margin, 0);
  if (turned) {
    std::ranges::reverse_copy(kernel.values, taps.begin() + margin);
  } else {
    std::ranges::copy(kernel.values, taps.begin() + margin);
  }
  return taps.data();
}

/// The tile of a pixel along one axis, and the first pixel of its cell.
std::pair<int, int> tile_and_cell(int pixel, int pixels, int tiles, Interpolation interpolation) {
  if (interpolation == Interpolation::bilinear) {
    return {0, pixel / cell_side * cell_side};
  }
  const auto tile_of = [&](int at) { return static_cast<int>((at + 0.5) * tiles / pixels); };
  const int tile = tile_of(pixel);
  int start = std::max(0, static_cast<int>(1.0 * tile * pixels / tiles) - 1);
  while (tile_of(start) < tile) {
    ++start;
  }
  return {tile, start + (pixel - start) / cell_side * cell_side};
}

}  // namespace

SparseBlur::Layout SparseBlur::lay_out(const PsfField& psf, Size image, Interpolation interpolation,
                                       std::span<const PixelIndex> wanted) {
  std::map<std::array<int, 4>, std::vector<PixelIndex>> by_cell;
  for (const PixelIndex pixel : wanted) {
    require(Rect::of(image).contains(pixel.x, pixel.y), "wanted pixels within the image");
    const auto [column, x0] = tile_and_cell(pixel.x, image.nx, psf.tiles.nx, interpolation);
    const auto [row, y0] = tile_and_cell(pixel.y, image.ny, psf.tiles.ny, interpolation);
    by_cell[{y0, x0, row, column}].push_back(pixel);
  }
  std::map<std::pair<int, int>, Image> kernels;
  const auto kernel_of = [&](int column, int row) {
    if (!kernels.contains({column, row})) {
      kernels[{column, row}] = psf.at(column, row);
    }
    return kernels.at({column, row});
  };
  Layout made;
  for (const auto& [key, pixels] : by_cell) {
    const auto [y0, x0, row, column] = key;
    const auto [lowest, highest] = std::ranges::minmax(pixels, {}, &PixelIndex::y);
    const Rect area{x0, lowest.y, x0 + side, highest.y + 1};
    const auto [nx, ny] = psf.kernel;
    Cell& cell = made.cells.emplace_back(Cell{
        area,
        {area.x0 - (nx - 1) / 2, area.y0 - (ny - 1) / 2, area.x1 + nx / 2, area.y1 + ny / 2},
        interpolation == Interpolation::nearest
            ? kernel_of(column, row)
            : blend(kernel_of,
                    bracket((x0 + side / 2.0) * psf.tiles.nx / image.nx - 0.5, psf.tiles.nx),
                    bracket((y0 + side / 2.0) * psf.tiles.ny / image.ny - 0.5, psf.tiles.ny))});
    std::ranges::reverse(cell.kernel.values);
    cell.first = made.outputs.size();
    cell.width = std::ranges::max(pixels, {}, &PixelIndex::x).x + 1 - area.x0;
    for (const PixelIndex pixel : pixels) {
      cell.outputs.push_back(static_cast<std::uint16_t>(area.index(pixel.x, pixel.y)));
      made.outputs.push_back(pixel);
    }
  }
  return made;
}

void tally_products(double products) { tally(Tally::blur_work, products / 10); }

void SparseBlur::apply(const Cell& cell, const double* footprint, int stride, Values blurred) {
  tally_products(cell.products());
  std::array<double, std::size_t{side} * side> area;
  const double* taps = padded_taps(cell.kernel, false);
  correlate_columns(taps, cell.kernel.size, footprint, stride, Rect::of(cell.footprint.size()),
                    area.data(), side, {cell.width, cell.area.height()});
  std::ranges::transform(cell.outputs, blurred.begin(), [&](std::size_t at) { return area[at]; });
}

void SparseBlur::add_spread(const Cell& cell, ConstValues blurred, double* footprint, int stride) {
  tally_products(cell.products());
  const Size kernel = cell.kernel.size;
  const double* taps = padded_taps(cell.kernel, true);
  // The outputs' rows, with the zeros beside them that a run of columns may read.
  constexpr std::ptrdiff_t width = 3 * cell_side;
  std::array<double, width * cell_side> rows{};
  for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
    rows[cell.outputs[i] / side * width + side + cell.outputs[i] % side] = blurred[i];
  }
  const Rect lit = Rect{0, 0, cell.width, cell.area.height()}.shifted(kernel.nx - 1, kernel.ny - 1);
  const int height = cell.footprint.height();
  const int columns = cell.width + kernel.nx - 1;
  thread_local Vector strip;
  strip.resize(static_cast<std::size_t>(height + rows_at_once) * side);
  for (int x = 0; x < columns; x += side) {
    const int count = std::min(side, columns - x);
    correlate_columns(taps, kernel, rows.data() + side, width, lit.shifted(-x, 0), strip.data(),
                      side, {count, height});
    for_each_pixel({0, 0, count, height}, [&](int i, int j) {
      footprint[static_cast<std::ptrdiff_t>(j) * stride + x + i] += strip[j * side + i];
    });
  }
}

double binned_power(std::span<const SparseBlur::Cell> cells, ConstValues outputs) {
  constexpr int bin = 4;
  double power = 0;
  for (const SparseBlur::Cell& cell : cells) {
    Image sums({cell_side / bin, cell_side / bin});
    for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
      sums(cell.outputs[i] % cell_side / bin, cell.outputs[i] / cell_side / bin) +=
          outputs[cell.first + i];
    }
    power += dot(sums.values, sums.values);
  }
  return power;
}

/// A pixel adds a variance of 1/12 along each axis, which is 1/24 of the second difference.
PsfField without_pixel(const PsfField& psf) {
  const auto at = [psf](int column, int row) {
    Image kernel = psf.at(column, row);
    for (const auto& [dx, dy] : {std::pair{1, 0}, {0, 1}}) {
      const Image wide = kernel;
      const Rect all = Rect::of(wide.size);
      for_each_pixel({0, 0, all.x1 - dx, all.y1 - dy}, [&, i = dx, j = dy](int x, int y) {
        const double flow = (wide(x + i, y + j) - wide(x, y)) / 24;
        kernel(x, y) -= flow;
        kernel(x + i, y + j) += flow;
      });
    }
    return kernel;
  };
  return {psf.kernel, psf.tiles, at};
}

}  // namespace lenstile

#include "blur/sparse_blur.hpp"

#include <array>
#include <map>
#include <unordered_map>

#include "core/require.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

constexpr int cell_side = SparseBlur::side;
using Quad [[gnu::vector_size(32), gnu::aligned(8), gnu::may_alias]] = double;

/// 4 × `quads` columns of out(x, y) = Σ kernel(i, j) in(x + i, y + j), over the part of the kernel
/// that meets the `lit` part of `in`. Several rows at a time give the multiplier enough to do.
template <int quads = cell_side / 4>
LENSTILE_KERNEL void correlate_columns(const Image& kernel, const double* in, int in_stride,
                                       Rect lit, double* out, int out_stride, int rows) {
  constexpr int at_once = std::max(5 - quads, 2);
  const int left = std::max(0, lit.x0 - 4 * quads + 1);
  const int right = std::min(kernel.size.nx, lit.x1);
  for (int y = 0; y < rows; y += at_once) {
    std::array<std::ptrdiff_t, at_once> own;
    for (int r = 0; r < at_once; ++r) {
      own[r] = std::min(y + r, rows - 1);
    }
    Quad sums[at_once][quads] = {};
    for (int j = std::max(0, lit.y0 - static_cast<int>(own.back()));
         j < std::min(kernel.size.ny, lit.y1 - y); ++j) {
      const double* weights = &kernel.values[static_cast<std::size_t>(j) * kernel.size.nx];
      for (int i = left; i < right; ++i) {
        for (int r = 0; r < at_once; ++r) {
          for (int k = 0; k < quads; ++k) {
            sums[r][k] +=
                weights[i] * reinterpret_cast<const Quad*>(in + (own[r] + j) * in_stride + i)[k];
          }
        }
      }
    }
    for (int r = 0; r < at_once; ++r) {
      for (int k = 0; k < quads; ++k) {
        reinterpret_cast<Quad*>(out + own[r] * out_stride)[k] = sums[r][k];
      }
    }
  }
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

SparseBlur::SparseBlur(const PsfField& psf, Size image, Interpolation interpolation,
                       std::span<const PixelIndex> wanted) {
  Layout layout = lay_out(psf, image, interpolation, wanted);
  cells_ = std::move(layout.cells);
  outputs_ = std::move(layout.outputs);
  std::unordered_map<std::int64_t, std::uint32_t> places;
  for (Cell& cell : cells_) {
    for_each_pixel(cell.footprint, [&](int x, int y) {
      const auto [place, is_new] =
          places.try_emplace((std::int64_t{1} << 32) * y + x, inputs_.size());
      if (is_new) {
        inputs_.push_back({x, y});
      }
      cell.inputs.push_back(place->second);
    });
  }
}

void SparseBlur::append(SparseBlur other, int shift) {
  for (Cell& cell : other.cells_) {
    cell.area = cell.area.shifted(shift, 0);
    cell.footprint = cell.footprint.shifted(shift, 0);
    cell.first += outputs_.size();
    for (std::uint32_t& input : cell.inputs) {
      input += static_cast<std::uint32_t>(inputs_.size());
    }
    cells_.push_back(std::move(cell));
  }
  const auto shifted = [shift](PixelIndex at) { return PixelIndex{at.x + shift, at.y}; };
  std::ranges::transform(other.inputs_, std::back_inserter(inputs_), shifted);
  std::ranges::transform(other.outputs_, std::back_inserter(outputs_), shifted);
}

void SparseBlur::apply(const Cell& cell, const double* footprint, int stride, Values blurred) {
  std::array<double, std::size_t{side} * side> area;
  const auto correlate = [&]<int quads>() {
    vectorised([&] {
      correlate_columns<quads>(cell.kernel, footprint, stride, Rect::of(cell.footprint.size()),
                               area.data(), side, cell.area.height());
    });
  };
  // Small tiles make narrow cells.
  if (cell.width <= 4) {
    correlate.operator()<1>();
  } else if (cell.width <= 8) {
    correlate.operator()<2>();
  } else {
    correlate.operator()<side / 4>();
  }
  std::ranges::transform(cell.outputs, blurred.begin(), [&](std::size_t at) { return area[at]; });
}

void SparseBlur::apply(ConstValues sharp, Values blurred) const {
  require(sharp.size() == inputs_.size() && blurred.size() == outputs_.size(), "the blur's shape");
  Vector footprint;
  for (const Cell& cell : cells_) {
    footprint.resize(cell.inputs.size());
    std::ranges::transform(cell.inputs, footprint.begin(),
                           [&](std::size_t at) { return sharp[at]; });
    apply(cell, footprint.data(), cell.footprint.width(), blurred.subspan(cell.first));
  }
}

Vector SparseBlur::spread(const Cell& cell, ConstValues blurred) {
  Image kernel = cell.kernel;
  std::ranges::reverse(kernel.values);
  const int width = cell.footprint.width();
  const int height = cell.footprint.height();
  const int ny = kernel.size.ny;
  const Rect frame{1 - kernel.size.nx, 1 - ny, width, height};
  Vector padded(frame.count());
  for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
    padded[frame.index(cell.outputs[i] % side, cell.outputs[i] / side)] = blurred[i];
  }
  Vector footprint(cell.footprint.count());
  for (int x = 0; x < width; x += side) {
    const int x0 = std::min(x, width - side);
    vectorised([&] {
      correlate_columns(
          kernel, &padded[x0], frame.width(),
          Rect{0, 0, cell.width, cell.area.height()}.shifted(-frame.x0 - x0, -frame.y0),
          &footprint[x0], width, height);
    });
  }
  return footprint;
}

void SparseBlur::apply_adjoint(ConstValues blurred, Values sharp) const {
  require(sharp.size() == inputs_.size() && blurred.size() == outputs_.size(), "the blur's shape");
  std::ranges::fill(sharp, 0.0);
  for (const Cell& cell : cells_) {
    const Vector footprint = spread(cell, blurred.subspan(cell.first));
    for (std::size_t i = 0; i < footprint.size(); ++i) {
      sharp[cell.inputs[i]] += footprint[i];
    }
  }
}

double correlation_in(std::span<const SparseBlur::Cell> cells, ConstValues outputs) {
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
  return std::max(1.0, power / dot(outputs, outputs));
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

#include "blur/strips.hpp"

#include <map>

#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

/// Pixels [begin, end) of one axis, with the weights there of each tile that has any.
struct Cell {
  int begin = 0;
  int end = 0;
  std::map<int, Vector> weights;
};

/// The cells that meet [low, high). They are whole, so that a basis does not depend on the ranks.
std::vector<Cell> cells_along(int pixels, int tiles, Interpolation interpolation, int merge,
                              int low, int high) {
  const auto place = [&](int pixel) {
    const double position = (pixel + 0.5) * tiles / pixels;
    return interpolation == Interpolation::nearest ? Bracket{static_cast<int>(position), 0}
                                                   : bracket(position - 0.5, tiles);
  };
  std::vector<Cell> cells;
  for (int begin = 0, end = 0; begin < high; begin = end) {
    while (end < pixels && place(end).low / merge == place(begin).low / merge) {
      ++end;
    }
    if (end <= low) {
      continue;
    }
    Cell& cell = cells.emplace_back(Cell{begin, end, {}});
    const auto weights_of = [&](int tile) -> Vector& {
      return cell.weights.try_emplace(tile, end - begin).first->second;
    };
    for (int pixel = begin; pixel < end; ++pixel) {
      const auto [tile, fraction] = place(pixel);
      weights_of(tile)[pixel - begin] = 1 - fraction;
      if (fraction > 0) {
        weights_of(tile + 1)[pixel - begin] = fraction;
      }
    }
  }
  return cells;
}

Block clipped(const Block& block, Rect area) {
  Block part{intersection(block.area, area), {}};
  if (part.area.empty()) {
    return part;
  }
  for (const KernelTerm& term : block.terms) {
    const auto x = term.weight_x.begin() + (part.area.x0 - block.area.x0);
    const auto y = term.weight_y.begin() + (part.area.y0 - block.area.y0);
    KernelTerm kept{term.kernel, Vector(x, x + part.area.width()),
                    Vector(y, y + part.area.height())};
    if (dot(kept.weight_x, kept.weight_x) * dot(kept.weight_y, kept.weight_y) > 0) {
      part.terms.push_back(std::move(kept));
    }
  }
  return part;
}

/// Makes each tile's kernel once, and remembers the worst error.
class TermMaker {
 public:
  TermMaker(const PsfField& psf, double tolerance, bool compress)
      : psf_(psf), tolerance_(tolerance), compress_(compress) {}

  /// The terms of one row of tiles over a cell, still without their weights in y.
  std::vector<KernelTerm> row_terms(const Cell& cell, int row) {
    std::vector<KernelTerm> terms;
    std::vector<SharedKernel> kernels;
    Matrix weights;
    for (const auto& [column, weight] : cell.weights) {
      kernels.push_back(kernel(column, row));
      weights.append_column(weight);
    }
    if (compress_) {
      Basis basis = low_rank_basis(kernels, tolerance_ / 2);
      basis_error_ = std::max(basis_error_, basis.error);
      kernels = std::move(basis.kernels);
      weights = product(weights, basis.coefficients);
    }
    for (std::size_t i = 0; i < kernels.size(); ++i) {
      terms.push_back({kernels[i], Vector(weights.column(i).begin(), weights.column(i).end()), {}});
    }
    return terms;
  }

  double error() const { return trim_error_ + basis_error_; }

 private:
  SharedKernel kernel(int column, int row) {
    SharedKernel& known = kernels_[{column, row}];
    if (!known) {
      Kernel fresh = Kernel::of(psf_.at(column, row));
      trim_error_ = std::max(trim_error_, trim(fresh, compress_ ? tolerance_ / 2 : tolerance_));
      known = std::make_shared<const Kernel>(std::move(fresh));
    }
    return known;
  }

  const PsfField& psf_;
  double tolerance_;
  bool compress_;
  double trim_error_ = 0;
  double basis_error_ = 0;
  std::map<std::pair<int, int>, SharedKernel> kernels_;
};

}  // namespace

Strips make_strips(const PsfField& psf, Size image, Rect area, const BlurOptions& options,
                   int merge) {
  Strips made;
  TermMaker maker(psf, options.tolerance, merge > 1);
  const std::vector<Cell> rows =
      cells_along(image.ny, psf.tiles.ny, options.interpolation, 1, area.y0, area.y1);
  for (const Cell& across :
       cells_along(image.nx, psf.tiles.nx, options.interpolation, merge, area.x0, area.x1)) {
    Strip strip{std::max(across.begin, area.x0), std::min(across.end, area.x1), {}, {}};
    std::map<int, std::vector<KernelTerm>> by_tile_row;
    for (const Cell& up : rows) {
      Block block{{across.begin, up.begin, across.end, up.end}, {}};
      for (const auto& [row, weight_y] : up.weights) {
        if (!by_tile_row.contains(row)) {
          by_tile_row[row] = maker.row_terms(across, row);
        }
        for (const KernelTerm& term : by_tile_row[row]) {
          block.terms.push_back({term.kernel, term.weight_x, weight_y});
          strip.reach = hull(strip.reach, term.kernel->reach);
        }
      }
      strip.blocks.push_back(clipped(block, area));
    }
    made.strips.push_back(std::move(strip));
  }
  made.error = maker.error();
  return made;
}

std::vector<Strip> cut(const Strip& strip, Size largest, Rect area, ConstValues wanted) {
  std::vector<Strip> parts;
  for (int x0 = strip.x0; x0 < strip.x1; x0 += largest.nx) {
    Strip part{x0, std::min(x0 + largest.nx, strip.x1), strip.reach, {}};
    const auto row_is_wanted = [&](int y) {
      return wanted.empty() || std::ranges::any_of(wanted.subspan(area.index(x0, y), part.width()),
                                                   [](double flag) { return flag != 0; });
    };
    for (const Block& block : strip.blocks) {
      const int height = block.area.height();
      const int pieces = (height + largest.ny - 1) / largest.ny;
      for (int piece = 0; piece < pieces; ++piece) {
        Rect kept{x0, block.area.y0 + tile_start(piece, pieces, height), part.x1,
                  block.area.y0 + tile_start(piece + 1, pieces, height)};
        while (!kept.empty() && !row_is_wanted(kept.y0)) {
          ++kept.y0;
        }
        while (!kept.empty() && !row_is_wanted(kept.y1 - 1)) {
          --kept.y1;
        }
        if (!kept.empty()) {
          part.blocks.push_back(clipped(block, kept));
        }
      }
    }
    if (!part.blocks.empty()) {
      parts.push_back(std::move(part));
    }
  }
  return parts;
}

}  // namespace lenstile

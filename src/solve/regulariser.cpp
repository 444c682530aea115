#include "lenstile/solve/regulariser.hpp"

#include <cmath>

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

/// The share of the modes `modes` in the log determinant of the Dirichlet Laplacian.
double laplacian_log_determinant(Size grid, Rect modes) {
  const auto eigenvalue = [](int mode, int length) {
    return 2 - 2 * std::cos(std::numbers::pi * (mode + 1) / (length + 1));
  };
  double sum = 0;
  for_each_pixel(modes, [&](int i, int j) {
    sum += std::log(eigenvalue(i, grid.nx) + eigenvalue(j, grid.ny));
  });
  return sum;
}

}  // namespace

Regulariser::Regulariser(const Communicator& comm, Regularisation kind, std::span<const Size> grids)
    : kind_(kind) {
  std::uint64_t first_id = 0;
  for (const Size grid : grids) {
    const std::vector<Rect> owned = partition(Rect::of(grid), comm.size());
    std::vector<Rect> windows(owned.size());
    std::ranges::transform(owned, windows.begin(), [](Rect rect) { return rect.grown(1, 1); });
    const Rect own = owned[comm.rank()];
    Part& part = parts_.emplace_back(
        Part{grid, own, windows[comm.rank()], Exchange<double>(comm), stencils_for(own)});
    part.exchange.plan(owned, windows, grid, Boundary::zero);
    columns_ += own.count();
    const Rect bordered = Rect::of(grid).grown(1, 1);
    for (const Stencil& stencil : part.stencils) {
      for_each_pixel(stencil.where,
                     [&](int x, int y) { row_ids_.push_back(first_id + bordered.index(x, y)); });
      first_id += bordered.count();
    }
    if (kind != Regularisation::identity) {
      log_determinant_ +=
          (kind == Regularisation::curvature ? 2 : 1) * laplacian_log_determinant(grid, own);
    }
  }
  log_determinant_ = comm.sum(log_determinant_);
}

std::vector<Regulariser::Stencil> Regulariser::stencils_for(Rect owned) const {
  if (kind_ == Regularisation::identity) {
    return {{owned, {{0, 0, 1}}}};
  }
  if (kind_ == Regularisation::curvature) {
    return {{owned, {{0, 0, 4}, {1, 0, -1}, {-1, 0, -1}, {0, 1, -1}, {0, -1, -1}}}};
  }
  // A pixel has the differences to its right and above; those on the grid's near edges have more.
  Rect across = owned;
  Rect up = owned;
  if (!owned.empty()) {
    across.x0 -= owned.x0 == 0 ? 1 : 0;
    up.y0 -= owned.y0 == 0 ? 1 : 0;
  }
  return {{across, {{1, 0, 1}, {0, 0, -1}}}, {up, {{0, 1, 1}, {0, 0, -1}}}};
}

double Regulariser::diagonal() const {
  if (kind_ == Regularisation::identity) {
    return 1;
  }
  return kind_ == Regularisation::gradient ? 4 : 20;
}

void Regulariser::apply(ConstValues x, Values y) { apply(1, x, y); }

void Regulariser::adjoint(ConstValues y, Values x) {
  std::ranges::fill(x, 0.0);
  add_adjoint(1, y, x);
}

// Memory's speed is the limit, so each line is cleared just before its taps are added.
void Regulariser::apply(double factor, ConstValues x, Values y) {
  for (Part& part : parts_) {
    clear_beyond<double>(part.grid, part.window, part.values);
    part.exchange.gather(x.data(), part.values.data(), part.window.width());
    for (const auto& [where, taps] : part.stencils) {
      for (int row = where.y0; row < where.y1; ++row, y = y.subspan(where.width())) {
        const Values line = y.first(where.width());
        std::ranges::fill(line, 0.0);
        for (const Tap& tap : taps) {
          add_scaled(line, factor * tap.weight, part.under(tap, where, row));
        }
      }
    }
    x = x.subspan(part.owned.count());
  }
}

void Regulariser::add_adjoint(double factor, ConstValues y, Values x) {
  for (Part& part : parts_) {
    Values uncleared = part.values;
    const auto clear = [&](std::size_t count) {
      count = std::min(count, uncleared.size());
      std::ranges::fill(uncleared.first(count), 0.0);
      uncleared = uncleared.subspan(count);
    };
    const auto width = static_cast<std::size_t>(part.window.width());
    clear(2 * width);
    for (const auto& [where, taps] : part.stencils) {
      for (int row = where.y0; row < where.y1; ++row, y = y.subspan(where.width())) {
        clear(width);
        for (const Tap& tap : taps) {
          add_scaled(part.under(tap, where, row), factor * tap.weight, y.first(where.width()));
        }
      }
    }
    clear(uncleared.size());
    part.exchange.scatter_add(part.values.data(), part.window.width(), x.data());
    x = x.subspan(part.owned.count());
  }
}

}  // namespace lenstile

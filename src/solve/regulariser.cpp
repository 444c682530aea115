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
        Part{own, windows[comm.rank()], Exchange<double>(comm), stencils_for(own)});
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

/// Calls visit(first row of H, weight, the window pixels under it) for each tap of each image line.
template <class Visit>
void Regulariser::for_each_line(const Part& part, std::size_t& row, Visit visit) {
  for (const auto& [where, taps] : part.stencils) {
    for (int y = where.y0; y < where.y1; ++y, row += where.width()) {
      for (const Tap& tap : taps) {
        visit(row, tap.weight,
              Values(window_).subspan(part.window.index(where.x0 + tap.dx, y + tap.dy),
                                      where.width()));
      }
    }
  }
}

void Regulariser::apply(ConstValues x, Values y) {
  std::ranges::fill(y, 0.0);
  std::size_t row = 0;
  for (Part& part : parts_) {
    window_.assign(part.window.count(), 0);
    part.exchange.gather(x.data(), window_.data(), part.window.width());
    for_each_line(part, row, [&](std::size_t first, double weight, Values line) {
      add_scaled(y.subspan(first, line.size()), weight, line);
    });
    x = x.subspan(part.owned.count());
  }
}

void Regulariser::adjoint(ConstValues y, Values x) {
  std::size_t row = 0;
  for (Part& part : parts_) {
    window_.assign(part.window.count(), 0);
    for_each_line(part, row, [&](std::size_t first, double weight, Values line) {
      add_scaled(line, weight, y.subspan(first, line.size()));
    });
    part.exchange.scatter(window_.data(), part.window.width(), x.data());
    x = x.subspan(part.owned.count());
  }
}

}  // namespace lenstile

#include "lenstile/solve/regulariser.hpp"

#include <array>
#include <cmath>

#include "core/plane.hpp"
#include "core/vectorised.hpp"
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

/// Three lines of a grid, from the lowest, each with a value to spare at both ends.
using Lines = std::array<const double*, 3>;

LENSTILE_KERNEL void laplacian_line(Lines x, Values y) {
  const auto [below, own, above] = x;
  for (std::ptrdiff_t i = 0; i < std::ssize(y); ++i) {
    y[i] = 4 * own[i] - own[i - 1] - own[i + 1] - below[i] - above[i];
  }
}

LENSTILE_KERNEL double add_and_dot(Values y, double factor, ConstValues added, const double* with) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (std::size_t i = 0; i < y.size(); ++i) {
    y[i] += factor * added[i];
    sum += y[i] * with[i];
  }
  return sum;
}

/// y += factor times the Laplacian of x over `owned`, or with `twice` the Laplacian of that.
/// Returns x·y. A line at a time, so that what lies between stays in the cache.
double add_laplacian(double factor, bool twice, Size grid, Rect owned, Plane<const double> x,
                     Values y) {
  const auto of_x = [&](int column, int row) {
    return Lines{x.at(column, row - 1), x.at(column, row), x.at(column, row + 1)};
  };
  const Rect inner = intersection(owned.grown(1, 1), Rect::of(grid));
  std::array<Vector, 3> once;
  once.fill(Vector(owned.width() + 2));
  const auto take_in = [&](int row) {
    std::rotate(once.begin(), once.begin() + 1, once.end());
    const Values inside = Values(once.back()).subspan(inner.x0 - owned.x0 + 1, inner.width());
    if (row >= inner.y0 && row < inner.y1) {
      vectorised([&] { laplacian_line(of_x(inner.x0, row), inside); });
    } else {
      std::ranges::fill(inside, 0.0);
    }
    return Lines{&once[0][1], &once[1][1], &once[2][1]};
  };
  if (twice) {
    take_in(owned.y0 - 1);
    take_in(owned.y0);
  }
  Vector line(owned.width());
  double sum = 0;
  for (int row = owned.y0; row < owned.y1; ++row, y = y.subspan(line.size())) {
    const Lines lines = twice ? take_in(row + 1) : of_x(owned.x0, row);
    vectorised([&] { laplacian_line(lines, line); });
    sum += vectorised(
        [&] { return add_and_dot(y.first(line.size()), factor, line, x.at(owned.x0, row)); });
  }
  return sum;
}

}  // namespace

Regulariser::Regulariser(const Communicator& comm, Regularisation kind, std::span<const Size> grids)
    : comm_(comm), kind_(kind) {
  std::uint64_t first_id = 0;
  for (const Size grid : grids) {
    const Part& part = parts_.emplace_back(part_of(grid, 1));
    const Rect own = part.owned;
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

Regulariser::Part Regulariser::part_of(Size grid, int border) const {
  const std::vector<Rect> owned = partition(Rect::of(grid), comm_.size());
  std::vector<Rect> windows(owned.size());
  std::ranges::transform(owned, windows.begin(),
                         [&](Rect rect) { return rect.grown(border, border); });
  const Rect own = owned[comm_.rank()];
  Part part{grid, own, windows[comm_.rank()], Exchange<double>(comm_), stencils_for(own)};
  part.exchange.plan(owned, windows, grid, Boundary::zero);
  return part;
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

double Regulariser::add_normal(double factor, ConstValues x, Values y) {
  if (kind_ == Regularisation::identity) {
    add_scaled(y, factor, x);
    return dot(x, y);
  }
  const bool twice = kind_ == Regularisation::curvature;
  while (twice && wide_parts_.size() < parts_.size()) {
    wide_parts_.push_back(part_of(parts_[wide_parts_.size()].grid, 2));
  }
  double sum = 0;
  for (Part& part : twice ? wide_parts_ : parts_) {
    clear_beyond<double>(part.grid, part.window, part.values);
    part.exchange.gather(x.data(), part.values.data(), part.window.width());
    if (!part.owned.empty()) {
      sum +=
          add_laplacian(factor, twice, part.grid, part.owned, {part.values.data(), part.window}, y);
    }
    x = x.subspan(part.owned.count());
    y = y.subspan(part.owned.count());
  }
  return sum;
}

}  // namespace lenstile

#include "data/whitener.hpp"

#include <array>
#include <map>

#include "core/dense_blocks.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

constexpr int cell_width = SparseBlur::side;
constexpr int cell_area = cell_width * cell_width;
/// How far back each neighbour lies. The last is the pixel itself.
constexpr std::array<PixelIndex, 11> stencil{
    {{1, 2}, {0, 2}, {-1, 2}, {2, 1}, {1, 1}, {0, 1}, {-1, 1}, {-2, 1}, {2, 0}, {1, 0}, {0, 0}}};
constexpr std::size_t stencil_pairs = stencil.size() * stencil.size();
constexpr int lag_of(PixelIndex back) { return back.y * cell_width + back.x; }
constexpr int margin = lag_of(stencil.front());

/// A cell's values, after a margin of zeros.
using Padded = std::array<double, margin + cell_area>;

Padded laid_out(std::span<const std::uint16_t> places, ConstValues values) {
  Padded area{};
  for (std::size_t i = 0; i < places.size(); ++i) {
    area[margin + places[i]] = values[i];
  }
  return area;
}

/// Zero beyond the cell's sides.
double behind(const Padded& area, int place, PixelIndex back) {
  const int x = place % cell_width - back.x;
  const int at = place - lag_of(back);
  return x >= 0 && x < cell_width && at >= 0 && at < cell_area ? area[margin + at] : 0;
}

/// The last row of the inverse Cholesky factor, for those of the stencil whose bits are set.
Vector filter_for(ConstValues covariances, unsigned present) {
  // Resampling can leave some fine ripples with no noise at all, and no model is that good.
  constexpr double least_share = 0.01;
  std::vector<std::size_t> used;
  for (std::size_t k = 0; k < stencil.size(); ++k) {
    if ((present >> k & 1U) != 0) {
      used.push_back(k);
    }
  }
  Matrix all(stencil.size(), stencil.size());
  std::copy_n(covariances.begin(), stencil_pairs, all.values.begin());
  for (const std::size_t k : used) {
    all(k, k) += least_share * covariances[stencil_pairs - 1];
  }
  Vector last(used.size());
  last.back() = 1;
  if (const std::optional<Cholesky> factor = Cholesky::of(block_of(all, used, used))) {
    factor->solve(last);
  }
  Vector filter(stencil.size());
  for (std::size_t i = 0; i < used.size(); ++i) {
    filter[used[i]] = last[i] / std::sqrt(last.back());
  }
  return filter;
}

LENSTILE_KERNEL void add_filtered(const Matrix& factors, const double* from, double* to,
                                  bool is_adjoint) {
  for (std::size_t k = 0; k < stencil.size(); ++k) {
    const double* own = factors.column(k).data();
    const double* read = is_adjoint ? from : from - lag_of(stencil[k]);
    double* written = is_adjoint ? to - lag_of(stencil[k]) : to;
#pragma omp simd
    for (std::size_t i = 0; i < factors.rows; ++i) {
      written[i] += own[i] * read[i];
    }
  }
}

void filter_cell(std::span<const std::uint16_t> places, const Matrix& factors, Values pixels,
                 bool is_adjoint) {
  const Padded from = laid_out(places, pixels);
  Padded to{};
  vectorised([&] { add_filtered(factors, &from[margin], &to[margin], is_adjoint); });
  for (std::size_t i = 0; i < places.size(); ++i) {
    pixels[i] = to[margin + places[i]];
  }
}

}  // namespace

Whitener::Whitener(const Cutout& cutout, Vector weights, ConstValues covariances)
    : weights_(std::move(weights)) {
  std::map<std::pair<std::size_t, unsigned>, Vector> filters;
  for (const Cutout::Part& part :
       std::span(cutout.parts()).first(covariances.empty() ? 0 : cutout.parts().size())) {
    for (const SparseBlur::Cell& cell : part.blur.cells()) {
      Cell& made = cells_.emplace_back(Cell{part.first_pixel + cell.first, cell.outputs,
                                            Matrix(cell.outputs.back() + 1, stencil.size())});
      const Padded area = laid_out(made.places, ConstValues(weights_).subspan(made.first));
      for (const int place : made.places) {
        if (area[margin + place] == 0) {
          continue;
        }
        unsigned present = 0;
        for (std::size_t k = 0; k < stencil.size(); ++k) {
          present |= (made.factors(place, k) = behind(area, place, stencil[k])) > 0 ? 1U << k : 0;
        }
        Vector& filter = filters[{part.image, present}];
        if (filter.empty()) {
          filter = filter_for(covariances.subspan(part.image * stencil_pairs), present);
        }
        for (std::size_t k = 0; k < stencil.size(); ++k) {
          made.factors(place, k) *= filter[k];
        }
        log_determinant_ -= 2 * std::log(filter.back());
      }
    }
  }
}

Vector Whitener::measure(const Cutout& cutout, ConstValues residual) {
  Matrix sums(stencil_pairs, cutout.exposures().size());
  Vector counts(sums.columns);
  for (const Cutout::Part& part : cutout.parts()) {
    for (const SparseBlur::Cell& cell : part.blur.cells()) {
      const Padded area = laid_out(cell.outputs, residual.subspan(part.first_pixel + cell.first));
      Matrix whole(stencil.size(), 0);
      for (const int place : cell.outputs) {
        std::array<double, stencil.size()> near{};
        std::ranges::transform(stencil, near.begin(),
                               [&](PixelIndex back) { return behind(area, place, back); });
        if (std::ranges::count(near, 0.0) == 0) {
          whole.append_column(near);
        }
      }
      if (whole.columns > 0) {
        add_scaled(sums.column(part.image), 1, gram(transposed(whole)).values);
        counts[part.image] += static_cast<double>(whole.columns);
      }
    }
  }
  bool is_correlated = false;
  for (std::size_t image = 0; image < sums.columns; ++image) {
    const Values own = sums.column(image);
    const double count = counts[image];
    scale(own, 1 / (own.back() + 1e-300));
    if (count > stencil_pairs && 2 * count * std::log(filter_for(own, ~0U).back()) >
                                     (stencil.size() - 1) * std::log(count)) {
      is_correlated = true;
    } else {
      for (std::size_t k = 0; k < own.size(); ++k) {
        own[k] = k % (stencil.size() + 1) == 0 ? 1 : 0;
      }
    }
  }
  return is_correlated ? sums.values : Vector();
}

template <class Visit>
void Whitener::for_cells(Values pixels, std::size_t first, const Visit& visit) const {
  if (cells_.empty()) {
    return multiply_each(pixels, ConstValues(weights_).subspan(first), pixels);
  }
  for (auto cell = std::ranges::lower_bound(cells_, first, {}, &Cell::first);
       cell != cells_.end() && cell->first < first + pixels.size(); ++cell) {
    visit(*cell, pixels.subspan(cell->first - first));
  }
}

void Whitener::apply(Values pixels, std::size_t first) const {
  for_cells(pixels, first, [](const Cell& cell, Values own) {
    filter_cell(cell.places, cell.factors, own, false);
  });
}

void Whitener::apply_adjoint(Values pixels, std::size_t first) const {
  for_cells(pixels, first, [](const Cell& cell, Values own) {
    filter_cell(cell.places, cell.factors, own, true);
  });
}

Matrix Whitener::applied(Matrix columns, std::size_t first) const {
  for (std::size_t k = 0; k < columns.columns; ++k) {
    apply(columns.column(k), first);
  }
  return columns;
}

}  // namespace lenstile

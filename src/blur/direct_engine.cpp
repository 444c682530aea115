// Convolution by its definition, a vector of columns at a time. Each lane takes the taps of its own
// tile, so narrow tiles fill the vectors as well as wide ones do.

#include "blur/simd_kernels.hpp"
#include "blur/strip_engine.hpp"
#include "core/vectorised.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

/// Nanoseconds for one vector of columns.
double vector_cost(int rows, Size kernel) {
  return 40 + kernel.nx * (kernel.ny + 2) * std::max(3.0, 0.8 + 0.35 * rows);
}

template <class T>
LENSTILE_KERNEL void multiply(const T* __restrict a, const T* __restrict b, T* __restrict product,
                              int count) {
  for (int i = 0; i < count; ++i) {
    product[i] = a[i] * b[i];
  }
}

/// One term from each block along a row of blocks; null where a block has fewer.
using Layer = std::vector<const KernelTerm*>;

Layer layer_of(const Strips& strips, std::size_t row, std::size_t depth) {
  Layer layer;
  for (const Strip& strip : strips.strips) {
    const std::vector<KernelTerm>& terms = strip.blocks[row].terms;
    layer.push_back(depth < terms.size() ? &terms[depth] : nullptr);
  }
  return layer;
}

template <class T>
class DirectEngine final : public StripEngine<T> {
 public:
  DirectEngine(const Strips& strips, Rect area, ConstValues wanted) : area_(area) {
    Rect reach;
    for (const Strip& strip : strips.strips) {
      reach = hull(reach, strip.reach);
    }
    margin_ = 2 * simd_.lanes + reach.width();
    kernel_of_.assign(margin_, 0);
    KernelIndex<T> index = 0;
    for (const Strip& strip : strips.strips) {
      kernel_of_.insert(kernel_of_.end(), strip.width(), index++);
    }
    kernel_of_.insert(kernel_of_.end(), margin_, index - 1);
    weighted_.resize(kernel_of_.size() * simd_.band_rows);
    sums_.resize(Size{simd_.lanes, simd_.band_rows + reach.height()}.count());

    for (std::size_t row = 0; !area.empty() && row < strips.strips.front().blocks.size(); ++row) {
      for (std::size_t depth = 0;; ++depth) {
        const Layer layer = layer_of(strips, row, depth);
        if (std::ranges::all_of(layer, std::logical_not())) {
          break;
        }
        add(strips, layer, strips.strips.front().blocks[row].area, wanted);
      }
    }
  }

  void apply(Plane<T> sharp, Plane<T> blurred) override {
    for (const Band& band : bands_) {
      const int height = band.area.height();
      double work = 0;
      for (const Piece& piece : band.forward) {
        if (!piece.live) {
          continue;
        }
        simd_.correlate(taps_of(band, piece.reach, piece.x),
                        {sharp.at(piece.sharp.x0, piece.sharp.y0), sharp.stride(), 0},
                        {&band.weights[piece.x - area_.x0], weight_stride(), height},
                        {blurred.at(piece.x, band.area.y0), blurred.stride(), height});
        work += vector_cost(height, piece.reach.size());
      }
      tally(Tally::blur_work, work);
    }
  }

  void adjoint(Plane<T> blurred, Plane<T> sharp) override {
    const auto stride = static_cast<std::ptrdiff_t>(kernel_of_.size());
    for (const Band& band : bands_) {
      const int height = band.area.height();
      for (int r = 0; r < height; ++r) {
        vectorised([&] {
          multiply(blurred.at(area_.x0, band.area.y0 + r), &band.weights[r * weight_stride()],
                   &weighted_[r * stride + margin_], area_.width());
        });
      }
      double work = 0;
      for (const Piece& piece : band.backward) {
        if (!piece.live) {
          continue;
        }
        const int x = piece.x - piece.reach.x0;
        simd_.convolve(taps_of(band, piece.reach, x), {&weighted_[padded(x)], stride, height},
                       sums_.data(),
                       {sharp.at(piece.x, piece.sharp.y0), sharp.stride(), piece.sharp.height()});
        work += vector_cost(height, piece.reach.size());
      }
      tally(Tally::blur_work, work);
    }
  }

  void keep_blocks(const std::function<bool(Rect)>& is_live) override {
    for (Band& band : bands_) {
      for (std::vector<Piece>* pieces : {&band.forward, &band.backward}) {
        for (Piece& piece : *pieces) {
          piece.live = is_live(piece.sharp);
        }
      }
    }
  }

 private:
  /// The vector of columns from `x` that one call writes.
  struct Piece {
    int x;
    Rect reach;
    /// The sharp pixels that it reads or writes.
    Rect sharp;
    bool live = true;
  };
  /// A few rows of one layer.
  struct Band {
    Rect area;
    Rect reach;
    const T* taps;
    std::ptrdiff_t kernels;
    std::vector<T> weights = {};
    std::vector<Piece> forward = {};
    std::vector<Piece> backward = {};
  };

  int padded(int x) const { return margin_ + x - area_.x0; }
  /// Zeros end each row, for the lanes beyond the right edge.
  std::ptrdiff_t weight_stride() const { return area_.width() + simd_.lanes; }

  LaneTaps<T> taps_of(const Band& band, Rect reach, int x) const {
    const std::ptrdiff_t column_step = band.kernels * band.reach.height();
    return {band.taps + (reach.x0 - band.reach.x0) * column_step +
                (reach.y0 - band.reach.y0) * band.kernels,
            column_step, band.kernels, reach.size(), &kernel_of_[padded(x)]};
  }

  const T* interleave(const Layer& layer, Rect reach) {
    Aligned<T>& taps = taps_.emplace_back(reach.count() * layer.size() + simd_.lanes);
    for (std::size_t k = 0; k < layer.size(); ++k) {
      if (layer[k] == nullptr) {
        continue;
      }
      const Kernel& kernel = *layer[k]->kernel;
      for_each_pixel(kernel.reach, [&](int x, int y) {
        taps[((x - reach.x0) * reach.height() + y - reach.y0) * layer.size() + k] =
            static_cast<T>(kernel.taps.values[kernel.reach.index(x, y)]);
      });
    }
    return taps.data();
  }

  void add(const Strips& strips, const Layer& layer, Rect rows, ConstValues wanted) {
    Rect reach;
    for (const KernelTerm* term : layer) {
      reach = term == nullptr ? reach : hull(reach, term->kernel->reach);
    }
    const T* taps = interleave(layer, reach);
    const int count = (rows.height() + simd_.band_rows - 1) / simd_.band_rows;
    for (int part = 0; part < count; ++part) {
      Band band{{area_.x0, rows.y0 + tile_start(part, count, rows.height()), area_.x1,
                 rows.y0 + tile_start(part + 1, count, rows.height())},
                reach,
                taps,
                static_cast<std::ptrdiff_t>(layer.size())};
      band.weights.resize(band.area.height() * weight_stride());
      // For each column, the reach of its kernel; empty if none of its pixels counts.
      std::vector<Rect> reaches(area_.width());
      for_each_pixel(band.area, [&](int x, int y) {
        const std::size_t k = kernel_of_[padded(x)];
        if (layer[k] != nullptr && (wanted.empty() || wanted[area_.index(x, y)] != 0)) {
          band.weights[(y - band.area.y0) * weight_stride() + x - area_.x0] = static_cast<T>(
              layer[k]->weight_x[x - strips.strips[k].x0] * layer[k]->weight_y[y - rows.y0]);
          reaches[x - area_.x0] = layer[k]->kernel->reach;
        }
      });
      cut_into_vectors(band, reaches);
      if (!band.forward.empty()) {
        bands_.push_back(std::move(band));
      }
    }
  }

  /// Each piece gets only the offsets that some lane of it needs.
  void cut_into_vectors(Band& band, const std::vector<Rect>& reaches) const {
    const int lanes = simd_.lanes;
    const Rect touched = footprint(band.area, band.reach);
    for (int x = area_.x0; x < area_.x1; x += lanes) {
      const Rect blurred = intersection(band.area, {x, band.area.y0, x + lanes, band.area.y1});
      Rect reach;
      for (int column = x; column < blurred.x1; ++column) {
        reach = hull(reach, reaches[column - area_.x0]);
      }
      if (!reach.empty()) {
        band.forward.push_back({x, reach, footprint(blurred, reach)});
      }
    }
    for (int x = touched.x0; x < touched.x1; x += lanes) {
      Rect reach;
      for (int column = std::max(area_.x0, x - band.reach.x1);
           column < std::min(area_.x1, x + lanes - band.reach.x0); ++column) {
        const Rect own = reaches[column - area_.x0];
        reach = hull(reach, intersection(own, {x - column, own.y0, x + lanes - column, own.y1}));
      }
      if (!reach.empty()) {
        const Rect rows = footprint(band.area, reach);
        band.backward.push_back({x, reach, {x, rows.y0, std::min(x + lanes, touched.x1), rows.y1}});
      }
    }
  }

  const SimdKernels<T>& simd_ = simd_kernels<T>();
  Rect area_;
  /// `kernel_of_` and the rows of `weighted_` run this far beyond the area on each side.
  int margin_;
  std::vector<KernelIndex<T>> kernel_of_;
  Aligned<T> weighted_;
  Aligned<T> sums_;
  std::vector<Aligned<T>> taps_;
  std::vector<Band> bands_;
};

}  // namespace

template <class T>
double direct_cost(const Strip& strip) {
  const SimdKernels<T>& simd = simd_kernels<T>();
  double cost = 0;
  for (const Block& block : strip.blocks) {
    const int bands = (block.area.height() + simd.band_rows - 1) / simd.band_rows;
    for (const KernelTerm& term : block.terms) {
      cost += bands * vector_cost(block.area.height() / bands, term.kernel->reach.size());
    }
  }
  return cost * strip.width() / simd.lanes;
}

template <class T>
std::unique_ptr<StripEngine<T>> make_direct_engine(const Strips& strips, Rect area,
                                                   ConstValues wanted) {
  return std::make_unique<DirectEngine<T>>(strips, area, wanted);
}

template double direct_cost<float>(const Strip&);
template double direct_cost<double>(const Strip&);
template std::unique_ptr<StripEngine<float>> make_direct_engine(const Strips&, Rect, ConstValues);
template std::unique_ptr<StripEngine<double>> make_direct_engine(const Strips&, Rect, ConstValues);

}  // namespace lenstile

// Extended-region convolution by FFT along the rows and multiply-add down the columns. For kernels
// up to about a hundred rows that beats a second transform: it needs no transpose, and tiles above
// one another share their row transforms. Rows stream through a window that stays in the cache.

#include <cmath>
#include <deque>
#include <map>
#include <tuple>
#include <utility>

#include "blur/column_filter.hpp"
#include "blur/fftw.hpp"
#include "blur/strip_engine.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

constexpr int block_rows = 192;

/// Complex lengths at which FFTW is fastest; the others take up to twice as long a point.
constexpr std::array lengths{8,   16,  32,  48,  64,  80,  96,  112, 128,  144,
                             160, 192, 240, 256, 320, 384, 512, 768, 1024, 2048};

int length_for(int samples) {
  const auto* found = std::ranges::lower_bound(lengths, (samples + 1) / 2);
  return found == lengths.end() ? 0 : *found;
}

/// Nanoseconds to transform one row.
template <class T>
double row_cost(int m) {
  return 20 + m * (sizeof(T) == sizeof(float) ? 2.9 : 4.6) * (m > 256 ? 1.25 : 1);
}

/// Of a block's rows, between their spectra and the blurred image.
template <class T>
double filter_cost(const Block& block, int m) {
  const double multiply = m * 1.4 / simd_kernels<T>().lanes;
  double cost = 0;
  for (const KernelTerm& term : block.terms) {
    const double products = ColumnFilter<T>::cost(term.kernel->reach.height(), block.area.height());
    cost += block.area.height() * (row_cost<T>(m) + multiply * products);
  }
  return cost;
}

/// Nanoseconds to blur a strip's rows with one transform length.
template <class T>
double cost_at(const Strip& strip, int m) {
  double cost = (strip.reach.height() - 1) * row_cost<T>(m);
  for (const Block& block : strip.blocks) {
    cost += block.area.height() * row_cost<T>(m) + filter_cost<T>(block, m);
  }
  return cost;
}

struct Division {
  int columns = 0;
  double cost = HUGE_VAL;
};

template <class T>
Division best_division(const Strip& strip) {
  const int overlap = strip.reach.width() - 1;
  Division best;
  for (const int m : lengths) {
    const int columns = std::min(2 * m - overlap, strip.width());
    if (columns < 1) {
      continue;
    }
    const int whole = strip.width() / columns;
    const int rest = strip.width() % columns;
    const double cost = whole * cost_at<T>(strip, m) +
                        (rest > 0 ? cost_at<T>(strip, length_for(rest + overlap)) : 0);
    if (cost < best.cost) {
      best = {columns, cost};
    }
  }
  return best;
}

template <class T>
Aligned<T> padded(ConstValues values, std::size_t length) {
  Aligned<T> result(length);
  std::ranges::transform(values, result.begin(),
                         [](double value) { return static_cast<T>(value); });
  return result;
}

/// Real rows to spectra and back, at one length.
template <class T>
class RowCodec {
 public:
  RowCodec(int length, bool measure)
      : m(length),
        // An odd number of cache lines, or the rows would compete for a few cache sets.
        stride(static_cast<int>(((2 * sizeof(T) * m / cache_line) | 1) * cache_line / sizeof(T))),
        forward_(m, stride, false, measure),
        inverse_(m, stride, true, measure),
        folded_(batch * static_cast<std::size_t>(stride)) {
    for (int n = 0; n < m; ++n) {
      cos_.push_back(static_cast<T>(std::cos(std::numbers::pi * n / (2 * m))));
      sin_.push_back(static_cast<T>(std::sin(std::numbers::pi * n / (2 * m))));
    }
  }

  /// A null `weight_y` means ones.
  void encode(Rows<const T> real, int width, const T* weight_x, const T* weight_y, T* spectra) {
    for (int r = 0; r < real.count; r += batch) {
      const int rows = std::min(batch, real.count - r);
      simd_.fold(fold(width, weight_x, weight_y, r),
                 {real.data + r * real.stride, real.stride, rows}, {folded_.data(), stride, rows});
      forward_(folded_.data(), spectra + r * stride, rows);
    }
  }

  /// Adds to `real`, and spoils `spectra`.
  void decode(T* spectra, int width, const T* weight_x, const T* weight_y, Rows<T> real) {
    for (int r = 0; r < real.count; r += batch) {
      const int rows = std::min(batch, real.count - r);
      inverse_(spectra + r * stride, folded_.data(), rows);
      simd_.unfold(fold(width, weight_x, weight_y, r), {folded_.data(), stride, rows},
                   {real.data + r * real.stride, real.stride, rows});
    }
  }

  const int m;
  const int stride;

 private:
  static constexpr int batch = RowTransform<T>::batch;

  Fold<T> fold(int width, const T* weight_x, const T* weight_y, int row) const {
    return {m,     cos_.data(), sin_.data(),
            width, weight_x,    weight_y == nullptr ? ones_.data() : weight_y + row};
  }

  const SimdKernels<T>& simd_ = simd_kernels<T>();
  RowTransform<T> forward_;
  RowTransform<T> inverse_;
  Aligned<T> folded_;
  Aligned<T> cos_;
  Aligned<T> sin_;
  Aligned<T> ones_ = Aligned<T>(batch, 1);
};

template <class T>
class FftEngine final : public StripEngine<T> {
 public:
  FftEngine(const Strips& strips, Rect area, ConstValues wanted, bool measure_plans) {
    SpectrumIndex known;
    for (const Strip& whole : strips.strips) {
      for (const Strip& strip :
           cut(whole, {best_division<T>(whole).columns, block_rows}, area, wanted)) {
        add(strip, measure_plans, known);
      }
    }
  }

  void apply(Plane<T> sharp, Plane<T> blurred) override {
    for (const Column& column : columns_) {
      Window window{column.codec->stride};
      for (const Piece& piece : column.pieces) {
        if (piece.live) {
          const int first_new = advance(window, piece.reads);
          column.encode(sharp, first_new, piece.reads.y1, held(window));
          apply(*column.codec, piece, held(window), blurred);
        }
      }
    }
  }

  void adjoint(Plane<T> blurred, Plane<T> sharp) override {
    for (const Column& column : columns_) {
      Window window{column.codec->stride};
      const auto flush_below = [&](int end) {
        if (end = std::min(end, window.high); end > window.low) {
          column.decode(held(window), window.low, end, sharp);
        }
      };
      for (const Piece& piece : column.pieces) {
        if (!piece.live) {
          continue;
        }
        if (!fits(window, piece.reads)) {
          flush_below(piece.reads.y0);
        }
        const int first_new = advance(window, piece.reads);
        std::fill(row(window, first_new), row(window, window.high), T{0});
        adjoint(*column.codec, piece, blurred, held(window));
      }
      flush_below(window.high);
    }
  }

  void keep_blocks(const std::function<bool(Rect)>& is_live) override {
    for (Column& column : columns_) {
      for (Piece& piece : column.pieces) {
        piece.live = is_live(piece.reads);
      }
    }
  }

 private:
  struct Filter {
    const ColumnFilter<T>* taps;
    int first_row;
    Aligned<T> weight_x;
    Aligned<T> weight_y;
  };
  struct Piece {
    Rect area;
    Rect reads;
    std::vector<Filter> filters;
    double work;
    bool live;
  };
  struct Column {
    RowCodec<T>* codec;
    Aligned<T> ones;
    std::vector<Piece> pieces;

    /// Every piece reads these columns.
    Rect reads() const { return pieces.front().reads; }
    void encode(Plane<T> sharp, int y0, int y1, Plane<T> spectra) const {
      codec->encode({sharp.at(reads().x0, y0), sharp.stride(), y1 - y0}, reads().width(),
                    ones.data(), nullptr, spectra.at(0, y0));
      tally(Tally::blur_work, (y1 - y0) * row_cost<T>(codec->m));
    }
    void decode(Plane<T> spectra, int y0, int y1, Plane<T> sharp) const {
      codec->decode(spectra.at(0, y0), reads().width(), ones.data(), nullptr,
                    {sharp.at(reads().x0, y0), sharp.stride(), y1 - y0});
      tally(Tally::blur_work, (y1 - y0) * row_cost<T>(codec->m));
    }
  };
  /// The image rows [low, high) whose spectra are in `rows_`.
  struct Window {
    int stride;
    int low = std::numeric_limits<int>::min() / 2;
    int high = low;
  };
  using SpectrumIndex = std::map<std::tuple<const Kernel*, int, int, bool>, const ColumnFilter<T>*>;

  Plane<T> held(const Window& window) {
    return {rows_.data(), {0, window.low, window.stride, window.high}};
  }
  T* row(const Window& window, int y) { return held(window).at(0, y); }

  void apply(RowCodec<T>& codec, const Piece& piece, Plane<T> spectra, Plane<T> blurred) {
    const int height = piece.area.height();
    for (const Filter& filter : piece.filters) {
      filter.taps->correlate(
          {spectra.at(0, filter.first_row), codec.stride, height + filter.taps->rows() - 1},
          {product_.data(), codec.stride, height}, scratch_);
      codec.decode(product_.data(), piece.area.width(), filter.weight_x.data(),
                   filter.weight_y.data(),
                   {blurred.at(piece.area.x0, piece.area.y0), blurred.stride(), height});
    }
    tally(Tally::blur_work, piece.work);
  }

  void adjoint(RowCodec<T>& codec, const Piece& piece, Plane<T> blurred, Plane<T> spectra) {
    const int height = piece.area.height();
    const int guard = guard_rows * codec.stride;
    T* own = std::fill_n(product_.data(), guard, T{0});
    std::fill_n(own + height * codec.stride, guard, T{0});
    for (const Filter& filter : piece.filters) {
      codec.encode({blurred.at(piece.area.x0, piece.area.y0), blurred.stride(), height},
                   piece.area.width(), filter.weight_x.data(), filter.weight_y.data(), own);
      filter.taps->convolve(
          {own, codec.stride, height},
          {spectra.at(0, filter.first_row), codec.stride, height + filter.taps->rows() - 1},
          scratch_);
    }
    tally(Tally::blur_work, piece.work);
  }

  bool fits(const Window& window, Rect reads) const {
    return reads.y0 <= window.high &&
           reads.y1 - window.low <= static_cast<int>(rows_.size()) / window.stride;
  }

  /// Makes room for the rows of `reads`, and returns the first that the window did not hold.
  int advance(Window& window, Rect reads) {
    if (!fits(window, reads)) {
      if (reads.y0 < window.high) {
        std::copy(row(window, reads.y0), row(window, window.high), rows_.data());
      }
      window.low = reads.y0;
    }
    return std::max(std::exchange(window.high, reads.y1), reads.y0);
  }

  void add(const Strip& strip, bool measure_plans, SpectrumIndex& known) {
    const int samples = strip.width() + strip.reach.width() - 1;
    const int m = length_for(samples);
    const std::size_t length = 2 * static_cast<std::size_t>(m);
    RowCodec<T>& codec = codecs_.try_emplace(m, m, measure_plans).first->second;
    Column column{&codec, padded<T>(Vector(samples, 1), length), {}};
    for (const Block& block : strip.blocks) {
      Piece piece{
          block.area, footprint(block.area, strip.reach), {}, filter_cost<T>(block, m), true};
      for (const KernelTerm& term : block.terms) {
        const Kernel& kernel = *term.kernel;
        const bool split =
            ColumnFilter<T>::splitting_pays(kernel.reach.height(), block.area.height());
        const ColumnFilter<T>*& taps = known[{&kernel, m, strip.reach.x0, split}];
        if (taps == nullptr) {
          const Aligned<T> spectra = transformed(kernel, strip.reach.x0, codec);
          taps = &filters_.emplace_back(
              Rows<const T>{spectra.data(), codec.stride, kernel.reach.height()}, m, split);
        }
        piece.filters.push_back({taps, block.area.y0 + kernel.reach.y0,
                                 padded<T>(term.weight_x, length),
                                 padded<T>(term.weight_y, term.weight_y.size())});
      }
      column.pieces.push_back(std::move(piece));
    }
    columns_.push_back(std::move(column));
    const std::size_t stride = codec.stride;
    rows_.resize(std::max(rows_.size(), stride * (block_rows + strip.reach.height())));
    product_.resize(std::max(product_.size(), stride * (block_rows + 2 * guard_rows)));
  }

  static Aligned<T> transformed(const Kernel& kernel, int first_offset, RowCodec<T>& codec) {
    const int length = 2 * codec.m;
    const int height = kernel.reach.height();
    const int shift = first_offset - kernel.reach.x0;
    const Image rows = kernel.taps.crop({shift, 0, shift + length, height});
    Aligned<T> by_row(static_cast<std::size_t>(height) * codec.stride);
    const Aligned<T> normalisation(length, static_cast<T>(1.0 / codec.m));
    codec.encode({padded<T>(rows.values, rows.values.size()).data(), length, height}, length,
                 normalisation.data(), nullptr, by_row.data());
    return by_row;
  }

  std::map<int, RowCodec<T>> codecs_;
  std::deque<ColumnFilter<T>> filters_;
  std::vector<Column> columns_;
  Aligned<T> rows_;
  Aligned<T> product_;
  Aligned<T> scratch_;
};

}  // namespace

template <class T>
double fft_cost(const Strip& strip) {
  return best_division<T>(strip).cost;
}

template <class T>
std::unique_ptr<StripEngine<T>> make_fft_engine(const Strips& strips, Rect area, ConstValues wanted,
                                                bool measure_plans) {
  return std::make_unique<FftEngine<T>>(strips, area, wanted, measure_plans);
}

template double fft_cost<float>(const Strip&);
template double fft_cost<double>(const Strip&);
template std::unique_ptr<StripEngine<float>> make_fft_engine(const Strips&, Rect, ConstValues,
                                                             bool);
template std::unique_ptr<StripEngine<double>> make_fft_engine(const Strips&, Rect, ConstValues,
                                                              bool);

}  // namespace lenstile

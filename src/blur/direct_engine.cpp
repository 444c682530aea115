#include "blur/simd_kernels.hpp"
#include "blur/strip_engine.hpp"
#include "lenstile/core/tally.hpp"

namespace lenstile {
namespace {

constexpr Size largest_block{128, 48};
constexpr int widest_vector = 16;

template <class T>
double block_cost(const Block& block) {
  const int lanes = simd_kernels<T>().lanes;
  const int vectors = (block.area.width() + lanes - 1) / lanes;
  double cost = 0;
  for (const Term& term : block.terms) {
    cost += 200 + footprint(block.area, term.kernel->reach).height() * 15 +
            block.area.height() * vectors *
                (10 + 0.8 * static_cast<double>(term.kernel->reach.count()));
  }
  return cost;
}

template <class T>
LENSTILE_VECTORISED void add_weighted(Rows<const T> from, int width, const T* weight_x,
                                      const T* weight_y, Rows<T> to) {
  for (int y = 0; y < to.count; ++y) {
    const T* __restrict in = from.data + y * from.stride;
    T* __restrict out = to.data + y * to.stride;
    if (weight_x == nullptr) {
      for (int x = 0; x < width; ++x) {
        out[x] += in[x];
      }
    } else {
      const T weight = weight_y[y];
      for (int x = 0; x < width; ++x) {
        out[x] += weight * weight_x[x] * in[x];
      }
    }
  }
}

template <class T>
class DirectEngine final : public StripEngine<T> {
 public:
  DirectEngine(const Strips& strips, Rect area, ConstValues wanted) {
    for (const Strip& whole : strips.strips) {
      for (const Strip& strip : cut(whole, largest_block, area, wanted)) {
        for (const Block& block : strip.blocks) {
          for (const Term& term : block.terms) {
            add(block.area, term);
          }
        }
      }
    }
  }

  void apply(Plane<T> sharp, Plane<T> blurred) override {
    for (const Piece& piece : pieces_) {
      if (!piece.live) {
        continue;
      }
      const Size size = piece.area.size();
      const int stride = size.nx + widest_vector;
      simd_.correlate({piece.taps.data(), piece.kernel.nx, piece.kernel.ny},
                      {sharp.at(piece.reads.x0, piece.reads.y0), sharp.stride(), 0}, size.nx,
                      {result_.data(), stride, size.ny});
      add_weighted<T>({result_.data(), stride, size.ny}, size.nx, piece.weight_x.data(),
                      piece.weight_y.data(),
                      {blurred.at(piece.area.x0, piece.area.y0), blurred.stride(), size.ny});
      tally(Tally::blur_work, piece.work);
    }
  }

  void adjoint(Plane<T> blurred, Plane<T> sharp) override {
    for (const Piece& piece : pieces_) {
      if (!piece.live) {
        continue;
      }
      const Size size = piece.area.size();
      std::fill_n(weighted_.begin(), size.count(), T{0});
      add_weighted<T>({blurred.at(piece.area.x0, piece.area.y0), blurred.stride(), size.ny},
                      size.nx, piece.weight_x.data(), piece.weight_y.data(),
                      {weighted_.data(), size.nx, size.ny});
      const Rows<T> target{sharp.at(piece.reads.x0, piece.reads.y0), sharp.stride(),
                           piece.reads.height()};
      if (size.count() < piece.kernel.count()) {
        add_convolution(weighted_.data(), size, piece.taps.data(), piece.kernel, target);
      } else {
        add_convolution(piece.taps.data(), piece.kernel, weighted_.data(), size, target);
      }
      tally(Tally::blur_work, piece.work);
    }
  }

  void keep_blocks(const std::function<bool(Rect)>& is_live) override {
    for (Piece& piece : pieces_) {
      piece.live = is_live(piece.reads);
    }
  }

 private:
  struct Piece {
    Rect area;
    Rect reads;
    Size kernel;
    std::vector<T> taps;
    std::vector<T> weight_x;
    std::vector<T> weight_y;
    double work;
    bool live;
  };

  void add(Rect area, const Term& term) {
    const auto narrowed = [](const Vector& values) {
      return std::vector<T>(values.begin(), values.end());
    };
    const Rect reads = footprint(area, term.kernel->reach);
    pieces_.push_back({area, reads, term.kernel->taps.size, narrowed(term.kernel->taps.values),
                       narrowed(term.weight_x), narrowed(term.weight_y),
                       block_cost<T>({area, {term}}), true});
    const std::size_t room = Size{2 * reads.width() + widest_vector, 2 * reads.height()}.count();
    for (Aligned<T>* buffer : {&weighted_, &flipped_, &bordered_, &result_}) {
      buffer->resize(std::max(buffer->size(), room));
    }
  }

  /// The full convolution of two arrays. The cost goes with the first, which should be the smaller.
  void add_convolution(const T* small, Size small_size, const T* large, Size large_size,
                       Rows<T> target) {
    std::reverse_copy(small, small + small_size.count(), flipped_.begin());
    const Rect border = Rect::of(large_size).grown(small_size.nx - 1, small_size.ny - 1);
    std::fill_n(bordered_.begin(), border.count(), T{0});
    for (int y = 0; y < large_size.ny; ++y) {
      std::copy_n(large + y * large_size.nx, large_size.nx, &bordered_[border.index(0, y)]);
    }
    const int width = small_size.nx + large_size.nx - 1;
    const int stride = width + widest_vector;
    simd_.correlate({flipped_.data(), small_size.nx, small_size.ny},
                    {bordered_.data(), border.width(), 0}, width,
                    {result_.data(), stride, target.count});
    add_weighted<T>({result_.data(), stride, target.count}, width, nullptr, nullptr, target);
  }

  const SimdKernels<T>& simd_ = simd_kernels<T>();
  std::vector<Piece> pieces_;
  Aligned<T> weighted_;
  Aligned<T> flipped_;
  Aligned<T> bordered_;
  Aligned<T> result_;
};

}  // namespace

template <class T>
double direct_cost(const Strip& strip) {
  double cost = 0;
  for (const Block& block : strip.blocks) {
    cost += block_cost<T>(block);
  }
  return cost;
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

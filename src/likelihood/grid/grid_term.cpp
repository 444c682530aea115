#include "likelihood/grid/grid_term.hpp"

#include <cmath>
#include <utility>

#include "core/plane.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

template <class From, class T, class To>
LENSTILE_KERNEL void weigh(const From* __restrict from, const T* __restrict weight, double factor,
                           To* __restrict to, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    to[i] = static_cast<To>(factor * weight[i] * from[i]);
  }
}

template <class T>
LENSTILE_KERNEL void weigh_twice(T* __restrict values, const T* __restrict weight, double factor,
                                 std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    values[i] = static_cast<T>(factor * factor * (weight[i] * weight[i] * values[i]));
  }
}

BlurOptions framed(BlurOptions options) {
  options.framed = true;
  return options;
}

template <class T>
class TypedImaging final : public Imaging {
 public:
  TypedImaging(const Communicator& comm, const ImageLayout& layout, const PsfField& psf,
               const BlurOptions& options, ConstValues weight)
      : comm_(comm),
        owned_(layout.owned[comm.rank()]),
        blur_(Blur<T>::make(comm, layout, psf, framed(options), weight)),
        weight_unit_(comm.max(weight.empty() ? 0 : std::ranges::max(weight))) {
    for (std::size_t i = 0; i < weight.size(); ++i) {
      if (weight[i] == 0) {
        continue;
      }
      if (i == 0 || weight[i - 1] == 0) {
        spans_.push_back({i, weights_.size(), 0});
      }
      ++spans_.back().length;
      weights_.push_back(static_cast<T>(weight[i] / weight_unit_));
    }
  }

  std::size_t rows() const override { return weights_.size(); }
  std::size_t columns() const override { return columns_; }
  Engine engine() const override { return blur_->engine(); }
  double psf_error() const override { return blur_->error(); }

  void set_sources(std::span<const Size> sizes) override {
    lenses_.clear();
    columns_ = 0;
    for (const Size size : sizes) {
      columns_ +=
          lenses_.emplace_back(comm_, size, owned_.size(), blur_->frame().width()).owned().count();
      lenses_.back().set_interior(blur_->interior().shifted(-owned_.x0, -owned_.y0));
    }
  }

  void set_lens(std::size_t source, const Grid& grid, const Rays& rays) override {
    lenses_[source].set_lens(grid, rays);
    restricted_ = false;
  }

  void apply(ConstValues x, Values y) override {
    lens_and_blur(x);
    weigh_blurred(y);
  }

  void adjoint(ConstValues y, Values x) override {
    skip_dark_tiles();
    weigh_into_blurred(y);
    unblur_and_unlens(x);
  }

  Vector adjoint_with_image(ConstValues y, Values x) override {
    adjoint(y, x);
    return owned_image(blur_->sharp(), 1);
  }

  Vector diagonal_image() override { return owned_image(exposure_, diagonal_unit()); }

  bool apply_normal(ConstValues x, Values y) override {
    lens_and_blur(x);
    const std::span<T> blurred = blur_->blurred();
    T* unused = blurred.data();
    for (const Span& span : spans_) {
      T* used = &blurred[span.pixel];
      std::fill(unused, used, T{0});
      vectorised([&] { weigh_twice(used, &weights_[span.row], weight_unit_, span.length); });
      unused = used + span.length;
    }
    std::fill(unused, blurred.data() + blurred.size(), T{0});
    unblur_and_unlens(y);
    return true;
  }

  void observe(ConstValues image, Values y) override {
    use_all_tiles();
    const Plane<T> sharp{blur_->sharp().data(), blur_->frame()};
    for (int row = owned_.y0; row < owned_.y1; ++row) {
      // Subnormal wings would slow every transform that they enter.
      std::ranges::transform(
          image.subspan(owned_.index(owned_.x0, row), owned_.width()), sharp.at(owned_.x0, row),
          [](double value) { return std::abs(value) < 1e-20 ? T{0} : static_cast<T>(value); });
    }
    blur_->apply();
    weigh_blurred(y);
  }

  /// A share of the row sums of FᵀF. They exceed its diagonal, but set its largest eigenvalues.
  bool normal_diagonal(Values diagonal) override {
    if (!std::exchange(has_exposure_, true)) {
      use_all_tiles();
      Vector relative(weights_.begin(), weights_.end());
      for (double& value : relative) {
        value /= weight_unit_;
      }
      weigh_into_blurred(relative);
      blur_->adjoint();
      exposure_.assign(blur_->sharp().begin(), blur_->sharp().end());
    }
    start_unlensing(owned_part(exposure_));
    finish_unlensing(owned_part(exposure_), diagonal);
    scale(diagonal, diagonal_unit());
    return true;
  }

 private:
  struct Span {
    std::size_t pixel;
    std::size_t row;
    std::size_t length;
  };

  T* owned_part(std::span<T> frame) const {
    return Plane<T>{frame.data(), blur_->frame()}.start_of(owned_);
  }

  Vector owned_image(std::span<T> frame, double factor) const {
    const Plane<T> plane{frame.data(), blur_->frame()};
    Vector image;
    image.reserve(owned_.count());
    for_each_pixel(owned_, [&](int x, int y) { image.push_back(factor * *plane.at(x, y)); });
    return image;
  }

  double diagonal_unit() const { return 0.25 * weight_unit_ * weight_unit_; }

  void lens_and_blur(ConstValues x) {
    skip_dark_tiles();
    std::ranges::fill(blur_->sharp(), T{0});
    for (LensOperator<T>& lens : lenses_) {
      lens.add_border(x.first(lens.owned().count()), owned_part(blur_->sharp()));
      x = x.subspan(lens.owned().count());
    }
    blur_->apply_after([&] {
      for (LensOperator<T>& lens : lenses_) {
        lens.add_interior(owned_part(blur_->sharp()));
      }
    });
  }

  void unblur_and_unlens(Values x) {
    const T* image = owned_part(blur_->sharp());
    blur_->adjoint_before([&] { start_unlensing(image); });
    finish_unlensing(image, x);
  }

  void skip_dark_tiles() {
    if (std::exchange(restricted_, true)) {
      return;
    }
    std::ranges::fill(blur_->sharp(), T{0});
    for (const LensOperator<T>& lens : lenses_) {
      lens.mark_reached(owned_part(blur_->sharp()));
    }
    blur_->restrict_to_sharp();
  }

  void use_all_tiles() {
    blur_->lift_restriction();
    restricted_ = false;
  }

  void weigh_blurred(Values y) {
    for (const Span& span : spans_) {
      vectorised([&] {
        weigh(&blur_->blurred()[span.pixel], &weights_[span.row], weight_unit_, &y[span.row],
              span.length);
      });
    }
  }

  void weigh_into_blurred(ConstValues y) {
    if (y.size() < blur_->blurred().size()) {
      std::ranges::fill(blur_->blurred(), T{0});
    }
    for (const Span& span : spans_) {
      vectorised([&] {
        weigh(&y[span.row], &weights_[span.row], weight_unit_, &blur_->blurred()[span.pixel],
              span.length);
      });
    }
  }

  void start_unlensing(const T* image) {
    for (LensOperator<T>& lens : lenses_) {
      lens.start_adjoint_in_interior(image);
    }
  }

  void finish_unlensing(const T* image, Values x) {
    for (LensOperator<T>& lens : lenses_) {
      lens.finish_adjoint(image, x.first(lens.owned().count()));
      x = x.subspan(lens.owned().count());
    }
  }

  Communicator comm_;
  Rect owned_;
  std::unique_ptr<Blur<T>> blur_;
  /// The weights are relative to the largest, so that single precision holds them in any units.
  double weight_unit_;
  Aligned<T> weights_;
  std::vector<Span> spans_;
  std::vector<LensOperator<T>> lenses_;
  std::size_t columns_ = 0;
  bool restricted_ = false;
  /// Bᵀ(1/σ²), in the weights' unit.
  Aligned<T> exposure_;
  bool has_exposure_ = false;
};

}  // namespace

std::unique_ptr<Imaging> Imaging::make(const Communicator& comm, const ImageLayout& layout,
                                       const PsfField& psf, const BlurOptions& options,
                                       ConstValues weight, bool single_precision) {
  if (single_precision) {
    return std::make_unique<TypedImaging<float>>(comm, layout, psf, options, weight);
  }
  return std::make_unique<TypedImaging<double>>(comm, layout, psf, options, weight);
}

}  // namespace lenstile

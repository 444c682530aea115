#pragma once

#include <memory>
#include <string>

#include "lenstile/blur/psf_field.hpp"
#include "lenstile/core/simd.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

enum class Interpolation { nearest, bilinear };
enum class Engine { automatic, fft, direct, lowrank, slab };
const char* name_of(Engine engine);

struct BlurOptions {
  Interpolation interpolation = Interpolation::nearest;
  Boundary boundary = Boundary::reflexive;
  Engine engine = Engine::automatic;
  /// The L1 error allowed in any PSF, for trimmed wings and a low-rank basis together.
  double tolerance = 0;
  /// Time FFTW's plans, and keep them on disk. Rounding then depends on the timings.
  bool measure_plans = false;
  /// Let `Blur::sharp` have room for the halo, which saves a copy of the image in each product.
  bool framed = false;
};

/// How an image is divided among ranks.
struct ImageLayout {
  Size image;
  /// The blurred image is wanted here only.
  Rect active;
  /// A rectangle for each rank; together they cover all that the blur of `active` reads.
  std::vector<Rect> owned;

  static ImageLayout divide(Size image, Rect active, const PsfField& psf, Boundary boundary,
                            int ranks);
  Rect output(int rank) const { return intersection(owned[rank], active); }
};

/// B and Bᵀ, between two buffers that the blur owns. Making and applying one are collective.
template <class T>
class Blur {
 public:
  /// `wanted` flags the pixels of this rank's output that will be read; empty means all.
  static std::unique_ptr<Blur> make(const Communicator& comm, const ImageLayout& layout,
                                    const PsfField& psf, const BlurOptions& options,
                                    ConstValues wanted = {});
  virtual ~Blur() = default;

  /// The rank's owned rectangle, or if `framed` one that holds it. Only the owned pixels count.
  Rect frame() const { return frame_; }
  /// Over the frame.
  std::span<T> sharp() { return {sharp_.data(), frame_.count()}; }
  /// Over the rank's output rectangle.
  std::span<T> blurred() { return {blurred_.data(), blurred_.size() - slack}; }

  /// blurred = B sharp
  virtual void apply() = 0;
  /// sharp = Bᵀ blurred
  virtual void adjoint() = 0;
  /// The owned pixels that no other rank reads, if there is any other rank.
  virtual Rect interior() const { return {}; }
  /// The same two products, with work on the interior of `sharp` done while the halos travel.
  virtual void apply_after(const std::function<void()>& fill_interior) {
    fill_interior();
    apply();
  }
  virtual void adjoint_before(const std::function<void()>& read_interior) {
    adjoint();
    read_interior();
  }
  /// Promises that from now on only the pixels now non-zero in `sharp` matter, so that tiles which
  /// see none of them can be skipped.
  virtual void restrict_to_sharp() {}
  virtual void lift_restriction() {}

  Engine engine() const { return engine_; }
  /// The largest L1 error in any PSF, on any rank.
  double error() const { return error_; }

 protected:
  /// SIMD loops may add zero to this many elements past a buffer's end.
  static constexpr std::size_t slack = 32;

  Blur(const ImageLayout& layout, int rank, Engine engine, double error)
      : Blur(layout, rank, engine, error, layout.owned[rank]) {}
  Blur(const ImageLayout& layout, int rank, Engine engine, double error, Rect frame)
      : frame_(frame),
        sharp_(frame.count() + slack),
        blurred_(layout.output(rank).count() + slack),
        engine_(engine),
        error_(error) {}

 private:
  Rect frame_;
  Aligned<T> sharp_;
  Aligned<T> blurred_;
  Engine engine_;
  double error_;
};

}  // namespace lenstile

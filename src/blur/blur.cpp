#include "lenstile/blur/blur.hpp"

#include <cmath>
#include <utility>

#include "blur/fftw.hpp"
#include "blur/slab_blur.hpp"
#include "blur/strip_engine.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/exchange.hpp"
#include "lenstile/parallel/partition.hpp"

namespace lenstile {
namespace {

Rect interior_of(const ImageLayout& layout, int rank, Rect reach, Boundary boundary) {
  const Rect own = layout.owned[rank];
  const auto margin = [&](bool is_at_edge, int kernel_side) {
    return is_at_edge && boundary != Boundary::periodic ? 0 : kernel_side / 2;
  };
  const Rect interior{own.x0 + margin(own.x0 == 0, reach.width()),
                      own.y0 + margin(own.y0 == 0, reach.height()),
                      own.x1 - margin(own.x1 == layout.image.nx, reach.width()),
                      own.y1 - margin(own.y1 == layout.image.ny, reach.height())};
  return layout.owned.size() == 1 || interior.empty() ? Rect() : interior;
}

std::vector<Rect> windows_of(const ImageLayout& layout, Rect reach) {
  std::vector<Rect> windows(layout.owned.size());
  for (int rank = 0; rank < std::ssize(windows); ++rank) {
    windows[rank] = footprint(layout.output(rank), reach);
  }
  return windows;
}

/// Each rank fetches a halo round its own rectangle, and convolves it alone.
template <class T>
class HaloBlur final : public Blur<T> {
 public:
  HaloBlur(const Communicator& comm, const ImageLayout& layout, Rect reach,
           const BlurOptions& options, std::unique_ptr<StripEngine<T>> strips, Engine engine,
           double error)
      : Blur<T>(layout, comm.rank(), engine, error,
                hull(layout.owned[comm.rank()],
                     options.framed ? footprint(layout.output(comm.rank()), reach) : Rect{})),
        strips_(std::move(strips)),
        interior_(interior_of(layout, comm.rank(), reach, options.boundary)),
        output_(layout.output(comm.rank())),
        window_(footprint(output_, reach)),
        copy_(options.framed ? 0 : window_.count() + Blur<T>::slack),
        extended_(options.framed ? Plane<T>{this->sharp().data(), this->frame()}
                                 : Plane<T>{copy_.data(), window_}),
        own_(Plane<T>{this->sharp().data(), this->frame()}.start_of(layout.owned[comm.rank()])),
        halo_(comm),
        image_(layout.image),
        boundary_(options.boundary) {
    halo_.plan(layout.owned, windows_of(layout, reach), image_, boundary_);
    if (options.framed) {
      halo_.share_storage(extended_.stride());
    }
  }

  void apply() override {
    apply_after([] {});
  }
  void adjoint() override {
    adjoint_before([] {});
  }
  Rect interior() const override { return interior_; }

  void apply_after(const std::function<void()>& fill_interior) override {
    fetch_halo(fill_interior);
    clear(this->blurred());
    const Timed timed(Tally::blur_seconds);
    strips_->apply(extended_, {this->blurred().data(), output_});
  }

  void adjoint_before(const std::function<void()>& read_interior) override {
    clear({extended_.data, extended_.rect.count()});
    {
      const Timed timed(Tally::blur_seconds);
      strips_->adjoint({this->blurred().data(), output_}, extended_);
    }
    if (copy_.empty()) {
      halo_.start_scatter_add(extended_.start_of(window_), extended_.stride(), own_);
      read_interior();
      halo_.finish_scatter_add(own_);
    } else {
      halo_.scatter(extended_.start_of(window_), extended_.stride(), own_);
      read_interior();
    }
  }

  void restrict_to_sharp() override {
    fetch_halo([] {});
    strips_->keep_blocks([&](Rect reads) {
      for (int y = reads.y0; y < reads.y1; ++y) {
        const T* row = extended_.at(reads.x0, y);
        if (std::any_of(row, row + reads.width(), [](T value) { return value != 0; })) {
          return true;
        }
      }
      return false;
    });
  }

  void lift_restriction() override {
    strips_->keep_blocks([](Rect) { return true; });
  }

 private:
  static void clear(std::span<T> values) {
    const Timed timed(Tally::blur_seconds);
    std::ranges::fill(values, T{0});
  }

  /// `meanwhile` may set the pixels that no other rank reads.
  void fetch_halo(const std::function<void()>& meanwhile) {
    if (boundary_ == Boundary::zero) {
      clear_beyond<T>(image_, extended_.rect,
                      {extended_.data, extended_.rect.count() + Blur<T>::slack});
    }
    halo_.start_gather(own_);
    meanwhile();
    halo_.finish_gather(own_, extended_.start_of(window_), extended_.stride());
  }

  std::unique_ptr<StripEngine<T>> strips_;
  Rect interior_;
  Rect output_;
  Rect window_;
  /// Of the window, unless the frame holds it.
  Aligned<T> copy_;
  Plane<T> extended_;
  /// The first of this rank's own pixels, in the frame.
  T* own_;
  Exchange<T> halo_;
  Size image_;
  Boundary boundary_;
};

struct Choice {
  Engine engine = Engine::fft;
  /// How many tiles along a row share a basis.
  int merge = 1;
};

/// Costs the middle row of tiles as if one rank held it, so the ranks do not change the choice.
template <class T>
Choice choose_engine(const ImageLayout& layout, const PsfField& psf, const BlurOptions& options) {
  if (options.engine == Engine::fft || options.engine == Engine::direct) {
    return {options.engine, 1};
  }
  const int row = static_cast<int>((layout.active.y0 + layout.active.y1 - 1LL) * psf.tiles.ny /
                                   (2LL * layout.image.ny));
  const Rect band = intersection(
      layout.active, {0, tile_start(row, psf.tiles.ny, layout.image.ny), layout.image.nx,
                      tile_start(row + 1, psf.tiles.ny, layout.image.ny)});
  Choice best{options.engine == Engine::lowrank ? Engine::lowrank : Engine::fft, 1};
  double least = HUGE_VAL;
  const auto consider = [&](Choice choice, const Strips& strips) {
    double cost = 0;
    for (Strip strip : strips.strips) {
      // In a whole strip the rows of the halo are shared by all the bands.
      strip.reach.y1 =
          strip.reach.y0 + 1 + strip.reach.height() * band.height() / layout.active.height();
      cost += choice.engine == Engine::direct ? direct_cost<T>(strip) : fft_cost<T>(strip);
    }
    if (cost < least) {
      least = cost;
      best = choice;
    }
  };
  if (options.engine == Engine::automatic) {
    const Strips tiles = make_strips(psf, layout.image, band, options, 1);
    consider({Engine::fft, 1}, tiles);
    consider({Engine::direct, 1}, tiles);
  }
  for (int groups = 1; 2 * groups <= psf.tiles.nx; groups += 1 + groups / 4) {
    const int merge = (psf.tiles.nx + groups - 1) / groups;
    if (merge <= 64) {
      consider({Engine::lowrank, merge}, make_strips(psf, layout.image, band, options, merge));
    }
  }
  return best;
}

}  // namespace

const char* name_of(Engine engine) {
  constexpr std::array names{"auto", "fft", "direct", "lowrank", "slab"};
  return names[static_cast<std::size_t>(engine)];
}

ImageLayout ImageLayout::divide(Size image, Rect active, const PsfField& psf, Boundary boundary,
                                int ranks) {
  const Rect whole = Rect::of(image);
  const Rect reads = active.grown(psf.kernel.nx / 2, psf.kernel.ny / 2);
  const bool wraps = boundary == Boundary::periodic && !is_within(reads, whole);
  return {image, active,
          stretched(partition(active, ranks, image, psf.tiles), active,
                    wraps ? whole : intersection(reads, whole))};
}

template <class T>
std::unique_ptr<Blur<T>> Blur<T>::make(const Communicator& comm, const ImageLayout& layout,
                                       const PsfField& psf, const BlurOptions& options,
                                       ConstValues wanted) {
  std::unique_ptr<Blur> blur;
  if (options.engine == Engine::slab) {
    plan_with_wisdom(comm, options.measure_plans,
                     [&] { blur = make_slab_blur<T>(comm, layout, psf, options); });
    return blur;
  }
  // The root chooses, since the nodes of a job may differ in their vector width.
  Choice choice = comm.is_root() ? choose_engine<T>(layout, psf, options) : Choice{};
  MPI_Bcast(&choice, sizeof choice, MPI_BYTE, 0, comm.handle());

  const Rect area = layout.output(comm.rank());
  const Strips strips = make_strips(psf, layout.image, area, options, choice.merge);
  std::unique_ptr<StripEngine<T>> engine;
  if (choice.engine == Engine::direct) {
    engine = make_direct_engine<T>(strips, area, wanted);
  } else {
    plan_with_wisdom(comm, options.measure_plans, [&] {
      engine = make_fft_engine<T>(strips, area, wanted, options.measure_plans);
    });
  }
  return std::make_unique<HaloBlur<T>>(comm, layout, Kernel::reach_of(psf.kernel), options,
                                       std::move(engine), choice.engine, comm.max(strips.error));
}

template class Blur<float>;
template class Blur<double>;

}  // namespace lenstile

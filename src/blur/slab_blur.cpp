#include "blur/slab_blur.hpp"

#include <fftw3-mpi.h>

#include <complex>
#include <map>

#include "blur/strips.hpp"
#include "lenstile/core/error.hpp"
#include "lenstile/core/tally.hpp"
#include "lenstile/parallel/exchange.hpp"

namespace lenstile {
namespace {

using Spectrum = Aligned<std::complex<double>>;

int smooth_length(int least) {
  for (int length = least + least % 2;; length += 2) {
    int rest = length;
    for (const int prime : {2, 3, 5}) {
      while (rest % prime == 0) {
        rest /= prime;
      }
    }
    if (rest == 1) {
      return length;
    }
  }
}

template <class T>
class SlabBlur final : public Blur<T> {
 public:
  SlabBlur(const Communicator& comm, const ImageLayout& layout, const PsfField& psf,
           const BlurOptions& options)
      : Blur<T>(layout, comm.rank(), Engine::slab, 0),
        reach_(Kernel::reach_of(psf.kernel)),
        input_exchange_(comm),
        output_exchange_(comm) {
    const Rect reads = footprint(layout.active, reach_);
    size_ = {smooth_length(reads.width()), smooth_length(reads.height())};
    const double gigabytes = 8e-9 * static_cast<double>(size_.count()) *
                             static_cast<double>(psf.tiles.count()) / comm.size();
    if (gigabytes > 8) {
      refuse("psf.engine: slab would need ", std::lround(gigabytes), " GB a rank for ",
             psf.tiles.count(), " PSFs; use auto");
    }
    plan_transforms(comm, options.measure_plans);

    // Both a slab's input and its output start at the transform's origin.
    const Rect input = intersection(slab_.shifted(reads.x0, reads.y0), reads);
    output_ = intersection(slab_.shifted(layout.active.x0, layout.active.y0), layout.active);
    std::vector<Rect> slabs;
    comm.all_gather(input, slabs);
    input_exchange_.plan(layout.owned, slabs, layout.image, options.boundary);
    std::vector<Rect> outputs;
    comm.all_gather(layout.output(comm.rank()), outputs);
    comm.all_gather(output_, slabs);
    output_exchange_.plan(outputs, slabs, layout.image, Boundary::zero);
    collect_terms(psf, layout, options);
  }

  void apply() override {
    staged_.assign(this->sharp().begin(), this->sharp().end());
    std::ranges::fill(real_, 0.0);
    input_exchange_.gather(staged_.data(), real_.data(), stride());
    {
      const Timed timed(Tally::blur_seconds);
      fftw_execute(forward_.get());
      total_ = spectrum_;
      std::ranges::fill(sum_, 0.0);
      for (const Filter& filter : filters_) {
        std::ranges::transform(total_, filter.spectrum, spectrum_.begin(),
                               [](auto a, auto b) { return a * std::conj(b); });
        fftw_execute(inverse_.get());
        add_weighted(filter, real_, sum_);
      }
    }
    staged_.assign(this->blurred().size(), 0);
    output_exchange_.scatter_add(sum_.data(), stride(), staged_.data());
    std::ranges::copy(staged_, this->blurred().begin());
  }

  void adjoint() override {
    staged_.assign(this->blurred().begin(), this->blurred().end());
    output_exchange_.gather(staged_.data(), sum_.data(), stride());
    {
      const Timed timed(Tally::blur_seconds);
      total_.assign(spectrum_.size(), 0);
      for (const Filter& filter : filters_) {
        std::ranges::fill(real_, 0.0);
        add_weighted(filter, sum_, real_);
        fftw_execute(forward_.get());
        for (std::size_t i = 0; i < total_.size(); ++i) {
          total_[i] += spectrum_[i] * filter.spectrum[i];
        }
      }
      std::ranges::copy(total_, spectrum_.begin());
      fftw_execute(inverse_.get());
    }
    staged_.assign(this->sharp().size(), 0);
    input_exchange_.scatter_add(real_.data(), stride(), staged_.data());
    std::ranges::copy(staged_, this->sharp().begin());
  }

 private:
  /// One PSF, and where it applies.
  struct Filter {
    Spectrum spectrum;
    std::vector<Block> blocks;
  };

  /// FFTW pads the rows of a distributed real array.
  int stride() const { return size_.nx + 2; }

  void plan_transforms(const Communicator& comm, bool measure) {
    fftw_mpi_init();
    std::ptrdiff_t rows = 0;
    std::ptrdiff_t first_row = 0;
    std::ptrdiff_t columns = 0;
    std::ptrdiff_t first_column = 0;
    spectrum_.resize(fftw_mpi_local_size_2d_transposed(size_.ny, size_.nx / 2 + 1, comm.handle(),
                                                       &rows, &first_row, &columns, &first_column));
    slab_ = {0, static_cast<int>(first_row), size_.nx, static_cast<int>(first_row + rows)};
    real_.resize(2 * spectrum_.size());
    sum_.resize(real_.size());
    auto* complex = reinterpret_cast<fftw_complex*>(spectrum_.data());
    const unsigned flags = measure ? FFTW_MEASURE : FFTW_ESTIMATE;
    forward_.reset(fftw_mpi_plan_dft_r2c_2d(size_.ny, size_.nx, real_.data(), complex,
                                            comm.handle(), flags | FFTW_MPI_TRANSPOSED_OUT));
    inverse_.reset(fftw_mpi_plan_dft_c2r_2d(size_.ny, size_.nx, complex, real_.data(),
                                            comm.handle(), flags | FFTW_MPI_TRANSPOSED_IN));
  }

  void collect_terms(const PsfField& psf, const ImageLayout& layout, BlurOptions options) {
    options.tolerance = 0;
    const Strips strips = make_strips(psf, layout.image, layout.active, options, 1);
    std::map<const Kernel*, std::size_t> index;
    for (const Strip& strip : strips.strips) {
      for (const Block& block : strip.blocks) {
        for (const KernelTerm& term : block.terms) {
          const auto [entry, is_new] = index.try_emplace(term.kernel.get(), filters_.size());
          if (is_new) {
            filters_.push_back({transformed(*term.kernel), {}});
          }
          filters_[entry->second].blocks.push_back(
              {block.area, {{nullptr, term.weight_x, term.weight_y}}});
        }
      }
    }
  }

  Spectrum transformed(const Kernel& kernel) {
    std::ranges::fill(real_, 0.0);
    const Rect placed = kernel.reach.shifted(-reach_.x0, -reach_.y0);
    for_each_pixel(intersection(placed, slab_), [&](int x, int y) {
      real_[(y - slab_.y0) * stride() + x] =
          kernel.taps(x - placed.x0, y - placed.y0) / static_cast<double>(size_.count());
    });
    fftw_execute(forward_.get());
    return spectrum_;
  }

  void add_weighted(const Filter& filter, const Aligned<double>& from, Aligned<double>& to) const {
    for (const Block& block : filter.blocks) {
      const KernelTerm& term = block.terms.front();
      for_each_pixel(intersection(block.area, output_), [&](int x, int y) {
        const std::size_t i =
            static_cast<std::size_t>(y - output_.y0) * stride() + (x - output_.x0);
        to[i] += term.weight_x[x - block.area.x0] * term.weight_y[y - block.area.y0] * from[i];
      });
    }
  }

  using Plan = std::unique_ptr<fftw_plan_s, decltype(&fftw_destroy_plan)>;

  Rect reach_;
  Size size_;
  Rect slab_;
  Rect output_;
  Exchange<double> input_exchange_;
  Exchange<double> output_exchange_;
  Vector staged_;
  Aligned<double> real_;
  Aligned<double> sum_;
  Spectrum spectrum_;
  Spectrum total_;
  Plan forward_{nullptr, fftw_destroy_plan};
  Plan inverse_{nullptr, fftw_destroy_plan};
  std::vector<Filter> filters_;
};

}  // namespace

template <class T>
std::unique_ptr<Blur<T>> make_slab_blur(const Communicator& comm, const ImageLayout& layout,
                                        const PsfField& psf, const BlurOptions& options) {
  return std::make_unique<SlabBlur<T>>(comm, layout, psf, options);
}

template std::unique_ptr<Blur<float>> make_slab_blur(const Communicator&, const ImageLayout&,
                                                     const PsfField&, const BlurOptions&);
template std::unique_ptr<Blur<double>> make_slab_blur(const Communicator&, const ImageLayout&,
                                                      const PsfField&, const BlurOptions&);

}  // namespace lenstile

#include "blur/fine_blur.hpp"

#include <map>
#include <utility>

#include "core/require.hpp"
#include "core/vectorised.hpp"

namespace lenstile {
namespace {

/// Beyond this many pixels from its centre a PSF hardly changes within a pixel.
constexpr int steep_radius = 4;
constexpr int block_side = SparseBlur::side;
constexpr std::size_t block_area = std::size_t{block_side} * block_side;

/// It fades, since a step at the cut would move flux where the PSF itself does not.
Image steep_core(const Image& psf) {
  const Rect core = Rect{0, 0, 1, 1}.grown(steep_radius, steep_radius);
  Image kept = psf.crop(core.shifted(psf.size.nx / 2, psf.size.ny / 2));
  const auto fade = [](int d) { return std::min(1.0, (steep_radius + 1 - std::abs(d)) / 2.0); };
  for_each_pixel(core, [&](int x, int y) { kept.values[core.index(x, y)] *= fade(x) * fade(y); });
  return kept;
}

/// The PSF's mean over the samples of a pixel, and its derivatives by their offsets.
std::array<Image, 3> moment_kernels(const ShiftedPsf& shifted, const Vector& offsets, int column,
                                    int row) {
  const auto count = static_cast<double>(offsets.size());
  const double spread = dot(offsets, offsets) * count;
  std::array<Image, 3> kernels;
  for (const double dy : offsets) {
    for (const double dx : offsets) {
      const Image psf = shifted({dx, dy}).at(column, row);
      const Image core = steep_core(psf);
      if (kernels[0].values.empty()) {
        kernels = {Image(psf.size), Image(core.size), Image(core.size)};
      }
      add_scaled(kernels[0].values, 1 / (count * count), psf.values);
      add_scaled(kernels[1].values, dx / spread, core.values);
      add_scaled(kernels[2].values, dy / spread, core.values);
    }
  }
  // Where in its pixel light falls does not change how much of it there is.
  const Image core = normalised(steep_core(kernels[0]));
  for (Image* derivative : {&kernels[1], &kernels[2]}) {
    add_scaled(derivative->values, -derivative->sum(), core.values);
  }
  return kernels;
}

bool is_dark(ConstValues image, Rect whole, Rect part) {
  for (int y = part.y0; y < part.y1; ++y) {
    if (std::ranges::any_of(image.subspan(whole.index(part.x0, y), part.width()),
                            [](double value) { return value != 0; })) {
      return false;
    }
  }
  return true;
}

LENSTILE_KERNEL void add_multiple(double* sum, double factor, const double* values,
                                  std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    sum[i] += factor * values[i];
  }
}

/// The image of one pixel, on those rows of a cell that it reaches. They are the cell's `width`
/// long, and take `count` places from `first`.
struct PixelImage {
  PixelImage(const SparseBlur::Cell& cell, int width, int x, int y) {
    const int i = x - cell.footprint.x0;
    const int j = y - cell.footprint.y0;
    const int first_row = std::max(0, j + 1 - cell.kernel.size.ny);
    const int rows = std::min(cell.area.height(), j + 1) - first_row;
    first = static_cast<std::size_t>(first_row) * width;
    count = static_cast<std::size_t>(rows) * width;
    std::fill_n(values.begin(), count, 0.0);
    for (int row = 0; row < rows; ++row) {
      for (int k = std::max(0, i + 1 - cell.kernel.size.nx); k < std::min(width, i + 1); ++k) {
        values[row * width + k] = cell.kernel(i - k, j - first_row - row);
      }
    }
  }

  std::size_t first;
  std::size_t count;
  std::array<double, block_area> values;
};

/// Adds the image of one pixel's shares to their terms' columns, for one moment.
LENSTILE_KERNEL void spread_shares(const SparseBlur::Cell& cell, int width, int x, int y,
                                   std::size_t moment, std::span<const PixelShare> shares,
                                   const int* places, Matrix& columns, double& products) {
  const PixelImage image(cell, width, x, y);
  for (const PixelShare& share : shares) {
    add_multiple(&columns(image.first, places[share.term]), share.moments[moment],
                 image.values.data(), image.count);
  }
  products += static_cast<double>(image.count * shares.size());
}

/// Where an output lies among the first `width` pixels of each of its cell's rows.
std::size_t place_in_rows(std::size_t output, int width) {
  return output / block_side * width + output % block_side;
}

}  // namespace

FineBlur::FineBlur(const PsfField& psf, const ShiftedPsf& shifted, int samples, Size image,
                   Interpolation interpolation, std::span<const PixelIndex> wanted)
    : samples_(samples) {
  if (!shifted || samples == 1) {
    by_moment_.push_back(SparseBlur::lay_out(psf, image, interpolation, wanted));
  } else {
    Vector offsets;
    for (int k = 0; k < samples; ++k) {
      offsets.push_back(offset(k));
    }
    std::map<std::pair<int, int>, std::array<Image, 3>> made;
    for (std::size_t moment = 0; moment < 3; ++moment) {
      const auto at = [&](int column, int row) {
        if (!made.contains({column, row})) {
          made[{column, row}] = moment_kernels(shifted, offsets, column, row);
        }
        return made.at({column, row})[moment];
      };
      by_moment_.push_back(
          SparseBlur::lay_out({at(0, 0).size, psf.tiles, at}, image, interpolation, wanted));
    }
  }
  for (const SparseBlur::Layout& blur : by_moment_) {
    for (const SparseBlur::Cell& cell : blur.cells) {
      box_ = hull(box_, cell.footprint);
    }
  }
  for (const SparseBlur::Layout& blur : by_moment_) {
    spectral_.emplace_back(blur, box_);
  }
}

FineBlur FineBlur::cores(double share) const {
  FineBlur made;
  made.samples_ = samples_;
  made.box_ = box_;
  made.by_moment_ = by_moment_;
  for (SparseBlur::Cell& cell : made.by_moment_.front().cells) {
    const Rect whole = Rect::of(cell.kernel.size);
    const Rect middle = Rect{0, 0, 1, 1}.shifted((whole.x1 - 1) / 2, (whole.y1 - 1) / 2);
    const double wanted = share * cell.kernel.sum();
    Rect core = intersection(whole, middle.grown(steep_radius, steep_radius));
    while (core != whole && cell.kernel.crop(core).sum() < wanted) {
      core = intersection(whole, core.grown(1, 1));
    }
    cell.kernel = cell.kernel.crop(core);
    const Rect read = cell.footprint;
    cell.footprint = {read.x0 + core.x0, read.y0 + core.y0, read.x1 - whole.x1 + core.x1,
                      read.y1 - whole.y1 + core.y1};
  }
  made.spectral_.resize(by_moment_.size());
  return made;
}

void FineBlur::add_blurred(const Matrix& moments, std::size_t first, Values pixels) const {
  std::array<double, block_area> part;
  for (std::size_t moment = 0; moment < by_moment_.size(); ++moment) {
    const ConstValues sky =
        ConstValues(moments.values).subspan(moment * moments.rows + first, box_.count());
    spectral_[moment].add_blurred(sky, pixels);
    for (std::size_t k = 0; k < cells().size(); ++k) {
      const SparseBlur::Cell& cell = by_moment_[moment].cells[k];
      const Rect read = cell.footprint;
      if (!spectral_[moment].takes(k) && !is_dark(sky, box_, read)) {
        SparseBlur::apply(cell, &sky[box_.index(read.x0, read.y0)], box_.width(), part);
        for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
          pixels[cell.first + i] += part[i];
        }
      }
    }
  }
}

void FineBlur::add_unblurred(ConstValues pixels, Matrix& moments, std::size_t first) const {
  require(pixels.size() == outputs().size(), "a value for each output");
  for (std::size_t moment = 0; moment < by_moment_.size(); ++moment) {
    const Values sky = moments.column(moment).subspan(first, box_.count());
    spectral_[moment].add_spread(pixels, sky);
    for (std::size_t k = 0; k < cells().size(); ++k) {
      if (spectral_[moment].takes(k)) {
        continue;
      }
      const SparseBlur::Cell& cell = by_moment_[moment].cells[k];
      const Rect read = cell.footprint;
      SparseBlur::add_spread(cell, pixels.subspan(cell.first), &sky[box_.index(read.x0, read.y0)],
                             box_.width());
    }
  }
}

Vector FineBlur::apply(ConstValues sky) const {
  require(sky.size() == fine_box().count(), "a sky on the finer grid");
  const std::size_t width = box_.width();
  const std::size_t fine_width = width * samples_;
  Matrix moments(box_.count(), by_moment_.size());
  Vector strip(fine_width);
  for (std::size_t moment = 0; moment < by_moment_.size(); ++moment) {
    for (std::size_t y = 0; y < static_cast<std::size_t>(box_.height()); ++y) {
      std::ranges::fill(strip, 0.0);
      for (int k = 0; k < samples_; ++k) {
        add_scaled(strip, (moment == 2 ? offset(k) : 1) / (samples_ * samples_),
                   sky.subspan((y * samples_ + k) * fine_width, fine_width));
      }
      for (int k = 0; k < samples_; ++k) {
        const double factor = moment == 1 ? offset(k) : 1;
        for (std::size_t x = 0; x < width; ++x) {
          moments(y * width + x, moment) += factor * strip[x * samples_ + k];
        }
      }
    }
  }
  Vector pixels(outputs().size());
  add_blurred(moments, 0, pixels);
  return pixels;
}

Vector FineBlur::apply_adjoint(ConstValues pixels) const {
  Matrix moments(box_.count(), by_moment_.size());
  add_unblurred(pixels, moments, 0);
  const Rect fine = Rect::of(fine_box().size());
  const Rect coarse = Rect::of(box_.size());
  Vector sky(fine.count());
  for (std::size_t moment = 0; moment < by_moment_.size(); ++moment) {
    for_each_pixel({0, 0, samples_, samples_}, [&](int i, int j) {
      const double share = std::array{1.0, offset(i), offset(j)}[moment] / (samples_ * samples_);
      for_each_pixel(coarse, [&](int x, int y) {
        sky[fine.index(x * samples_ + i, y * samples_ + j)] +=
            share * moments(coarse.index(x, y), moment);
      });
    });
  }
  return sky;
}

bool FineBlur::is_lit(std::size_t cell, std::span<const std::uint32_t> starts) const {
  const Rect read = cells()[cell].footprint;
  for (int y = read.y0; y < read.y1; ++y) {
    if (starts[box_.index(read.x1, y)] > starts[box_.index(read.x0, y)]) {
      return true;
    }
  }
  return false;
}

template <class Visit>
void FineBlur::for_each_lit(std::size_t cell, std::span<const std::uint32_t> starts,
                            Visit visit) const {
  for (std::size_t moment = 0; moment < by_moment_.size(); ++moment) {
    const SparseBlur::Cell& own = by_moment_[moment].cells[cell];
    for_each_pixel(own.footprint, [&](int x, int y) {
      if (const std::size_t i = box_.index(x, y); starts[i + 1] > starts[i]) {
        visit(own, x, y, moment, starts[i], starts[i + 1]);
      }
    });
  }
}

FineBlur::Block FineBlur::block(std::size_t cell, std::span<const std::uint32_t> starts,
                                std::span<const PixelShare> shares, std::size_t terms) const {
  Block made;
  std::vector<int> places(terms, -1);
  for_each_lit(cell, starts, [&](const auto&, int, int, auto, std::size_t first, std::size_t last) {
    for (const PixelShare& share : shares.subspan(first, last - first)) {
      places[share.term] = 0;
    }
  });
  for (std::size_t term = 0; term < terms; ++term) {
    if (places[term] == 0) {
      places[term] = static_cast<int>(made.terms.size());
      made.terms.push_back(term);
    }
  }
  const std::vector<std::uint16_t>& wanted = cells()[cell].outputs;
  const int width = cells()[cell].width;
  Matrix& columns = made.columns =
      Matrix(static_cast<std::size_t>(width) * cells()[cell].area.height(), made.terms.size());
  double products = 0;
  for_each_lit(cell, starts,
               [&](const SparseBlur::Cell& own, int x, int y, std::size_t moment, std::size_t first,
                   std::size_t last) {
                 const std::span<const PixelShare> in = shares.subspan(first, last - first);
                 vectorised([&] {
                   spread_shares(own, width, x, y, moment, in, places.data(), columns, products);
                 });
               });
  tally_products(products);

  // The outputs rise, so the columns can close up in place.
  const std::size_t area = std::exchange(columns.rows, wanted.size());
  for (std::size_t j = 0; j < columns.columns && area > wanted.size(); ++j) {
    for (std::size_t i = 0; i < wanted.size(); ++i) {
      columns(i, j) = columns.values[j * area + place_in_rows(wanted[i], width)];
    }
  }
  columns.values.resize(columns.rows * columns.columns);
  return made;
}

void FineBlur::add_block_adjoint(std::size_t cell, std::span<const std::uint32_t> starts,
                                 std::span<const PixelShare> shares, const Block& block,
                                 Matrix& by_share) const {
  const SparseBlur::Cell& plain = cells()[cell];
  Matrix columns(static_cast<std::size_t>(plain.width) * plain.area.height(), block.terms.size());
  std::vector<std::size_t> places(block.terms.back() + 1);
  for (std::size_t j = 0; j < columns.columns; ++j) {
    places[block.terms[j]] = j;
    for (std::size_t i = 0; i < plain.outputs.size(); ++i) {
      columns(place_in_rows(plain.outputs[i], plain.width), j) = block.columns(i, j);
    }
  }
  for_each_lit(cell, starts,
               [&](const SparseBlur::Cell& own, int x, int y, std::size_t moment, std::size_t first,
                   std::size_t last) {
                 const PixelImage image(own, plain.width, x, y);
                 for (std::size_t k = first; k < last; ++k) {
                   by_share(moment, k) += dot(
                       ConstValues(image.values).first(image.count),
                       columns.column(places[shares[k].term]).subspan(image.first, image.count));
                 }
               });
}

}  // namespace lenstile

#include "data/pixel_flaws.hpp"

#include <array>
#include <cmath>

namespace lenstile {
namespace {

constexpr std::array<std::pair<int, int>, 2> row_and_column{{{1, 0}, {0, 1}}};

/// The means of the two pixels one step either side, and of the two beyond them.
std::pair<double, double> flanks(const Image& image, int x, int y, int dx, int dy) {
  const auto at = [&](int k) { return image.value_or_zero(x + k * dx, y + k * dy); };
  return {(at(-1) + at(1)) / 2, (at(-2) + at(2)) / 2};
}

/// The least share of a star's peak that the pixels beside it have, over the next ones out.
double least_flank_share(const PsfField& field) {
  double least = 1;
  for_each_pixel({0, 0, 3, 3}, [&](int i, int j) {
    const Image psf = field.at(i * (field.tiles.nx - 1) / 2, j * (field.tiles.ny - 1) / 2);
    const auto peak = std::ranges::max_element(psf.values);
    const std::div_t at = std::div(static_cast<int>(peak - psf.values.begin()), psf.size.nx);
    for (const auto& [dx, dy] : row_and_column) {
      const auto [near, far] = flanks(psf, at.rem, at.quot, dx, dy);
      least = std::min(least, *peak > far ? (near - far) / (*peak - far) : 0);
    }
  });
  return std::max(least, 0.0);
}

}  // namespace

int shortest_fill(const Communicator& comm, const Observation& observation) {
  // Of pixels between two that are not zero: all, the zeros, and those above or below both.
  std::array<double, 3> counts{};
  comm.agree([&] {
    for_each_band(comm, observation.active, [&](Rect band) {
      const Pixels pixels = observation.read(band);
      for_each_pixel({1, 0, band.width() - 1, band.height()}, [&](int x, int y) {
        const double left = pixels.data(x - 1, y);
        const double here = pixels.data(x, y);
        const double right = pixels.data(x + 1, y);
        if (left != 0 && right != 0 && pixels.weight(x, y) > 0) {
          counts[0] += 1;
          counts[1] += here == 0 ? 1 : 0;
          counts[2] += (here - left) * (here - right) > 0 ? 1 : 0;
        }
      });
    });
  });
  comm.sum(counts);
  const auto [all, zeros, extremes] = counts;
  // White noise makes two in three extreme, and a smooth image hardly any.
  if (zeros > 0.3 * all || extremes < 0.25 * all || all < 50) {
    return 0;
  }
  return zeros == 0 ? 2 : std::max(2, static_cast<int>(std::log(1e-9) / std::log(zeros / all)) + 1);
}

Raster without_fill(const Raster& data, int shortest) {
  return {data.size, [data, shortest](Rect rect) {
            const Rect wide = intersection(rect.grown(shortest, shortest), Rect::of(data.size));
            const Image all = data.read(wide);
            const auto zeros_from = [&](int x, int y, int dx, int dy) {
              int count = 0;
              while (count < shortest && wide.contains(x + count * dx, y + count * dy) &&
                     all.values[wide.index(x + count * dx, y + count * dy)] == 0) {
                ++count;
              }
              return count;
            };
            Image part(rect.size());
            for_each_pixel(rect, [&](int x, int y) {
              const bool is_fill = zeros_from(x, y, 1, 0) + zeros_from(x, y, -1, 0) > shortest ||
                                   zeros_from(x, y, 0, 1) + zeros_from(x, y, 0, -1) > shortest;
              part.values[rect.index(x, y)] = is_fill ? std::nan("") : all.values[wide.index(x, y)];
            });
            return part;
          }};
}

Hidden hidden_by(const Pixels& open, const Pixels& masked) {
  Vector levels;
  for (std::size_t i = 0; i < open.data.values.size(); ++i) {
    if (open.weight.values[i] > 0) {
      levels.push_back(open.data.values[i]);
    }
  }
  const auto all = static_cast<double>(levels.size());
  const auto quartile = levels.begin() + std::ssize(levels) / 4;
  std::ranges::nth_element(levels, quartile);
  double left = 0;
  double bright = 0;
  double bright_left = 0;
  for (std::size_t i = 0; i < open.data.values.size() && all > 0; ++i) {
    const double is_left = masked.weight.values[i] > 0 ? 1 : 0;
    const double is_bright = (open.data.values[i] - *quartile) * open.weight.values[i] > 5 ? 1 : 0;
    left += is_left;
    bright += is_bright;
    bright_left += is_bright * is_left;
  }
  return {all, left, bright, bright_left};
}

void warn_of_hidden_arcs(const Pixels& open, const Pixels& masked, const std::string& keys,
                         Remarks& remarks) {
  const Hidden hidden = hidden_by(open, masked);
  const auto [all, left, bright, bright_left] = hidden;
  const bool leaves_little = left < 0.2 * all && (bright_left <= 0.5 * bright || left < 0.05 * all);
  if (leaves_little || hidden.is_most_light()) {
    remarks.warn(keys, " leaves ", left, " of ", all, " pixels (", std::lround(100 * left / all),
                 "%) and ", bright_left, " of the ", bright,
                 " bright ones, so it may hide the arcs; a mask is non-zero where a pixel is used, "
                 "and exclude where it is not");
  }
}

void warn_of_cosmic_rays(const Observation& observation, const PsfField& psf,
                         const ImageFrame& frame, Remarks& remarks) {
  constexpr double least_significance = 8;
  // Room for a PSF that is not quite right.
  constexpr double margin = 0.3;
  const double share = least_flank_share(psf);
  int count = 0;
  std::pair<double, std::string> worst;
  for_each_band(Communicator::self(), observation.active, [&](Rect band) {
    const Rect wide = intersection(band.grown(0, 2), observation.active);
    const Pixels pixels = observation.read(wide);
    for_each_pixel(intersection(band, wide.grown(-2, -2)), [&](int column, int row) {
      const int x = column - wide.x0;
      const int y = row - wide.y0;
      double lack = 0;
      for (const auto& [dx, dy] : row_and_column) {
        const auto [near, far] = flanks(pixels.data, x, y, dx, dy);
        const double expected = share * (pixels.data(x, y) - far);
        if (expected > 0 && std::abs(near - far) < margin * expected) {
          double weight = HUGE_VAL;
          for (int k = -2; k <= 2; ++k) {
            weight = std::min(weight, pixels.weight(x + k * dx, y + k * dy));
          }
          lack = std::max(lack, weight * (expected - (near - far)));
        }
      }
      if (lack > least_significance) {
        ++count;
        worst = std::max(
            worst, {lack, text(frame.cutout.x0 + column + 1, ", ", frame.cutout.y0 + row + 1)});
      }
    });
  });
  if (count > 0) {
    remarks.warn("pixel (", worst.second,
                 ") is far sharper than the PSF, as a cosmic ray or a hot "
                 "pixel is (",
                 count, " in all); leave such pixels out with image.flags or image.exclude");
  }
}

}  // namespace lenstile

#include "io/load_observation.hpp"

#include <array>
#include <cmath>

#include "core/whole.hpp"
#include "data/pixel_flaws.hpp"
#include "formats/flags.hpp"
#include "io/noise_check.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

/// σ, from whichever form the noise takes; infinite where the weight is zero.
struct Sigma {
  std::string key;
  Raster raster;
  bool is_map = true;
};

Sigma load_sigma(const Config& config, const ImageFrame& frame) {
  Words given;
  std::ranges::copy_if(Words{"image.noise", "image.weight", "image.variance"},
                       std::back_inserter(given),
                       [&](const std::string& key) { return config.given(key); });
  if (given.empty()) {
    config.fail("image.noise", "it is needed, or image.weight or image.variance");
  }
  if (given.size() > 1) {
    config.fail(given[1], "give it or ", given[0], ", not both");
  }
  const std::string& key = given[0];
  if (key == "image.noise" && to_number(replaced(config.word(key), ",", "."))) {
    const double sigma = config.number(key);
    if (sigma < 0) {
      config.fail(key, "sigma must be positive, not ", sigma);
    }
    return {
        key, {frame.grid.size, [sigma](Rect rect) { return Image(rect.size(), sigma); }}, false};
  }
  const Raster map = load_map(config, key, frame);
  if (key == "image.noise") {
    return {key, map};
  }
  return {key, {map.size, [map, is_weight = key == "image.weight"](Rect rect) {
                  Image image = map.read(rect);
                  for (double& value : image.values) {
                    value = value < 0 ? value : std::sqrt(is_weight ? 1 / std::abs(value) : value);
                  }
                  return image;
                }}};
}

/// Turns the files into data and weights.
struct PixelReader {
  Grid grid;
  Raster data;
  Sigma sigma;
  std::string noise_key;
  std::string noise_name;
  std::optional<Raster> mask;
  std::optional<Raster> exclude;
  double inner_radius;
  double outer_radius;
  double exposure_time;
  double noise_scale;
  double least_weight = 0;
  /// Without its maps, and with no complaint of the pixels that they hide, if false.
  bool is_masked = true;
  /// Beyond this a bad σ only drops its pixel, since the user did not ask for it.
  double checked_radius = HUGE_VAL;

  Pixels read(Rect rect, double& blank) const {
    Pixels pixels{data.read(rect), sigma.raster.read(rect)};
    const Image kept = mask ? mask->read(rect) : Image();
    const Image dropped = exclude ? exclude->read(rect) : Image();
    for_each_pixel(rect, [&](int x, int y) {
      const std::size_t i = rect.index(x, y);
      double& value = pixels.data.values[i];
      const double noise = pixels.weight.values[i];
      const double radius = std::sqrt(grid.x_of(x) * grid.x_of(x) + grid.y_of(y) * grid.y_of(y));
      const bool wanted = radius >= inner_radius && radius <= outer_radius * (1 + 1e-12) &&
                          (!is_masked || ((!mask || std::abs(kept.values[i]) > 0) &&
                                          (!exclude || dropped.values[i] == 0)));
      double weight = 0;
      // Pipelines write a σ of zero where they have no data.
      if (wanted && std::isfinite(value) && std::isfinite(noise) && noise != 0) {
        if (noise < 0 && is_masked && radius <= checked_radius) {
          refuse(noise_key, ": ", noise_name, " gives ", noise, " at pixel (", x + 1, ", ", y + 1,
                 "), and the noise must be positive; mask such pixels, or give a weight map with "
                 "zeros");
        }
        weight = 1 / (noise_scale *
                      (exposure_time > 0
                           ? std::sqrt(noise * noise + std::max(value, 0.0) / exposure_time)
                           : noise));
        weight = weight < least_weight || noise < 0 ? 0 : weight;
      }
      blank += wanted && weight == 0 ? 1 : 0;
      pixels.weight.values[i] = weight;
      value = weight > 0 ? value : 0;
    });
    return pixels;
  }
};

struct Census {
  Rect box;
  /// The pixels that are used, those that are blank, and the used ones that are exactly zero.
  std::array<double, 3> counts{};
  /// The largest signal-to-noise, weight and σ.
  std::array<double, 3> peaks{};
};

/// A box that holds the mask's circle.
Rect reach_of(const PixelReader& reader) {
  const Grid& grid = reader.grid;
  const int reach = whole_pixels(reader.outer_radius / grid.pixel_scale) + 2;
  return intersection(Rect::of(grid.size),
                      Rect{0, 0, 1, 1}
                          .shifted(whole_pixels(grid.column_of(0)), whole_pixels(grid.row_of(0)))
                          .grown(reach, reach));
}

Census take_census(const Communicator& comm, const PixelReader& reader) {
  Census census;
  comm.agree([&] {
    for_each_band(comm, reach_of(reader), [&](Rect band) {
      const Pixels pixels = reader.read(band, census.counts[1]);
      for_each_pixel(band, [&](int x, int y) {
        const double weight = pixels.weight.values[band.index(x, y)];
        if (weight == 0) {
          return;
        }
        census.box = hull(census.box, {x, y, x + 1, y + 1});
        census.counts[0] += 1;
        census.counts[2] += pixels.data.values[band.index(x, y)] == 0 ? 1 : 0;
        census.peaks = {
            std::max(census.peaks[0], weight * std::abs(pixels.data.values[band.index(x, y)])),
            std::max(census.peaks[1], weight), std::max(census.peaks[2], 1 / weight)};
      });
    });
  });
  comm.sum(census.counts);
  comm.max(census.peaks);
  std::vector<Rect> boxes;
  comm.all_gather(census.box, boxes);
  for (const Rect box : boxes) {
    census.box = hull(census.box, box);
  }
  return census;
}

Observation observation_of(const PixelReader& reader, const Grid& grid, const Census& census) {
  const auto read = [reader](Rect rect) {
    double uncounted = 0;
    return reader.read(rect, uncounted);
  };
  return {grid, read, census.box, census.counts[0]};
}

/// Mosaics are padded with zeros, which must not count as data.
void drop_fill(const Communicator& comm, const Config& config, PixelReader& reader, Census& census,
               Remarks& remarks) {
  const std::string key = "image.zero_is_blank";
  if (census.counts[2] == 0 || (config.given(key) && !config.flag(key))) {
    return;
  }
  const int shortest =
      config.given(key) ? 1 : shortest_fill(comm, observation_of(reader, reader.grid, census));
  if (shortest == 0) {
    return;
  }
  const double before = census.counts[0];
  reader.data = without_fill(reader.data, shortest);
  census = take_census(comm, reader);
  if (census.counts[0] < before && !config.given(key)) {
    remarks.note(before - census.counts[0],
                 " pixels lie in blocks of exact zeros, as at a mosaic's edge, and are left out; ",
                 key, " = no keeps them");
  }
}

void review_noise(const Config& config, const ImageFrame& frame, const PixelReader& reader,
                  Rect used) {
  constexpr int reach = 200;
  if (reader.sigma.is_map) {
    const Rect middle =
        intersection(used, Rect{0, 0, 1, 1}
                               .shifted((used.x0 + used.x1) / 2, (used.y0 + used.y1) / 2)
                               .grown(reach, reach));
    double uncounted = 0;
    check_noise_map(config, reader.sigma.key, frame, middle, reader.read(middle, uncounted));
  }
}

/// Many pipelines have a bit for "an object is here".
void refuse_flags_on_objects(const Config& config, const ImageFrame& frame, Rect box,
                             const Pixels& open) {
  const std::string key = "image.flags";
  if (!config.given(key) || config.given("image.flag_bits")) {
    return;
  }
  const Cube plane = open_cube(config, key);
  const Image flags = load_map(config, key, frame).read(box);
  if (!FlagScheme(plane).observatory().empty() ||
      std::ranges::none_of(flags.values, [](double value) { return value > 1; })) {
    return;
  }
  Pixels kept = open;
  std::ranges::transform(open.weight.values, flags.values, kept.weight.values.begin(),
                         [](double weight, double flag) { return flag == 0 ? weight : 0; });
  if (const Hidden hidden = hidden_by(open, kept); hidden.is_most_light()) {
    config.fail(key, plane.name, " flags ", hidden.bright - hidden.bright_left, " of the ",
                hidden.bright,
                " bright pixels, so one of its bits may mark objects; list those that mark bad "
                "pixels in image.flag_bits, or give all");
  }
}

/// A cluster's masks rightly leave little, so only a galaxy's are reviewed.
void review_masks(const Config& config, const ImageFrame& frame, const PixelReader& reader,
                  Remarks& remarks) {
  constexpr std::size_t most_pixels = 250000;
  Words keys;
  std::ranges::copy_if(Words{"image.mask", "image.exclude", "image.flags"},
                       std::back_inserter(keys),
                       [&](const std::string& key) { return config.given(key); });
  const Rect box = reach_of(reader);
  if (keys.empty() || box.count() > most_pixels || config.given("positions.file")) {
    return;
  }
  PixelReader open = reader;
  open.is_masked = false;
  double uncounted = 0;
  const Pixels unmasked = open.read(box, uncounted);
  refuse_flags_on_objects(config, frame, box, unmasked);
  warn_of_hidden_arcs(unmasked, reader.read(box, uncounted), joined(keys, " with "), remarks);
}

}  // namespace

Survey load_observation(const Communicator& comm, const Config& config, const ImageFrame& frame,
                        Remarks& remarks) {
  PixelReader reader{};
  agree_on_reads(comm, [&] {
    const Sigma sigma = load_sigma(config, frame);
    if (to_number(config.word(sigma.key)) == 0) {
      config.fail(sigma.key, "sigma must be positive, not 0");
    }
    const Vector centre = config.numbers("image.mask_centre", 2, 2);
    reader = {{frame.grid.size, frame.grid.pixel_scale, {-centre[0], -centre[1]}},
              load_map(config, "image.file", frame),
              sigma,
              config.as_written(sigma.key),
              config.word(sigma.key),
              config.given("image.mask")
                  ? std::optional(load_mask(config, "image.mask", frame, remarks))
                  : std::nullopt,
              load_exclusions(config, frame, remarks),
              config.number_if_given("image.mask_inner_radius").value_or(0),
              config.number_if_given("image.mask_radius").value_or(HUGE_VAL),
              config.number_if_given("image.exposure_time").value_or(0),
              config.number_if_given("image.noise_scale").value_or(1)};
  });
  Census census = take_census(comm, reader);
  // Pipelines switch a pixel off by giving it an enormous σ. It must not count as data.
  constexpr double switched_off = 1e6;
  if (census.peaks[1] * census.peaks[2] > switched_off) {
    reader.least_weight = census.peaks[1] / switched_off;
    census = take_census(comm, reader);
  }
  drop_fill(comm, config, reader, census, remarks);
  const double blank = census.counts[1];
  if (census.counts[0] == 0) {
    config.fail("image.file",
                blank > 0 ? "no pixel is left: every one within the mask is blank or has no weight"
                          : "no pixel is left by the mask, exclude and mask_radius");
  }
  comm.on_root([&] { review_noise(config, frame, reader, census.box); });
  comm.agree([&] { review_masks(config, frame, reader, remarks); });
  const auto within = [reader, grid = frame.grid](double radius) {
    PixelReader wider = reader;
    wider.outer_radius = std::max(radius, reader.outer_radius);
    wider.checked_radius = reader.outer_radius;
    return observation_of(wider, grid, take_census(Communicator::self(), wider));
  };
  return {observation_of(reader, frame.grid, census), blank, census.peaks[0], within};
}

NoiseModel load_noise_model(const Config& config, const ImageFrame& frame) {
  const bool any =
      config.given("image.noise") || config.given("image.weight") || config.given("image.variance");
  const Sigma sigma =
      any ? load_sigma(config, frame)
          : Sigma{"", {frame.grid.size, [](Rect rect) { return Image(rect.size()); }}};
  for_each_band(Communicator::self(), Rect::of(frame.grid.size), [&](Rect band) {
    if (!std::ranges::all_of(sigma.raster.read(band).values,
                             [](double value) { return std::isfinite(value) && value >= 0; })) {
      config.fail(sigma.key, "to simulate, sigma must be finite and not negative in every pixel");
    }
  });
  return {sigma.raster, config.number_if_given("image.exposure_time").value_or(0),
          static_cast<std::uint64_t>(config.integer("image.seed"))};
}

}  // namespace lenstile

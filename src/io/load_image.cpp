#include "io/load_image.hpp"

#include <array>

#include "formats/regions.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

Rect cutout_of(const Config& config, const Cube& file, const Wcs& wcs) {
  const Rect whole = Rect::of(file.size);
  if (!config.given("image.cutout")) {
    for (const char* key : {"image.centre", "image.centre_sky"}) {
      if (config.given(key)) {
        config.fail(key, "it needs image.cutout, the size to cut out");
      }
    }
    if (std::max(whole.x1, whole.y1) > limits::image_side) {
      refuse(file.name, ": ", file.size, " is past the limit of ", limits::image_side,
             " pixels a side; give image.cutout");
    }
    return whole;
  }
  Point centre{(whole.x1 - 1) / 2.0, (whole.y1 - 1) / 2.0};
  if (config.given("image.centre")) {
    if (config.given("image.centre_sky")) {
      config.fail("image.centre", "give it or image.centre_sky, not both");
    }
    const Vector at = config.numbers("image.centre", 2, 2);
    centre = {at[0] - 1, at[1] - 1};
  } else if (config.given("image.centre_sky")) {
    centre = wcs.pixel_of(read_sky(config, "image.centre_sky"));
  }
  const Size size = config.size("image.cutout");
  const auto first = [](double middle, int length) {
    return static_cast<int>(std::floor(std::clamp(middle, -1e8, 1e8) - length / 2.0 + 1));
  };
  const Rect cutout = Rect::of(size).shifted(first(centre.x, size.nx), first(centre.y, size.ny));
  if (intersection(cutout, whole) != cutout) {
    config.fail("image.cutout", size, " round pixel (", centre.x + 1, ", ", centre.y + 1,
                ") reaches outside the ", file.size, " of ", file.name);
  }
  return cutout;
}

Raster load_map(const Config& config, const std::string& key, const ImageFrame& frame) {
  const Cube cube = open_cube(config, key);
  Raster map = cube.raster();
  if (map.size == frame.grid.size) {
    return map;
  }
  if (map.size != frame.file_size) {
    config.fail(key, cube.name, " has the shape ", map.size, ", but the image has ",
                frame.file_size);
  }
  return {frame.grid.size, [map, cutout = frame.cutout](Rect rect) {
            return map.read(rect.shifted(cutout.x0, cutout.y0));
          }};
}

/// σ, from whichever form the noise takes; infinite where the weight is zero.
struct Sigma {
  std::string key;
  Raster raster;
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
    return {key, {frame.grid.size, [sigma](Rect rect) { return Image(rect.size(), sigma); }}};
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
  std::string noise_name;
  std::optional<Raster> mask;
  std::optional<Raster> exclude;
  double inner_radius;
  double outer_radius;
  double exposure_time;
  double noise_scale;
  double least_weight = 0;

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
                          (!mask || std::abs(kept.values[i]) > 0) &&
                          (!exclude || dropped.values[i] == 0);
      double weight = 0;
      if (wanted && std::isfinite(value) && std::isfinite(noise)) {
        if (noise <= 0) {
          refuse(sigma.key, ": ", noise_name, " gives ", noise, " at pixel (", x + 1, ", ", y + 1,
                 "), and the noise must be positive; mask such pixels, or give a weight map with "
                 "zeros");
        }
        weight = 1 / (noise_scale *
                      (exposure_time > 0
                           ? std::sqrt(noise * noise + std::max(value, 0.0) / exposure_time)
                           : noise));
        weight = weight < least_weight ? 0 : weight;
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
  std::array<double, 2> used_and_blank{};
  /// The largest signal-to-noise, weight and σ.
  std::array<double, 3> peaks{};
};

Census take_census(const Communicator& comm, const PixelReader& reader) {
  Census census;
  comm.agree([&] {
    for_each_band(comm, Rect::of(reader.grid.size), [&](Rect band) {
      const Pixels pixels = reader.read(band, census.used_and_blank[1]);
      for_each_pixel(band, [&](int x, int y) {
        const double weight = pixels.weight.values[band.index(x, y)];
        if (weight == 0) {
          return;
        }
        census.box = hull(census.box, {x, y, x + 1, y + 1});
        census.used_and_blank[0] += 1;
        census.peaks = {
            std::max(census.peaks[0], weight * std::abs(pixels.data.values[band.index(x, y)])),
            std::max(census.peaks[1], weight), std::max(census.peaks[2], 1 / weight)};
      });
    });
  });
  comm.sum(census.used_and_blank);
  comm.max(census.peaks);
  std::vector<Rect> boxes;
  comm.all_gather(census.box, boxes);
  for (const Rect box : boxes) {
    census.box = hull(census.box, box);
  }
  return census;
}

}  // namespace

ImageFrame load_frame(const Config& config, bool size_will_do, Warnings& warnings) {
  if (size_will_do && (config.given("image.size") || !config.given("image.file"))) {
    const Size size = config.size("image.size");
    if (!config.given("image.pixel_scale")) {
      config.fail("image.pixel_scale", "it is needed with image.size");
    }
    return {{size, config.number("image.pixel_scale"), {}}, size, Rect::of(size), {}, ""};
  }
  const Cube file = open_cube(config, "image.file");
  const Wcs wcs(file.header, file.name);
  const Rect cutout = cutout_of(config, file, wcs);
  const std::optional<double> given = config.number_if_given("image.pixel_scale");
  double stated = 0;
  try {
    stated = wcs.pixel_scale().value_or(0);
  } catch (const InputError& error) {
    if (!given) {
      throw;
    }
    warnings.emplace_back(error.what());
  }
  if (!given && stated == 0) {
    config.fail("image.pixel_scale", "it is needed, because ", file.name,
                " has no WCS to take it from");
  }
  if (given && stated > 0 && std::abs(*given / stated - 1) > 0.01) {
    warnings.push_back(text("image.pixel_scale = ", *given, " is used, but the header of ",
                            file.name, " gives ", stated));
  }
  return {{cutout.size(), given.value_or(stated), {}},
          file.size,
          cutout,
          wcs,
          file.header.word("BUNIT").value_or("")};
}

Raster load_mask(const Config& config, const std::string& key, const ImageFrame& frame) {
  const auto kind_of_file = [&] {
    std::error_code ignored;
    return fs::is_regular_file(config.path(key), ignored) && !is_fits(config.path(key)) ? "regions"
                                                                                        : "map";
  };
  if (!config.names_file(key) || shared_read(kind_of_file) == "map") {
    return load_map(config, key, frame);
  }
  return parse_regions(read_lines(config.path(key), limits::table_bytes), config.path(key).string(),
                       frame);
}

Survey load_observation(const Communicator& comm, const Config& config, const ImageFrame& frame) {
  PixelReader reader{};
  agree_on_reads(comm, [&] {
    const auto optional_mask = [&](const std::string& key) {
      return config.given(key) ? std::optional(load_mask(config, key, frame)) : std::nullopt;
    };
    const Sigma sigma = load_sigma(config, frame);
    if (to_number(config.word(sigma.key)) == 0) {
      config.fail(sigma.key, "sigma must be positive, not 0");
    }
    const Vector centre = config.numbers("image.mask_centre", 2, 2);
    reader = {{frame.grid.size, frame.grid.pixel_scale, {-centre[0], -centre[1]}},
              load_map(config, "image.file", frame),
              sigma,
              config.word(sigma.key),
              optional_mask("image.mask"),
              optional_mask("image.exclude"),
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
  const auto [used, blank] = census.used_and_blank;
  if (used == 0) {
    config.fail("image.file",
                blank > 0 ? "no pixel is left: every one within the mask is blank or has no weight"
                          : "no pixel is left by the mask, exclude and mask_radius");
  }
  const auto read = [reader](Rect rect) {
    double uncounted = 0;
    return reader.read(rect, uncounted);
  };
  return {{frame.grid, read, census.box, used}, blank, census.peaks[0]};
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

#include "io/noise_check.hpp"

#include <array>
#include <cmath>
#include <iomanip>

#include "data/scatter.hpp"

namespace lenstile {
namespace {

struct NoiseForm {
  const char* key;
  Role role;
  const char* name;
  /// σ is the map to this power.
  double power;
};
constexpr std::array<NoiseForm, 3> noise_forms{
    {{"image.noise", Role::noise, "a sigma", 1},
     {"image.variance", Role::variance, "a variance", 0.5},
     {"image.weight", Role::weight, "an inverse variance", -0.5}}};

/// Factors between a map's σ and the scatter. Drizzling and a careless map may each give two.
constexpr double fitting_miss = 1.3;
constexpr double suspect_miss = 2.5;
constexpr double impossible_miss = 5;

double median_where_used(const Image& map, const Image& weight) {
  Vector values;
  for (std::size_t i = 0; i < map.values.size(); ++i) {
    if (weight.values[i] > 0) {
      values.push_back(map.values[i]);
    }
  }
  std::ranges::sort(values);
  return values.empty() ? 0 : values[values.size() / 2];
}

std::optional<double> card_in(const Cube& map, const Cube& image, const char* key) {
  for (const Header* header : {&map.header, &map.primary, &image.header, &image.primary}) {
    if (const std::optional<double> value = header->number(key)) {
      return value;
    }
  }
  return std::nullopt;
}

/// Drizzle scales each input's weights by its time if they are to be seconds, and otherwise by the
/// square of that.
bool is_in_seconds(const Cube& map, const Cube& image, double level, double miss) {
  const double time = card_in(map, image, "EXPTIME").value_or(0);
  const double scale = card_in(map, image, "D001WTSC").value_or(0);
  return time > 1 && level > 0.05 * time && level < 2 * time &&
         (miss > suspect_miss || (scale > 1 && scale < 1.01 * time));
}

}  // namespace

void check_noise_map(const Config& config, const std::string& key, const ImageFrame& frame,
                     Rect rect, const Pixels& pixels) {
  const std::optional<double> scale = config.number_if_given("image.noise_scale");
  const std::optional<Scatter> scatter = scatter_of(pixels, false);
  const std::optional<Scatter> relative = scatter_of(pixels, true);
  if (scale == 1 || !scatter || !relative) {
    return;
  }
  const Cube map = open_cube(config, key);
  const double level = median_where_used(load_map(config, key, frame).read(rect), pixels.weight);
  const double miss = relative->miss(1 / scale.value_or(1));
  const NoiseForm& taken = *std::ranges::find(noise_forms, key, &NoiseForm::key);
  const std::string evidence =
      text(std::setprecision(2), map.name, " gives a sigma of ", std::pow(level, taken.power),
           ", and the image's pixels scatter by ", scatter->near);
  const char* override = "; image.noise_scale = 1 takes it as it is";
  // No factor mends these, since they lack the light's own photon noise.
  if (const Cube image = open_cube(config, "image.file"); taken.role == Role::weight &&
                                                          !config.given("image.exposure_time") &&
                                                          is_in_seconds(map, image, level, miss)) {
    config.fail(key, evidence,
                ": it holds seconds of exposure, as drizzle's weights do by default. ",
                "In its place give the background's sigma as image.noise and, for an image in "
                "electrons a second, image.exposure_time = ",
                card_in(map, image, "EXPTIME").value_or(level), override);
  }
  if (config.given("image.noise_scale")) {
    return;
  }
  const std::optional<Role> named =
      stated_role(map.header) > Role::science
          ? stated_role(map.header)
          : role_of_words(split(lower(FitsName::of(map.name).file.filename().string()), "._- "));
  for (const NoiseForm& form : noise_forms) {
    if (&form != &taken && miss > (named == form.role ? fitting_miss : suspect_miss) &&
        scatter->miss(std::pow(level, form.power)) < fitting_miss) {
      config.fail(key, evidence, ", as they would if it were ", form.name, ": give it as ",
                  form.key, override);
    }
  }
  if (miss > impossible_miss && lower(config.word("image.noise_scale")) != "auto") {
    config.fail(key, evidence,
                ": give a map of this image's noise, in its unit, or a factor as image.noise_scale",
                override);
  }
}

}  // namespace lenstile

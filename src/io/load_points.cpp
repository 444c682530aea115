#include "io/load_points.hpp"

#include "core/dense_blocks.hpp"
#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// Substructure alone moves images by about this much (Chen et al. 2007).
constexpr double usual_scatter = 0.002;
constexpr std::size_t most_point_images = 16;

void label_images(const Config& config, const std::string& section,
                  std::vector<FileImage>& images) {
  const std::string key = section + ".labels";
  const Words labels = split(config.word(key), " \t,");
  if (labels.size() != images.size()) {
    config.fail(key, "there are ", labels.size(), " labels, and ", section, ".positions lists ",
                images.size(), " images");
  }
  for (std::size_t i = 0; i < labels.size(); ++i) {
    if (std::ranges::count(labels, labels[i]) > 1 || labels[i].find('+') != std::string::npos) {
      config.fail(key, "'", labels[i], "' is repeated, or has a +");
    }
    images[i].name = labels[i];
  }
}

GivenSystem system_of_point(const Config& config, const std::string& section, double sigma) {
  const std::string key = section + ".positions";
  const std::string name = section.substr(section.find('.') + 1);
  GivenSystem system{
      {name, config.given(key) ? place_of(config, key) : text('[', section, "]: ", key)}};
  if (config.given(key)) {
    const Vector numbers = config.numbers(key, 4, 2 * most_point_images);
    if (numbers.size() % 2 != 0) {
      config.fail(key, "it needs pairs of numbers, X Y, X Y, ...");
    }
    for (std::size_t i = 0; i < numbers.size(); i += 2) {
      for (const FileImage& other : system.listed.images) {
        if (other.position.x == numbers[i] && other.position.y == numbers[i + 1]) {
          config.fail(key, "two images are at the same place");
        }
      }
      system.listed.images.push_back(
          {text(name, '.', i / 2 + 1), {numbers[i], numbers[i + 1]}, sigma});
    }
  }
  if (config.given(section + ".labels")) {
    label_images(config, section, system.listed.images);
  }
  if (const std::string redshift = section + ".redshift"; config.given(redshift)) {
    system.redshift = read_prior(config, redshift);
    system.redshift_place = place_of(config, redshift);
  }
  return system;
}

Cholesky delay_covariance(const Config& config, const std::string& section, std::size_t count) {
  const std::string sigma_key = section + ".delay_sigma";
  const std::string key = section + ".delay_covariance";
  if (config.given(key) == config.given(sigma_key)) {
    config.fail(sigma_key, "delays need either it or delay_covariance");
  }
  Matrix covariance(count, count);
  if (config.given(key)) {
    covariance.values = config.numbers(key, count * count, count * count);
  } else {
    const Vector sigmas = config.numbers(sigma_key, 1, most_point_images);
    if (sigmas.size() != 1 && sigmas.size() != count) {
      config.fail(sigma_key, "it has ", sigmas.size(), " numbers, and ", count,
                  " delays are measured; give one for all, or one for each");
    }
    for (std::size_t i = 0; i < count; ++i) {
      covariance(i, i) = std::pow(sigmas[i % sigmas.size()], 2);
    }
  }
  const std::optional<Cholesky> factor = Cholesky::of(covariance);
  if (!factor || squared_distance(covariance.values, transposed(covariance).values) >
                     1e-6 * dot(covariance.values, covariance.values)) {
    config.fail(key, "it must be symmetric and positive definite");
  }
  return *factor;
}

void need_order(const Config& config, const PointSource& source, const std::string& key) {
  if (!config.given(source.section + ".positions") && !config.given(source.section + ".system")) {
    Words places;
    for (const Point place : source.places) {
      places.push_back(text(std::round(100 * place.x) / 100, ' ', std::round(100 * place.y) / 100));
    }
    config.fail(key, "it needs ", source.section,
                ".positions, which gives the images their order; those found are ",
                joined(places, ", "));
  }
}

void read_blends(const Config& config, const Scene& scene, PointSource& source) {
  const std::string key = source.section + ".blends";
  const std::vector<ListedImage>& images = scene.positions->systems[source.system].images;
  std::vector<bool> is_blended(images.size());
  for (const std::string& blend : split(config.word(key), " \t,")) {
    std::vector<std::size_t>& own = source.blends.emplace_back();
    int delays = 0;
    for (const std::string& name : split(blend, "+")) {
      const auto image = static_cast<std::size_t>(
          std::ranges::find(images, name, &ListedImage::name) - images.begin());
      if (image == images.size() || is_blended[image]) {
        config.fail(key, "'", name, "' is not the label of an image, or is in two blends");
      }
      is_blended[own.emplace_back(image)] = true;
      delays += image == 0 || std::ranges::count(source.timed, image) > 0 ? 1 : 0;
    }
    if (own.size() < 2 || delays > 1) {
      config.fail(key, "'", blend,
                  "' needs two or more labels joined by +, and one delay for them all; write ? for "
                  "the others");
    }
  }
}

void read_delays(const Config& config, const Scene& scene, PointSource& source) {
  const std::string key = source.section + ".delays";
  need_order(config, source, key);
  if (!scene.planes) {
    config.fail(key,
                "a delay needs the redshifts of the lens and of the source; give "
                "lens.NAME.redshift, and source.redshift or ",
                source.section, ".redshift");
  }
  const Words words = split(config.word(key), " \t,()");
  if (words.size() + 1 != source.places.size()) {
    config.fail(key, "there are ", words.size(), " delays for ", source.places.size(),
                " images; give one for each image after the first, or ? if it is not measured");
  }
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (const std::optional<double> days = to_number(words[i])) {
      source.timed.push_back(i + 1);
      source.delays.push_back(*days);
    } else if (words[i] != "?") {
      config.fail(key, "'", words[i], "' is neither a number of days nor ?");
    }
  }
  if (!source.timed.empty()) {
    source.delay_covariance = delay_covariance(config, source.section, source.timed.size());
  }
}

void read_fluxes(const Config& config, PointSource& source) {
  const std::string key = source.section + ".flux_ratios";
  source.flux_sigma = config.number(source.section + ".flux_sigma");
  Vector fluxes{1};
  if (config.given(key) || source.sightings.empty()) {
    need_order(config, source, key);
    const std::size_t further = source.places.size() - 1;
    std::ranges::copy(config.numbers(key, further, further), std::back_inserter(fluxes));
  } else {
    fluxes.clear();
    std::ranges::transform(source.sightings.front(), std::back_inserter(fluxes), &Sighting::flux);
    if (!(std::ranges::min(fluxes) > 0)) {
      config.fail(key, "it is needed, since the first exposure does not show every image");
    }
  }
  for (const double flux : fluxes) {
    source.log_fluxes.push_back(std::log(flux));
  }
}

void add_cosmology(const Config& config, bool has_delays, Scene& scene) {
  const bool has_distance = config.given("cosmology.time_delay_distance");
  for (const std::string name : {"h0", "time_delay_distance", "kappa_ext"}) {
    const std::string key = "cosmology." + name;
    if (config.given(key) && read_prior(config, key).kind != Prior::Kind::fixed) {
      if (!has_delays) {
        config.fail(key, "only delays can measure it; give point.NAME.delays, or a number here");
      }
      if (name == "h0" && has_distance) {
        config.fail(key, "it and time_delay_distance measure the same thing; give one of them");
      }
    }
  }
  if (scene.planes && (has_delays || has_distance || config.given("cosmology.kappa_ext"))) {
    add_parameters(
        config, "cosmology",
        {has_distance ? ParameterSpec{"time_delay_distance", "Mpc", 0, 1}
                      : ParameterSpec{"h0", "km/s/Mpc", scene.planes->universe.h0, 1, 1000},
         {"kappa_ext", "", 0, -1, 0.9}},
        {}, scene);
  }
}

}  // namespace

PointSources list_points(const Config& config, Purpose purpose, bool has_image,
                         std::vector<GivenSystem>& systems) {
  PointSources points{
      {}, config.choice<Interpolation>("psf.interpolation"), config.flag("psf.refine")};
  for (const std::string& section : purpose == Purpose::psf ? Words() : config.sections("point")) {
    const auto key = [&](const char* name) { return text(section, '.', name); };
    if (purpose == Purpose::simulate || (purpose == Purpose::trace && config.given(key("x")))) {
      points.given.push_back({section,
                              {config.number(key("x")), config.number(key("y"))},
                              config.number(key("flux")),
                              config.number_if_given(key("redshift")).value_or(0)});
      continue;
    }
    const bool is_listed = config.given(key("positions")) || config.given(key("system"));
    if (!is_listed && purpose == Purpose::trace) {
      continue;
    }
    if (!has_image && !is_listed) {
      config.fail(key("positions"), "it is needed, since there is no image to find them in");
    }
    if (!has_image && purpose != Purpose::trace && !config.given(key("system")) &&
        !config.given(key("sigma")) && !config.given("positions.sigma")) {
      config.fail(key("sigma"), "it is needed to use positions alone, with no [image]");
    }
    PointSource source{
        section, systems.size(),
        config.number_if_given(key("sigma"))
            .value_or(config.number_if_given("positions.sigma").value_or(usual_scatter))};
    if (!systems.empty() && !systems.front().listed.images.empty() &&
        systems.front().listed.images.front().sigma == 0) {
      config.fail("positions.sigma", "it is needed beside [", section, ']');
    }
    const auto named = [&](const std::string& name) {
      return std::ranges::find_if(
          systems, [&](const GivenSystem& one) { return one.listed.is_called(name); });
    };
    if (config.given(key("system"))) {
      const auto found = named(config.word(key("system")));
      if (found == systems.end() || config.given(key("positions")) || config.given(key("labels"))) {
        config.fail(key("system"),
                    "it must name a system of [positions], in place of positions and labels");
      }
      source.system = found - systems.begin();
      source.scatter =
          config.number_if_given(key("sigma")).value_or(found->listed.images.front().sigma);
    } else {
      GivenSystem own = system_of_point(config, section, source.scatter);
      if (named(own.listed.name) != systems.end()) {
        config.fail(key("system"),
                    "[positions] has a system of this section's name; name it here, "
                    "or rename the section");
      }
      systems.push_back(std::move(own));
    }
    for (const FileImage& image : systems[source.system].listed.images) {
      source.places.push_back(image.position);
      source.place_errors.push_back(0);
    }
    points.sources.push_back(std::move(source));
  }
  return points;
}

void add_points(const Config& config, PointSources points, Scene& scene) {
  bool has_delays = false;
  for (PointSource& source : points.sources) {
    if (config.given(source.section + ".delays")) {
      read_delays(config, scene, source);
    }
    if (config.given(source.section + ".blends")) {
      read_blends(config, scene, source);
    }
    if (config.given(source.section + ".flux_sigma") ||
        config.given(source.section + ".flux_ratios")) {
      read_fluxes(config, source);
    }
    has_delays = has_delays || !source.timed.empty();
  }
  add_cosmology(config, has_delays, scene);
  if (!points.sources.empty() || !points.given.empty()) {
    scene.points = std::make_shared<const PointSources>(std::move(points));
  }
}

}  // namespace lenstile

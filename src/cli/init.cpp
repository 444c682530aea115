#include "cli/init.hpp"

#include <iomanip>
#include <iostream>

#include "io/load_image.hpp"
#include "io/output_directory.hpp"
#include "source/find_galaxy.hpp"

namespace lenstile {
namespace {

/// A FITS file beside the image with one of these words in its name. The image's own name breaks a
/// tie.
std::optional<fs::path> neighbour(const fs::path& image, const Words& hints) {
  const Words own = split(lower(image.filename().string()), "._- ");
  std::map<std::ptrdiff_t, std::vector<fs::path>> by_likeness;
  for (const fs::directory_entry& entry : fs::directory_iterator(image.parent_path())) {
    const Words words = split(lower(entry.path().filename().string()), "._- ");
    if (entry.path().filename() != image.filename() &&
        std::ranges::find_first_of(words, hints) != words.end() && is_fits(entry.path())) {
      by_likeness[std::ranges::count_if(words, [&](const std::string& word) {
        return std::ranges::count(own, word) > 0;
      })].push_back(entry.path());
    }
  }
  if (by_likeness.empty() || by_likeness.rbegin()->second.size() > 1) {
    return std::nullopt;
  }
  return by_likeness.rbegin()->second.front();
}

/// From the differences of neighbouring pixels near the centre, which smooth light hardly touches.
double background_sigma(const Config& config, const ImageFrame& frame) {
  const Size size = frame.grid.size;
  const Rect middle = intersection(
      Rect{0, 0, 1, 1}.shifted(size.nx / 2, size.ny / 2).grown(200, 200), Rect::of(size));
  const Image data = load_mask(config, "image.file", frame).read(middle);
  Vector steps;
  for_each_pixel({2, 0, data.size.nx, data.size.ny}, [&](int x, int y) {
    if (const double step = std::abs(data(x, y) - data(x - 2, y));
        step > 0 && std::isfinite(step)) {
      steps.push_back(step);
    }
  });
  std::ranges::sort(steps);
  return steps.empty() ? 1 : steps[steps.size() / 2] / (0.6745 * std::numbers::sqrt2);
}

/// With its centre in arcseconds from the image's.
std::optional<FoundGalaxy> galaxy_in(const Config& config, const ImageFrame& frame, double radius) {
  const Grid& grid = frame.grid;
  const Vector middle = config.numbers("image.mask_centre", 2, 2);
  std::optional<FoundGalaxy> found =
      find_galaxy(load_mask(config, "image.file", frame),
                  {grid.column_of(middle[0]), grid.row_of(middle[1])}, radius / grid.pixel_scale);
  const auto tidy = [](double arcseconds) { return std::round(1e3 * arcseconds) / 1e3 + 0.0; };
  if (found) {
    found->centre = {tidy(grid.x_of(found->centre.x)), tidy(grid.y_of(found->centre.y))};
  }
  return found;
}

class Draft {
 public:
  explicit Draft(Config given) : config(std::move(given)) {}

  /// Unless the user gave the key.
  void suggest(const std::string& key, const std::string& value, const std::string& comment = "") {
    if (config.settings().contains(key)) {
      return;
    }
    config.set(key, value);
    comments_[key] = comment;
  }

  void seek(const std::string& key, const fs::path& image, std::string_view hints) {
    if (const std::optional<fs::path> found = neighbour(image, split(hints))) {
      suggest(key, found->string(), "found beside the image; check that it is the right one");
    }
  }

  bool has_noise() const {
    return config.given("image.noise") || config.given("image.weight") ||
           config.given("image.variance");
  }

  std::string ini() const {
    std::string out =
        "# A starting point for `lenstile check` and `lenstile fit`; `lenstile --help` lists every "
        "key.\n# Lengths are arcseconds from the image's centre.\n";
    std::string section;
    for (const std::string& line : split(config.to_ini(), "\n")) {
      if (line[0] == '[') {
        section = line.substr(1, line.size() - 2);
      }
      const auto comment = comments_.find(text(section, '.', line.substr(0, line.find(' '))));
      out += text(
          line[0] == '[' ? "\n" : "", line,
          comment == comments_.end() || comment->second.empty() ? "" : "  # " + comment->second,
          '\n');
    }
    return out;
  }

  Config config;

 private:
  std::map<std::string, std::string> comments_;
};

std::string rounded(double value) { return text(std::setprecision(3), value); }

std::string normal(double mean, double width) {
  return text("normal(", rounded(mean), ", ", rounded(width), ")");
}

/// An early-type galaxy's mass lies on its light, and has much the same shape (Bolton et al. 2008).
/// Two images alone would leave that shape, and with it the Einstein radius, loose.
void suggest_lens(Draft& draft, double radius, const std::optional<FoundGalaxy>& galaxy) {
  draft.suggest("lens.main.model", "sie", "or epl, with slope = uniform(1.5, 2.5)");
  draft.suggest("lens.main.theta_e",
                text("uniform(", rounded(radius / 10), ", ", rounded(radius * 5 / 6), ")"),
                "the Einstein radius");
  const std::string from_light = galaxy ? "from the galaxy's light" : "";
  const FoundGalaxy light = galaxy.value_or(FoundGalaxy());
  draft.suggest("lens.main.x", normal(light.centre.x, radius / (galaxy ? 150 : 20)), from_light);
  draft.suggest("lens.main.y", normal(light.centre.y, radius / (galaxy ? 150 : 20)), from_light);
  draft.suggest("lens.main.q", galaxy ? normal(light.q, 0.1) : "uniform(0.3, 1)", from_light);
  draft.suggest(
      "lens.main.angle",
      light.q < 0.9 ? normal(light.angle, std::max(15.0, 3 / (1 - light.q))) : "uniform(0, 180)",
      "degrees anticlockwise from +x");
  draft.suggest("lens.shear.model", "shear");
  draft.suggest("lens.shear.gamma1", normal(0, 0.04));
  draft.suggest("lens.shear.gamma2", normal(0, 0.04));
}

}  // namespace

fs::path write_starting_config(const fs::path& image, const Config& settings, bool overwrite) {
  const fs::path file = fs::absolute(FitsName::of(image).file);
  const std::string stem =
      file.filename().string().substr(0, file.filename().string().find('.', 1));
  fs::path target = stem + ".ini";
  if (fs::exists(target) && !overwrite) {
    refuse(target.string(), " exists: replace it with --overwrite");
  }
  Config ordered;
  ordered.set("image.file", image.string());
  for (const auto& [key, setting] : settings.settings()) {
    ordered.set(key, setting.value);
  }
  Draft draft(ordered);
  const Cube cube = open_cube(draft.config, "image.file");
  Words guesses;
  if (!draft.config.given("image.pixel_scale") && !Wcs(cube.header, cube.name).pixel_scale()) {
    draft.suggest("image.pixel_scale", "0.05", "A GUESS: the file has no WCS");
    guesses.emplace_back("image.pixel_scale");
  }
  Warnings unused;
  const ImageFrame frame = load_frame(draft.config, false, unused);

  for (const auto& [key, hints] : {std::pair{"image.noise", "noise sigma rms err"},
                                   {"image.weight", "weight wht"},
                                   {"image.variance", "variance var"}}) {
    if (!draft.has_noise()) {
      draft.seek(key, file, hints);
    }
  }
  if (!draft.has_noise()) {
    draft.suggest("image.noise", rounded(background_sigma(draft.config, frame)),
                  "A GUESS from the background; a map is better");
    guesses.emplace_back("image.noise");
  }
  const double radius =
      std::min(frame.grid.pixel_scale * std::min(frame.grid.size.nx, frame.grid.size.ny) / 2,
               std::max(3.0, 20 * frame.grid.pixel_scale));
  const std::optional<FoundGalaxy> galaxy = galaxy_in(draft.config, frame, radius);
  if (galaxy && std::hypot(galaxy->centre.x, galaxy->centre.y) > 4 * frame.grid.pixel_scale) {
    draft.suggest("image.mask_centre",
                  text(rounded(galaxy->centre.x), ' ', rounded(galaxy->centre.y)),
                  "the galaxy nearest the middle; check that it is the lens");
  }
  draft.seek("image.exclude", file, "exclude");
  draft.suggest("image.mask_radius", rounded(radius),
                "take in all the arcs; leave neighbours out with exclude = FILE");
  if (!draft.config.given("psf.model")) {
    draft.seek("psf.file", file, "psf psfs");
  }
  if (!draft.config.given("psf.file") && !draft.config.given("psf.model")) {
    draft.suggest("psf.model", "gaussian", "A GUESS; replace both lines with file = PSF.fits");
    draft.suggest("psf.fwhm", "2", "pixels");
    guesses.emplace_back("the PSF");
  }
  if (draft.config.sections("lens").empty()) {
    suggest_lens(draft, radius, draft.config.given("frame.centre_sky") ? std::nullopt : galaxy);
  }
  draft.suggest("light.galaxy.model", "mge",
                "the lens galaxy; remove this section if it is already subtracted");
  draft.suggest("output.directory", stem + "_fit");
  draft.config.check_keys();
  write_durably(target, draft.ini());
  for (const std::string& guess : guesses) {
    std::cerr << "warning: " << guess << " is a guess; set it in " << target.string() << '\n';
  }
  return target;
}

}  // namespace lenstile

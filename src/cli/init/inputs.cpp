#include <iomanip>

#include "cli/init/companions.hpp"
#include "cli/init/init.hpp"
#include "formats/flags.hpp"
#include "formats/psf/plain.hpp"
#include "io/load_image.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {
namespace {

const std::map<Role, std::string> keys_by_role{{Role::noise, "image.noise"},
                                               {Role::variance, "image.variance"},
                                               {Role::weight, "image.weight"},
                                               {Role::flags, "image.flags"},
                                               {Role::psf, "psf.file"}};

/// Up to 400 pixels a side, round the centre.
Image middle_of_map(const Config& config, const std::string& key, const ImageFrame& frame) {
  const Size size = frame.grid.size;
  return load_map(config, key, frame)
      .read(intersection(Rect{0, 0, 1, 1}.shifted(size.nx / 2, size.ny / 2).grown(200, 200),
                         Rect::of(size)));
}

/// Of those that are finite and positive.
double median_of(Vector values) {
  std::erase_if(values, [](double value) { return !(value > 0 && std::isfinite(value)); });
  std::ranges::sort(values);
  return values.empty() ? 1 : values[values.size() / 2];
}

/// From the differences of neighbouring pixels, which smooth light hardly touches.
double background_sigma(const Config& config, const ImageFrame& frame) {
  const Image data = middle_of_map(config, "image.file", frame);
  Vector steps;
  for_each_pixel({2, 0, data.size.nx, data.size.ny},
                 [&](int x, int y) { steps.push_back(std::abs(data(x, y) - data(x - 2, y))); });
  return median_of(std::move(steps)) / (0.6745 * std::numbers::sqrt2);
}

class InputFinder {
 public:
  explicit InputFinder(Draft& draft)
      : draft_(draft),
        config_(draft.config),
        file_(FitsName::of(config_.path("image.file")).file),
        parts_(parts_of(file_)) {}

  void choose_image() {
    const std::vector<FilePart> choices = parts_for(config_, "image.file");
    if (!choices.empty()) {
      const FilePart chosen =
          std::ranges::min(choices, {}, [&](const FilePart& part) { return psf_area(part); });
      config_.set("image.file", "");
      const std::vector<FilePart> images = with_role(parts_, Role::science);
      draft_.guess("image.file", name_of(chosen),
                   choices.size() == 1           ? "the file's image"
                   : psf_area(chosen) < HUGE_VAL ? "the sharpest of " + labels_of(images) +
                                                       "; image.band picks another, a list or all"
                                                 : "the first of " + labels_of(images));
    }
    image_ = open_fits(config_.path("image.file"));
    const Words label = split(lower(FitsName::of(config_.path("image.file")).extension), ", ");
    const std::string name = lower(image_.header.word("EXTNAME").value_or(""));
    const auto own = std::ranges::find_if(parts_, [&](const FilePart& part) {
      const Words its = split(lower(part.label), ",");
      return its == label ||
             (its[0] == name && part.version == image_.header.number("EXTVER").value_or(1));
    });
    own_ = own == parts_.end() ? parts_.front() : *own;
    if (image_.planes.count() > 1) {
      const Words bands = plane_bands(image_);
      draft_.guess("image.band", bands.empty() ? "1" : bands.front(),
                   bands.empty() ? text("the first of ", image_.planes.count(), " planes")
                                 : "the first of the planes " + joined(bands, ", "));
    }
  }

  void choose_scale() {
    const Wcs wcs(image_.header, image_.name);
    const std::optional<PixelShape> shape = wcs.shape_at(middle_pixel(Rect::of(image_.size)));
    if (!shape) {
      take_scale_of_psf(wcs.problem());
    } else if (shape->stretch >= 0.003 && wcs.gives_ra_dec() &&
               !config_.given("image.pixel_scale")) {
      Config with_scale = config_;
      with_scale.set("image.pixel_scale", exact(shape->scale));
      Remarks unused;
      const SkyPoint centre = load_frame(with_scale, false, unused).sky_of({});
      draft_.guess("frame.centre_sky", text(exact(centre.ra), ' ', exact(centre.dec)),
                   "the pixels are not square, so the model is written on the sky");
    }
  }

  void choose_maps() {
    for (const Role role : {Role::noise, Role::variance, Role::weight, Role::flags, Role::psf}) {
      if (const std::optional<FilePart> part = partner(own_, role); part && lacks(role)) {
        draft_.guess(keys_by_role.at(role), name_of(*part), "from the same file");
      }
    }
    const std::vector<FilePart> images = with_role(parts_, Role::science);
    if (lacks(Role::weight) && !plane_bands(image_).empty() && images.size() == 2 &&
        images[1].label == "1" && own_.label == "0") {
      draft_.guess("image.weight", name_of(images[1]),
                   "a second cube, which in a Legacy Surveys cut-out is the inverse variance");
    }
    look_beside();
  }

  void review(const ImageFrame& frame) {
    if (lacks(Role::psf) && config_.given("psf.fwhm")) {
      draft_.suggest("psf.model", "gaussian");
    }
    if (lacks(Role::psf)) {
      refuse("psf.file: no PSF was found in or beside ", file_.string(), passed_over_,
             "; give --psf.file=PSF.fits, --psf.model=stars, or a Gaussian's --psf.fwhm=PIXELS");
    }
    review_flags(frame);
    review_variance(frame);
    review_noise(frame);
  }

 private:
  /// Only STPSF's card tells whether an oversampled PSF's scale is its samples' or the image's.
  void take_scale_of_psf(const std::string& problem) {
    if (config_.given("image.pixel_scale")) {
      return;
    }
    if (config_.given("psf.file")) {
      const Cube psf = open_cube(config_, "psf.file");
      const std::optional<PixelShape> shape =
          Wcs(psf.header, psf.name).shape_at(middle_pixel(Rect::of(psf.size)));
      const double samples = config_.given("psf.oversample") ? config_.number("psf.oversample")
                                                             : stated_oversampling(psf).value_or(1);
      if (shape && !shape->is_guess && !config_.given("psf.detector_scale") &&
          (samples == 1 || psf.header.number("PIXELSCL"))) {
        return draft_.guess("image.pixel_scale",
                            text(std::setprecision(10), samples * shape->scale),
                            "from the PSF's header, as the image's gives none");
      }
    }
    refuse("image.pixel_scale: it is needed, because ", image_.name, " gives none (", problem,
           ") and no PSF's header settles it; give --image.pixel_scale=ARCSEC");
  }

  std::string name_of(const FilePart& part) const {
    return text(file_.string(), '[', part.label, ']');
  }

  bool lacks(Role role) const {
    const Words keys = role == Role::psf ? Words{"psf.file", "psf.model"}
                       : role == Role::flags
                           ? Words{"image.flags"}
                           : Words{"image.noise", "image.weight", "image.variance"};
    return std::ranges::none_of(keys, [&](const std::string& key) { return config_.given(key); });
  }

  std::optional<FilePart> partner(const FilePart& image, Role role) const {
    const bool is_alone = with_role(parts_, Role::science).size() == 1;
    const auto found = std::ranges::find_if(parts_, [&](const FilePart& part) {
      const bool matches = part.band == image.band && part.version == image.version;
      return part.role == role && (matches || (is_alone && part.band.empty())) &&
             (role == Role::psf || part.size == image.size);
    });
    return found == parts_.end() ? std::nullopt : std::optional(*found);
  }

  /// In square arcseconds, or pixels if there is no scale. Infinite if the file holds no PSF for
  /// it.
  double psf_area(const FilePart& image) const {
    const std::optional<FilePart> part = partner(image, Role::psf);
    if (!part || std::max(part->size.nx, part->size.ny) > limits::psf_samples) {
      return HUGE_VAL;
    }
    const Cube cube = open_fits(name_of(*part));
    const Image psf = cube.read(Rect::of(cube.size), 0);
    const std::optional<PixelShape> shape = Wcs(open_fits(name_of(image)).header, name_of(image))
                                                .shape_at(middle_pixel(Rect::of(image.size)));
    const double area =
        std::pow(psf.sum() * (shape ? shape->scale : 1), 2) / dot(psf.values, psf.values);
    return std::isfinite(area) ? area : HUGE_VAL;
  }

  void look_beside() {
    const std::vector<Companion> all = companions_of(
        file_, image_, config_.given("image.band") ? config_.word("image.band") : own_.band);
    for (const Companion& one : all) {
      const std::string key = one.excludes ? "image.exclude" : keys_by_role.at(one.role);
      if (one.excludes ? config_.given(key) : !lacks(one.role)) {
        continue;
      }
      const auto equals = std::ranges::count_if(all, [&](const Companion& other) {
        return !other.is_foreign && other.role == one.role && other.excludes == one.excludes &&
               other.likeness >= one.likeness;
      });
      if (!one.is_foreign && equals == 1) {
        draft_.guess(key, one.file.string(),
                     "found beside the image; check that it is the right one");
      } else {
        draft_.report.push_back(text(
            one.file.filename().string(), " is not used as ", key, ": ",
            one.is_foreign ? "it seems to belong to another image" : "another file is as likely"));
        passed_over_ += one.role == Role::psf ? "; " + draft_.report.back() : "";
      }
    }
  }

  /// A plane that we chose and do not know may mark the good pixels.
  void review_flags(const ImageFrame& frame) {
    if (!config_.given("image.flags") || config_.settings().at("image.flags").origin != "init" ||
        !FlagScheme(open_cube(config_, "image.flags")).observatory().empty()) {
      return;
    }
    const Vector flags = middle_of_map(config_, "image.flags", frame).values;
    if (10 * std::ranges::count(flags, 0.0) < 7 * std::ssize(flags)) {
      draft_.warnings.push_back(text(config_.word("image.flags"),
                                     " is not used, since it marks so many pixels; give it as "
                                     "image.mask, or as image.flags with image.flag_bits"));
      config_.set("image.flags", "");
    }
  }

  /// A name does not always tell a variance from its inverse, but the image's scatter does.
  void review_variance(const ImageFrame& frame) {
    const std::string key = "image.variance";
    if (!config_.given(key) || config_.settings().at(key).origin != "init") {
      return;
    }
    const double scatter = background_sigma(config_, frame);
    const double root = std::sqrt(median_of(middle_of_map(config_, key, frame).values));
    if (std::abs(std::log(scatter * root)) < std::log(1.5) &&
        std::abs(std::log(scatter / root)) > std::log(3)) {
      const std::string file = config_.word(key);
      config_.set(key, "");
      std::erase_if(draft_.report, [&](const std::string& line) { return line.starts_with(key); });
      draft_.guess("image.weight", file, "by the image's scatter it is an inverse variance");
    }
  }

  void review_noise(const ImageFrame& frame) {
    if (lacks(Role::noise)) {
      draft_.guess_wildly("image.noise", rounded(background_sigma(config_, frame)),
                          "it is from the background, and a map is better");
    }
  }

  Draft& draft_;
  Config& config_;
  fs::path file_;
  std::vector<FilePart> parts_;
  Cube image_;
  FilePart own_;
  /// Why no PSF beside the image was taken.
  std::string passed_over_;
};

}  // namespace

void suggest_image(Draft& draft) { InputFinder(draft).choose_image(); }

ImageFrame suggest_inputs(Draft& draft) {
  InputFinder finder(draft);
  finder.choose_image();
  finder.choose_maps();
  finder.choose_scale();
  Remarks unused;
  ImageFrame frame = load_frame(draft.config, false, unused);
  finder.review(frame);
  return frame;
}

}  // namespace lenstile

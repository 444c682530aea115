#include "io/image_sections.hpp"

#include "io/load_image.hpp"

namespace lenstile {
namespace {

std::string first_key(const Config& config, const std::string& section) {
  return text(section, '.', config.keys_in(section).front());
}

Words keys_to_inherit(const Config& config, const std::string& name, bool of_image, bool is_first) {
  const auto has_own = [&](const std::string& kind, const Words& keys) {
    return std::ranges::any_of(keys, [&](const std::string& key) {
      return config.given(text(kind, '.', name, '.', key));
    });
  };
  Words keys;
  for (const std::string& key : of_image ? config.keys_in("image") : Words()) {
    // These discs lie on the first image's grid, and the fit carries them to the others.
    const Words noises{"noise", "weight", "variance"};
    if ((key != "neighbours" || is_first) &&
        !(std::ranges::count(noises, key) > 0 && has_own("image", noises))) {
      keys.push_back("image." + key);
    }
  }
  const bool has_psf = has_own("psf", {"file", "model"});
  for (const std::string& key : of_image || !has_psf ? config.keys_in("psf") : Words()) {
    if (!has_psf || (key != "file" && key != "model" && key != "noise")) {
      keys.push_back("psf." + key);
    }
  }
  return keys;
}

void centre_cutout(const Config& config, Config& view) {
  if (view.given("image.cutout") && config.given("frame.centre_sky") &&
      !view.given("image.centre") && !view.given("image.centre_sky")) {
    view.set("image.centre_sky", config.word("frame.centre_sky"),
             config.settings().at("frame.centre_sky").origin);
  }
}

void note_unread_distortion(const ImageSection& image, Remarks& remarks) {
  const Header& header = image.header;
  if (header.word("CPDIS1") || header.word("D2IMDIS1") || header.word("DET2IM1")) {
    remarks.note(
        "its look-up tables of distortion are not read; a pointing offset takes up their mean");
  } else if (lower(header.word("TELESCOP").value_or("")) == "jwst" &&
             header.word("CTYPE1").value_or("").ends_with("-SIP")) {
    remarks.note("the SIP fit in its header is used, and not the model in its ASDF extension");
  }
}

void check_placements(const std::vector<ImageSection>& images, Remarks& remarks) {
  const auto is_on_sky = [](const ImageSection& one) { return one.frame.wcs.gives_ra_dec(); };
  const auto placed = std::ranges::find_if(images, is_on_sky);
  for (const ImageSection& one : images) {
    if (one.frame.wcs.has_file() && !is_on_sky(one) && placed != images.end()) {
      one.view.fail("image.file", "it has no WCS in RA and Dec to place it beside [",
                    placed->section, "]: ", one.frame.wcs.problem());
    }
  }
  if (placed == images.end() && images.front().frame.wcs.has_file()) {
    remarks.note(
        "no image has a WCS in RA and Dec, so they are taken to share their centre and their axes");
  }
}

Words sort_into_bands(std::vector<ImageSection>& images, Remarks& remarks) {
  Words bands;
  for (ImageSection& one : images) {
    const std::string filter = filter_in(one.header);
    const std::string band =
        as_name(one.view.given("image.band") ? lower(one.view.word("image.band")) : filter);
    if (!bands.empty() && band.empty() != bands.front().empty()) {
      (band.empty() ? one : images.front())
          .view.fail("image.band", "it is needed, because [",
                     (band.empty() ? images.front() : one).section,
                     "] has a band and this header names no filter");
    }
    one.band = std::ranges::find(bands, band) - bands.begin();
    if (one.band == bands.size()) {
      bands.push_back(band);
    }
    const ImageSection& first = *std::ranges::find(images, one.band, &ImageSection::band);
    if (const std::string other = filter_in(first.header);
        !filter.empty() && !other.empty() && filter != other) {
      remarks.warn('[', one.section, "] and [", first.section,
                   "] share a band, but their filters are ", filter, " and ", other);
    }
  }
  if (bands.front().empty()) {
    remarks.note("no image names a band, so all are taken to be of one");
  }
  return bands;
}

}  // namespace

std::string as_name(std::string word) {
  std::ranges::replace_if(
      word, [](unsigned char c) { return std::isalnum(c) == 0 && c != '-' && c != '+'; }, '_');
  return word;
}

std::string filter_in(const Header& header) {
  Words found;
  for (const char* key : {"FILTER", "FILTER1", "FILTER2", "PUPIL"}) {
    const std::string value = lower(header.word(key).value_or(""));
    if (!value.empty() && !value.starts_with("clear") && value != "n/a" &&
        std::ranges::count(found, value) == 0) {
      found.push_back(value);
    }
  }
  return joined(found, "_");
}

std::vector<ImageSection> image_sections(const Config& config) {
  Words sections = config.sections("image");
  for (const std::string& section : config.sections("psf")) {
    if (const std::string image = "image" + section.substr(3);
        section != "psf" && std::ranges::count(sections, image) == 0) {
      config.fail(first_key(config, section), "there is no [", image, "] for this PSF",
                  sections.empty()
                      ? ""
                      : "; did you mean [psf" + nearest(image, sections).substr(5) + "]?");
    }
  }
  if (sections.empty() || sections == Words{"image"}) {
    return {{"image", config}};
  }
  if (sections.size() > limits::images) {
    refuse("there are more images than the limit of ", limits::images);
  }
  const bool plain_is_image =
      std::ranges::all_of(
          sections, [&](const std::string& section) { return config.given(section + ".file"); }) &&
      config.given("image.file");
  std::vector<ImageSection> images;
  for (const std::string& section : sections) {
    const std::string name = section == "image" ? "" : section.substr(section.find('.') + 1);
    if (name != as_name(name) || name == "image") {
      config.fail(first_key(config, section),
                  "an image's name goes into file names, so it may hold only letters, digits, +, - "
                  "and _, and may not be 'image'");
    }
    if (!name.empty() || plain_is_image) {
      ImageSection& image = images.emplace_back(ImageSection{
          section,
          config.for_image(name, keys_to_inherit(config, name, name.empty() || !plain_is_image,
                                                 images.empty()))});
      if (image.is_named()) {
        centre_cutout(config, image.view);
      }
    }
  }
  return images;
}

void remarking_on(const ImageSection& image, Remarks& remarks,
                  const std::function<void(Remarks&)>& read) {
  Remarks own;
  read(own);
  const std::string prefix = image.is_named() ? text('[', image.section, "] ") : "";
  for (const std::string& warning : own.warnings) {
    remarks.warn(prefix, warning);
  }
  for (const std::string& note : own.notes) {
    remarks.note(prefix, note);
  }
}

Words open_images(std::vector<ImageSection>& images, bool size_will_do, Remarks& remarks) {
  for (ImageSection& image : images) {
    remarking_on(image, remarks, [&](Remarks& own) {
      image.frame = load_frame(image.view, size_will_do, own);
      if (image.frame.wcs.has_file()) {
        const Cube file = open_cube(image.view, "image.file");
        image.header = file.header;
        std::ranges::copy(file.primary.cards, std::back_inserter(image.header.cards));
        note_unread_distortion(image, own);
      }
    });
  }
  if (images.size() == 1) {
    return {""};
  }
  check_placements(images, remarks);
  return sort_into_bands(images, remarks);
}

}  // namespace lenstile

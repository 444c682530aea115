// The images that [positions] lists, and their errors.

#include "io/load_positions.hpp"

namespace lenstile {
namespace {

bool is_list_key(const std::string& name) {
  return find_key("positions." + name) == nullptr && !name.ends_with(".redshift");
}

FileSystem inline_system(const Config& config, const std::string& name) {
  const std::string key = "positions." + name;
  if (split(config.word(key), " \t,()").size() == 1) {
    config.fail(key, "it is not a list of images, X Y, X Y, ...; did you mean positions.",
                nearest(name, split("sigma file tolerance reference_redshift")), "?");
  }
  const Vector numbers = config.numbers(key, 2, 200);
  if (numbers.size() % 2 != 0) {
    config.fail(key, "it needs pairs of numbers, X Y, X Y, ...");
  }
  FileSystem system{name, place_of(config, key)};
  std::vector<Point> positions;
  for (std::size_t i = 0; i < numbers.size(); i += 2) {
    positions.push_back({numbers[i], numbers[i + 1]});
    system.images.push_back({text(name, '.', positions.size()), positions.back()});
  }
  if (look_like_degrees(positions)) {
    config.fail(key,
                "these must be arcseconds in the frame, but look like RA and Dec in degrees; "
                "list sky positions in positions.file");
  }
  return system;
}

/// To within the rounding of a copied row.
bool coincide(const FileImage& a, const FileImage& b) {
  return std::hypot(a.position.x - b.position.x, a.position.y - b.position.y) <=
         std::min(0.02, 0.1 * a.sigma);
}

/// Two knots of a source may share one image that is not resolved, but not all.
void refuse_copy(const FileSystem& system, const std::vector<GivenSystem>& earlier) {
  for (const GivenSystem& other : earlier) {
    if (std::ranges::all_of(system.images, [&](const FileImage& image) {
          return std::ranges::any_of(other.listed.images,
                                     [&](const FileImage& twin) { return coincide(image, twin); });
        })) {
      refuse(system.place, ": system ", system.name,
             " is listed twice: its images are those of system ", other.listed.name, ", at ",
             other.listed.place);
    }
  }
}

/// A key has no case, so it cannot say which of A and a it means.
void refuse_ambiguous_keys(const Config& config, const std::vector<FileSystem>& systems) {
  for (const std::string& key : config.keys_in("positions")) {
    Words meanings;
    for (const FileSystem& system : systems) {
      if (const std::string name = lower(system.name);
          !system.alias.empty() && (key == name || key == name + ".redshift")) {
        meanings.push_back(text("positions.", system.alias, ".redshift for system ", system.name));
      }
    }
    if (!meanings.empty()) {
      config.fail("positions." + key, "keys have no case; write ", joined(meanings, ", or "));
    }
  }
}

void check_images(const FileSystem& system, bool are_fitted) {
  const std::vector<FileImage>& images = system.images;
  if (images.size() < 2) {
    refuse(system.place, ": system ", system.name,
           " has one image, and needs at least two to say anything of the lens");
  }
  for (std::size_t i = 0; i < images.size() && are_fitted; ++i) {
    if (images[i].sigma == 0) {
      refuse(system.place, ": image ", images[i].name,
             " has no error, and others have; give positions.sigma for it");
    }
    for (std::size_t j = 0; j < i; ++j) {
      if (coincide(images[i], images[j])) {
        refuse(system.place, ": images ", images[j].name, " and ", images[i].name, " of system ",
               system.name, " are at the same place");
      }
    }
  }
}

/// For the images that have no error of their own. Zero if there is none.
double common_sigma(const Config& config, const LenstoolFile* job, Warnings& warnings) {
  if (config.given("positions.sigma") || job == nullptr) {
    return config.number_if_given("positions.sigma").value_or(0);
  }
  const LenstoolImages& images = job->settings.images;
  if (!images.covariance_place.empty()) {
    refuse(images.covariance_place,
           ": forme 12 takes the errors from a covariance matrix, which is not read; give "
           "positions.sigma");
  }
  if (!images.sigma && images.axes == ImageAxes::shape) {
    warnings.push_back(text(job->path.string(), " has no sigposArcsec, so Lenstool's ",
                            lenstool_sigma, " arcsec is used; positions.sigma gives another"));
  }
  return images.sigma.value_or(lenstool_sigma);
}

}  // namespace

std::vector<TableRow> load_image_list(const Config& config, const LenstoolFiles& lenstool) {
  const LenstoolFile* job = lenstool.constraining();
  if (!config.given("positions.file") && job == nullptr) {
    return {};
  }
  const fs::path file =
      config.given("positions.file") ? config.path("positions.file") : job->settings.images.file;
  if (file.empty()) {
    config.fail(job->section + ".constraints", job->path.string(),
                " names no list of images (multfile); give positions.file and positions.sigma");
  }
  return read_image_list(file, config.given("positions.file") || config.given("positions.columns")
                                   ? table_options(config, "positions")
                                   : TableOptions());
}

bool fits_positions(const Config& config, const LenstoolFiles& lenstool,
                    const std::vector<TableRow>& rows) {
  return config.given("positions.sigma") || lenstool.constraining() != nullptr ||
         std::ranges::any_of(rows, [](const TableRow& row) { return row.has_value("sigma"); });
}

std::vector<GivenSystem> load_systems(const Config& config, const LenstoolFiles& lenstool,
                                      const std::vector<TableRow>& rows, const ModelFrame& frame,
                                      Warnings& warnings) {
  const LenstoolFile* job = lenstool.constraining();
  if (job != nullptr) {
    const Warnings& unused = job->settings.images.unused;
    warnings.insert(warnings.end(), unused.begin(), unused.end());
  }
  std::vector<FileSystem> listed =
      systems_of(rows, frame,
                 job != nullptr && !config.given("positions.sigma") ? job->settings.images.axes
                                                                    : ImageAxes::shape);
  refuse_ambiguous_keys(config, listed);
  for (const std::string& name : config.keys_in("positions")) {
    if (!is_list_key(name)) {
      continue;
    }
    if (std::ranges::count(listed, name, &FileSystem::key) > 0) {
      config.fail("positions." + name, "the file of images has a system of this name too");
    }
    listed.push_back(inline_system(config, name));
  }
  if (listed.empty() && config.given("positions.sigma") && config.sections("point").empty()) {
    config.fail("positions.sigma", "no images are listed; give positions.file");
  }
  const double sigma = common_sigma(config, job, warnings);
  const bool are_fitted = fits_positions(config, lenstool, rows);
  std::vector<GivenSystem> systems;
  for (FileSystem& system : listed) {
    for (FileImage& image : system.images) {
      image.sigma = image.sigma > 0 ? image.sigma : sigma;
    }
    check_images(system, are_fitted);
    if (are_fitted) {
      refuse_copy(system, systems);
    }
    systems.push_back({std::move(system)});
  }
  return systems;
}

}  // namespace lenstile

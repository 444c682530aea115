#pragma once

#include "formats/lenstool/model.hpp"
#include "io/config_values.hpp"

/// The sections with `model = lenstool`, whose files also settle the frame, the cosmology and the
/// positions.
namespace lenstile {

struct LenstoolFile {
  std::string section;
  fs::path path;
  LenstoolSettings settings;
  LenstoolModel model = {};
  /// Whether its images are to be fitted.
  bool constraints = false;
};

struct LenstoolFiles {
  std::vector<LenstoolFile> files;
  /// Of the whole job: what [cosmology] gives, else the first file's.
  Universe universe;

  std::optional<SkyPoint> reference() const;
  /// The one with `constraints = yes`, or null.
  const LenstoolFile* constraining() const;
};

LenstoolFiles load_lenstool_files(const Config& config, Warnings& warnings);

}  // namespace lenstile

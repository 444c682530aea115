#pragma once

#include "formats/image_list.hpp"
#include "formats/lenstool/syntax.hpp"
#include "formats/sky.hpp"
#include "lens/universe.hpp"
#include "lenstile/model/parameters.hpp"

/// What a Lenstool file says beside its potentials.
namespace lenstile {

/// A z_m_limit line: the redshift that some systems share.
struct RedshiftLimit {
  /// As written: of a system, or of one of its images.
  Words names;
  Prior prior;
  std::string place;
};

/// The `image` section.
struct LenstoolImages {
  /// Empty if it names no list.
  fs::path file = {};
  /// In arcseconds. Empty if Lenstool would take its default.
  std::optional<double> sigma = {};
  ImageAxes axes = ImageAxes::shape;
  /// Whether each source is the mean of its rays weighted by magnification, and not the plain one.
  bool weights_mean = false;
  /// Where the errors are said to be a covariance matrix. Empty if they are not.
  std::string covariance_place = {};
  std::vector<RedshiftLimit> redshifts = {};
  /// Constraints that Lenstool would use and we do not.
  Warnings unused = {};
};

struct LenstoolSettings {
  /// Empty if the file's frame is not on the sky.
  std::optional<SkyPoint> reference;
  /// Empty if the file has no cosmology.
  std::optional<Universe> universe;
  LenstoolImages images;
};

/// What Lenstool takes for whatever a file leaves out.
inline constexpr Universe lenstool_universe{50, 1};
inline constexpr double lenstool_sigma = 0.2;

/// The image list is relative to `file`.
LenstoolSettings read_lenstool_settings(const std::vector<ParSection>& sections,
                                        const fs::path& file);

/// "FLAG A B" from word `at` of a line: 0 holds it at A, 1 is uniform and 3 is normal. Empty for
/// any other flag.
std::optional<Prior> read_lenstool_prior(const ParLine& line, std::size_t at);

}  // namespace lenstile

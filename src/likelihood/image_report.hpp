#pragma once

#include "lens/lens_equation.hpp"
#include "lenstile/model/scene.hpp"
#include "likelihood/image_systems.hpp"

/// What a lens predicts of the listed images.
namespace lenstile {

struct SystemReport {
  const ListedSystem* listed;
  /// Zero if it has none.
  double redshift = 0;
  Point source = {};
  /// For each listed image; empty if the lens does not make it.
  std::vector<std::optional<LensedImage>> predicted = {};
  /// Images that the lens makes and the list lacks, brightest first.
  std::vector<LensedImage> unlisted = {};
  /// In arcseconds.
  double rms = 0;
  /// In days after the first listed image that the lens makes: of those, and then of the unlisted.
  /// Empty without redshifts.
  Vector delays = {};

  /// In that order.
  std::vector<LensedImage> made() const;
};

/// A missing image counts in `chi2` and `rms` by its distance to the nearest that the lens makes.
struct ImageReport {
  std::vector<SystemReport> systems;
  double chi2 = 0;
  double rms = 0;
  int images = 0;
  int missing = 0;
  /// With each source at the mean of its rays: the plain one, unless the systems weight it.
  double mean_source_chi2 = 0;
};

/// The scene must have positions, and outlive the result.
ImageReport report_images(const Scene& scene, ConstValues point,
                          double cells = tuning.lens_equation.cells);

}  // namespace lenstile

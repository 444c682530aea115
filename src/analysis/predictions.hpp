#pragma once

#include "analysis/image_errors.hpp"

/// What a fit says of objects that it was not given.
namespace lenstile {

struct CatalogueObject {
  Point place;
  /// NaN if it has none.
  double redshift;
};

struct Prediction {
  /// `outside` is answered, but by a lens that nothing there constrains.
  enum class Flag { none, no_redshift, foreground, outside };
  Flag flag = Flag::none;
  Point source = {std::nan(""), std::nan("")};
  /// The object itself comes first. All three are empty if it is not behind the lens, and the
  /// errors if the fit has none.
  std::vector<LensedImage> images = {};
  Vector delays = {};
  std::vector<ImageErrors> errors = {};
};

/// The scene has its planes, and any missing mass of the best lens. The objects' places are taken
/// to be as good as those of the listed images. The ranks share the objects, and the root gets
/// every answer. Collective.
std::vector<Prediction> predict(const Communicator& comm, const Scene& scene, ConstValues point,
                                double error_scale, const LensDraws& draws,
                                std::span<const CatalogueObject> objects);

}  // namespace lenstile

#pragma once

#include "analysis/lens_draws.hpp"
#include "likelihood/image_report.hpp"

/// How the images that the best lens predicts vary over the posterior.
namespace lenstile {

/// Each is NaN if too few draws make the image.
struct ImageErrors {
  /// Of where it will be seen, about its place under the best lens.
  Linear covariance = {std::nan(""), std::nan(""), std::nan(""), std::nan("")};
  /// Of its absolute value.
  Spread magnification = {};
  double delay_error = std::nan("");
  /// The share of the draws that make it.
  double probability = std::nan("");
};

/// The images of one source under the best lens. Delays count from the first.
struct SourceImages {
  std::vector<LensedImage> images;
  /// The error of a measured place, along each axis.
  double sigma;
};
struct DrawnSource {
  Point place;
  Depth depth;
  /// Its first image, if that is known already.
  std::optional<LensedImage> first = {};
};
using SourcesUnder =
    std::function<std::vector<DrawnSource>(const LensDraws::Lens&, std::size_t draw)>;

/// Solves the lens equation under each draw, in steps of at most `stride` from the best images.
/// Only the first `most_solved` draws give images that are not known already.
std::vector<std::vector<ImageErrors>> image_errors(const LensDraws& draws,
                                                   std::span<const SourceImages> sources,
                                                   const SourcesUnder& sources_under, double stride,
                                                   std::size_t most_solved = SIZE_MAX);

/// For each system: of the listed images that the lens makes, and then of the unlisted.
std::vector<std::vector<ImageErrors>> image_errors(const LensDraws& draws, const Scene& scene,
                                                   const ImageReport& report, double error_scale);

}  // namespace lenstile

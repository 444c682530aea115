#pragma once

#include "core/pieces.hpp"
#include "light/log_prior.hpp"
#include "likelihood/imaging/band_pixels.hpp"
#include "likelihood/imaging/source_lens.hpp"

namespace lenstile {

/// One source in one band.
struct AdaptedSource {
  /// It is not stored.
  SourceLens lens;
  /// What its prior rests on, and the variances about that.
  SmoothSource smooth = {};
  Vector variances = {};
  /// Empty for a source that is only clumps.
  std::vector<SplineTree::Node> nodes = {};
  Vector logs = {};
  Vector ridge = {};
  /// In a field, the pixels that land within this clump's radius are fitted.
  Clump outline = {};
  /// How the coordinates of all those lie in the source plane of the frame's lens.
  double scale = 1;
  Point origin = {};

  Affine to_plane() const { return {{scale, 0, 0, scale}, origin}; }
};

/// What is measured of a band under one lens, and then held while the lens is fitted.
struct Adaptation {
  BandNoise noise;
  std::vector<AdaptedSource> sources = {};
  /// The lens that sets the sources' frames, in which their smooth parts and outlines lie.
  Vector frame_point = {};
  /// The lens under which the rest was measured.
  Vector point = {};

  bool has_splines() const { return !sources.front().nodes.empty(); }
  /// For a checkpoint, which stores the two points apart from the rest.
  Vector numbers() const;
  /// Takes the next one, which has this one's band and sources.
  Adaptation with_numbers(Pieces& numbers, Vector new_frame_point, Vector new_point) const;
  /// With the user's noise, and nothing known of the sources that are seen through these lenses.
  static Adaptation blank(const Scene& scene, std::size_t band, std::span<const SourceLens> lenses);
};

}  // namespace lenstile

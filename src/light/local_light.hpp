#pragma once

#include "data/whitener.hpp"
#include "light/light_basis.hpp"

namespace lenstile {

/// The light of a field: its galaxies, its smooth light, its point images, and a sky level for
/// each image. Each column is stored, blurred, only on the cells of this rank that it reaches.
struct LightStamps {
  /// The light has its shape at `point`. `moves` is empty, or from `moves_of`. Collective.
  LightStamps(const Cutout& cutout, ConstValues point, ConstValues moves);

  /// One cell's columns. They are most of a field's memory, and single precision only rounds the
  /// shapes that the light is made of.
  struct Cell {
    /// Among the columns that reach any rank.
    std::vector<std::size_t> ids;
    std::size_t rows;
    std::vector<float> values;

    Matrix columns() const;
  };

  /// Of each tile in turn.
  std::vector<Cell> cells;
  std::size_t count = 0;
  /// Flags the columns of smooth light.
  std::vector<bool> is_smooth;
  /// The width of a prior on any other amplitude, which only settles those that the pixels leave
  /// open.
  double prior_width = 0;

  /// The columns of one point image in one exposure: its flux, and then its moves.
  struct PointImage {
    std::size_t first = 0;
    std::size_t last = 0;
    /// As it was first measured.
    double flux = 0;
    /// How far it is drawn from where it was first measured, and its pixel, in arcseconds.
    Point move;
    double pixel = 0;
    /// Whether its core lies on these pixels.
    bool is_fitted = false;
  };
  /// For each image of each point source, in each of the band's exposures.
  std::vector<PointImage> points;

  /// In the data's units.
  Vector image(ConstValues amplitudes) const;
  /// The point images' part of that, and their light as it was first measured.
  Vector points_of(ConstValues amplitudes) const;
  Vector first_points() const;
  /// Of `points`. One that is not fitted keeps its first.
  Vector fluxes_of(ConstValues amplitudes) const;
  /// Their x and y from their first places, after a step towards where those amplitudes put them.
  Vector moves_of(ConstValues amplitudes) const;
};

/// Marginalises that light's amplitudes a, from pixels w in units of their noise:
///
///     χ² = min ‖w − W Λ a‖² + ‖a / width‖².
///
/// The normal matrix is sparse, and every rank factorises it. All calls are collective.
class LocalLight {
 public:
  /// Smooth light could cancel a source's wings, so its prior has a width that is measured.
  LocalLight(std::shared_ptr<const LightStamps> stamps, std::shared_ptr<const Whitener> noise,
             double smooth_width, Communicator comm);

  /// One step towards the likeliest such width (MacKay 1992), from the best amplitudes.
  double better_smooth_width(ConstValues amplitudes) const;

  Vector amplitudes(ConstValues white) const;
  Vector image(ConstValues amplitudes) const { return stamps_->image(amplitudes); }
  /// What the best light leaves. On the root, the residual of its prior follows.
  Vector removed(Vector white) const;
  /// How many amplitudes the data settle, and what marginalising them adds to χ².
  double unknowns() const { return unknowns_; }
  double occam() const { return occam_; }

  /// Some columns of another model over one cell, whitened.
  struct Overlap {
    std::size_t cell;
    std::size_t first_pixel;
    const FineBlur::Block* block;
  };
  /// The part of that model's normal matrix that the light on those cells can take up. Only the
  /// rank `owner` gets it.
  Matrix absorbed(std::span<const Overlap> overlaps, std::size_t terms, int owner) const;

 private:
  struct Normal;

  std::shared_ptr<const LightStamps> stamps_;
  std::shared_ptr<const Whitener> noise_;
  Communicator comm_;
  Vector prior_roots_;
  std::shared_ptr<Normal> normal_;
  double unknowns_ = 0;
  double smooth_unknowns_ = 0;
  double occam_ = 0;
};

}  // namespace lenstile

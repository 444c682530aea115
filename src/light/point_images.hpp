#pragma once

#include "core/pieces.hpp"
#include "light/point_noise.hpp"
#include "light/psf_correction.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {

/// What is measured of a band's point images under one lens, and then held.
struct PointState {
  /// For each zone of the PSF: the size of its corrections, and the share of it that is added to σ.
  Vector psf_errors;
  Vector noise_shares;
  /// Of every image of every source, in the frame.
  std::vector<Point> places = {};
  /// What is expected of each image, in each of the band's exposures.
  Vector fluxes = {};
  /// For each of those: the best, under which the host and the galaxy are blurred.
  std::vector<PsfCorrection> corrections = {};

  /// As they were first measured.
  static PointState first(const Scene& scene, std::size_t band);
  void append_to(Vector& numbers) const;
  static PointState of(Pieces& numbers);
};

/// The point images on a cutout. Each is drawn at its place in the state, and moves from there with
/// the lens equation's solution, to first order.
class PointImages {
 public:
  PointImages() = default;
  /// The exposures are pointed as at `point`.
  PointImages(const Cutout& cutout, ConstValues point, PointState state);

  const PointState& state() const { return state_; }
  const PointNoise& noise() const { return noise_; }
  /// Their light at the state's places and fluxes, under the PSFs that were given.
  const Vector& expected() const { return expected_; }
  /// Columns whose amplitudes have a prior of unit σ: each flux's change, each
  /// image's two moves from where the lens puts it, and the corrections to each exposure's PSF.
  const Matrix& freedoms() const { return freedoms_; }
  /// What the lens and the pointings at a point add to the pixels, by moving the images.
  Vector drift(ConstValues point) const;

  /// `settled` is the share of each freedom that the data decide.
  Vector fluxes(ConstValues amplitudes) const;
  Vector flux_variances(ConstValues settled) const;
  /// Takes a step to the likeliest places, fluxes and corrections, and the sizes of those.
  PointState updated(ConstValues point, ConstValues amplitudes, ConstValues settled) const;

 private:
  void add_part(std::size_t part);
  /// `light` is the part's own, and then its derivatives by a move of all its points.
  void add_corrections(std::size_t part, const PsfLevels& levels, const std::vector<Point>& places,
                       Matrix light);
  Vector expected_fluxes(ConstValues point, ConstValues amplitudes, ConstValues settled) const;

  const Cutout* cutout_ = nullptr;
  std::optional<PointLens> lens_;
  PointState state_;
  Vector point_;
  PointNoise noise_;
  Vector expected_;
  /// Of the prior on each flux, as a share of it.
  Vector flux_widths_;
  /// By each image's x and y in the frame, at its flux.
  Matrix derivatives_;
  Vector scatters_;
  Matrix freedoms_;
  /// What one σ of each correction does to its exposure's PSF.
  struct Correction {
    std::size_t part;
    std::size_t zone;
    Bump bump;
    Point shift;
  };
  std::vector<Correction> corrections_;
};

}  // namespace lenstile

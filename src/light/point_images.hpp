#pragma once

#include "core/pieces.hpp"
#include "data/cutout.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {

/// What is measured of a band's point images under one lens, and then held.
struct PointState {
  /// The size of the PSF's corrections, and the share of the points' light that is added to σ.
  double psf_error = 0;
  double noise_share = 0;
  /// Of every image of every source, in the frame.
  std::vector<Point> places = {};
  /// For each image, in each of the band's exposures.
  Vector fluxes = {};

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
  /// Of unit flux, in the order of the state's fluxes.
  const Matrix& stamps() const { return stamps_; }
  /// Columns whose amplitudes have a prior of unit σ: each image's two moves from where the lens
  /// puts it, and then the corrections to each exposure's PSF.
  const Matrix& freedoms() const { return freedoms_; }
  /// What the lens and the pointings at a point add to the pixels, by moving the images.
  Vector drift(ConstValues point) const;

  /// Takes a step to the likeliest places, fluxes and size of the corrections. `settled` is the
  /// share of each freedom that the data decide.
  PointState updated(ConstValues point, Vector fluxes, ConstValues amplitudes,
                     ConstValues settled) const;
  /// Each image's whole flux in each exposure, with that of the corrections.
  Vector total_fluxes(Vector fluxes, ConstValues amplitudes) const;

 private:
  void add_corrections(std::size_t part, const std::vector<Point>& places);

  const Cutout* cutout_ = nullptr;
  std::optional<PointLens> lens_;
  PointState state_;
  Vector point_;
  Matrix stamps_;
  /// By each image's x and y in the frame, at its flux.
  Matrix derivatives_;
  Vector scatters_;
  Matrix freedoms_;
  /// For each correction: its exposure, and the flux that it adds to a point of unit flux.
  std::vector<std::pair<std::size_t, double>> gains_;
};

}  // namespace lenstile

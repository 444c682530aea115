#pragma once

#include "likelihood/scene_tracer.hpp"

namespace lenstile {

/// How the listed images move when their rays land elsewhere, to first order about one lens. Rows
/// run over x and y of each image. An image's move is in units of its σ, and is what remains once
/// its system's source has followed.
class LinearImages {
 public:
  LinearImages(const Scene& scene, ConstValues point, std::span<const std::size_t> axes);

  const Bundle& rays() const { return rays_; }
  /// The derivative of the landings by each of the axes.
  const Matrix& landings_by_axes() const { return by_axes_; }
  /// For each column of moves of the landings.
  Matrix moves(const Matrix& landings) const { return by_systems(responses_, landings); }
  /// Takes from each column of images' moves what the sources can follow.
  Matrix projected(const Matrix& moves) const { return by_systems(projectors_, moves); }

 private:
  static Matrix by_systems(const std::vector<Matrix>& blocks, const Matrix& columns);

  Bundle rays_;
  Matrix by_axes_;
  std::vector<Matrix> projectors_;
  std::vector<Matrix> responses_;
};

/// x and y of each, as one column.
Matrix column_of(std::span<const Point> points);
/// The same for a traced ray's derivatives, with a column for each unknown.
Matrix interleaved(const Traced& traced);

}  // namespace lenstile

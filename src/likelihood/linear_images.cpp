#include "likelihood/linear_images.hpp"

#include <Eigen/LU>

#include "core/eigen.hpp"

namespace lenstile {

Matrix column_of(std::span<const Point> points) {
  Matrix column(2 * points.size(), 1);
  for (std::size_t i = 0; i < points.size(); ++i) {
    column(2 * i, 0) = points[i].x;
    column(2 * i + 1, 0) = points[i].y;
  }
  return column;
}

Matrix interleaved(const Traced& traced) {
  Matrix all(2 * traced.by_x.rows, traced.by_x.columns);
  for (std::size_t i = 0; i < traced.by_x.values.size(); ++i) {
    all.values[2 * i] = traced.by_x.values[i];
    all.values[2 * i + 1] = traced.by_y.values[i];
  }
  return all;
}

LinearImages::LinearImages(const Scene& scene, ConstValues point, std::span<const std::size_t> axes)
    : rays_(listed_rays(scene, point, axes)) {
  const Traced traced = tracer_at(scene, point, axes).differentiate(rays_);
  by_axes_ = interleaved(traced);
  for (std::size_t k = 0, ray = 0; ray < rays_.size(); ++k) {
    const std::vector<ListedImage>& images = scene.positions->systems[k].images;
    const Eigen::Index rows = 2 * std::ssize(images);
    Eigen::MatrixXd magnified = Eigen::MatrixXd::Zero(rows, rows);
    Eigen::MatrixXd by_source(rows, 2);
    for (Eigen::Index i = 0; i < rows / 2; ++i, ++ray) {
      const Linear m = traced.jacobians[ray].inverse();
      by_source.middleRows(2 * i, 2) =
          Eigen::Matrix2d{{m.xx, m.xy}, {m.yx, m.yy}} / images[i].sigma;
      magnified.block(2 * i, 2 * i, 2, 2) = by_source.middleRows(2 * i, 2);
    }
    const Eigen::Matrix2d normal = by_source.transpose() * by_source;
    const Eigen::MatrixXd projector = Eigen::MatrixXd::Identity(rows, rows) -
                                      by_source * normal.inverse() * by_source.transpose();
    projectors_.push_back(to_matrix(projector));
    responses_.push_back(to_matrix(-projector * magnified));
  }
}

Matrix LinearImages::by_systems(const std::vector<Matrix>& blocks, const Matrix& columns) {
  Matrix made(columns.rows, columns.columns);
  for (Eigen::Index first = 0; const Matrix& block : blocks) {
    const Eigen::Index rows = as_index(block.rows);
    eigen(made).middleRows(first, rows).noalias() =
        eigen(block) * eigen(columns).middleRows(first, rows);
    first += rows;
  }
  return made;
}

}  // namespace lenstile

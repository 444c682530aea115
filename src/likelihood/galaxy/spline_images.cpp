#include "likelihood/galaxy/spline_images.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"

namespace lenstile {
namespace {

std::vector<std::size_t> counted_from(std::size_t first, std::size_t count) {
  std::vector<std::size_t> places(count);
  std::iota(places.begin(), places.end(), first);
  return places;
}

}  // namespace

SplineImages::SplineImages(const SplineShares& shares, Crew crew)
    : cutout_(&shares.cutout()), crew_(std::move(crew)), nodes_(shares.nodes()) {
  std::size_t dealt = 0;
  for (const Cutout::Part& image : cutout_->parts()) {
    const FineBlur& blur = image.blur;
    for (std::size_t cell = 0; cell < blur.cells().size(); ++cell, ++dealt) {
      // Neighbours cost about the same, and go to different halves of the crew.
      const std::size_t lane = dealt % 2 * 2 + dealt / 2 % 2;
      if (crew_.takes(lane) && blur.is_lit(cell, shares.starts(image))) {
        blocks_[lane].push_back({blur.block(cell, shares.starts(image), shares.all(), nodes_),
                                 image.first_pixel + blur.cells()[cell].first, &image, cell});
      }
    }
  }
}

Vector SplineImages::arcs(ConstValues coefficients) const {
  const auto add = [&](std::size_t lane, Matrix& pixels) {
    Vector own;
    for (const Block& block : blocks_[lane]) {
      own.resize(block.terms.size());
      std::ranges::transform(block.terms, own.begin(),
                             [&](std::size_t node) { return coefficients[node]; });
      add_product(pixels.column(0).subspan(block.first_pixel, block.columns.rows), 1, block.columns,
                  own);
    }
  };
  return crew_.sum(cutout_->count(), 1, add).values;
}

Matrix SplineImages::products_with(const Matrix& columns, ConstValues weights) const {
  const std::vector<std::size_t> all = counted_from(0, columns.columns);
  return crew_.sum(nodes_, columns.columns, [&](std::size_t lane, Matrix& products) {
    for (const Block& block : blocks_[lane]) {
      const std::size_t first = block.first_pixel;
      Matrix part(block.columns.rows, columns.columns);
      for (std::size_t j = 0; j < part.columns; ++j) {
        for (std::size_t i = 0; i < part.rows; ++i) {
          part(i, j) = weights[first + i] * columns(first + i, j);
        }
      }
      add_block(products, block.terms, all, cross_product(block.columns, part));
    }
  });
}

NormalEquations SplineImages::normal_equations(const Foreground& foreground) const {
  const Vector& weights = foreground.weights();
  Matrix data;
  data.append_column(foreground.without_light(foreground.data()));
  const Matrix with_light = transposed(products_with(foreground.basis(), weights));
  const auto add = [&](std::size_t lane, Matrix& products) {
    add_lower_gram(products, -1, with_light, with_light.rows * lane / Crew::lanes,
                   with_light.rows * (lane + 1) / Crew::lanes);
    Matrix white;
    Matrix own;
    for (const Block& block : blocks_[lane]) {
      white = block.columns;
      for (std::size_t j = 0; j < white.columns; ++j) {
        for (std::size_t i = 0; i < white.rows; ++i) {
          white(i, j) *= weights[block.first_pixel + i];
        }
      }
      own.rows = own.columns = white.columns;
      own.values.assign(own.rows * own.rows, 0);
      add_lower_gram(own, 1, white, 0, white.rows);
      add_lower_block(products, block.terms, own);
    }
  };
  return {crew_.symmetric_sum(nodes_, add), products_with(data, weights).values,
          dot(foreground.data(), foreground.data())};
}

Matrix SplineImages::slopes_by_share(const SplineShares& shares, const Foreground& foreground,
                                     const NormalEquations& slopes) const {
  const Vector& weights = foreground.weights();
  const Vector data = foreground.without_light(foreground.data());
  const Matrix by_light = product(slopes.products, products_with(foreground.basis(), weights));
  const auto add = [&](std::size_t lane, Matrix& by_share) {
    for (const Block& block : blocks_[lane]) {
      const std::vector<std::size_t> pixels = counted_from(block.first_pixel, block.columns.rows);
      const std::vector<std::size_t> lights = counted_from(0, by_light.columns);
      const Matrix own =
          product(block.columns, block_of(slopes.products, block.terms, block.terms));
      FineBlur::Block by_image{block.terms,
                               product(block_of(foreground.basis(), pixels, lights),
                                       transposed(block_of(by_light, block.terms, lights)))};
      for (std::size_t j = 0; j < own.columns; ++j) {
        for (std::size_t i = 0; i < own.rows; ++i) {
          const double weight = weights[pixels[i]];
          double& slope = by_image.columns(i, j);
          slope = weight * (2 * (weight * own(i, j) - slope) +
                            data[pixels[i]] * slopes.pulls[block.terms[j]]);
        }
      }
      block.image->blur.add_block_adjoint(block.cell, shares.starts(*block.image), shares.all(),
                                          by_image, by_share);
    }
  };
  return crew_.sum(3, shares.all().size(), add);
}

}  // namespace lenstile

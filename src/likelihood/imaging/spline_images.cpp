#include "likelihood/imaging/spline_images.hpp"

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

SplineImages::SplineImages(const SplineShares& shares, const Whitener& noise, Crew crew)
    : cutout_(&shares.cutout()), crew_(std::move(crew)), nodes_(shares.nodes()) {
  const std::vector<std::uint32_t> on_boxes = shares.starts_on_boxes();
  const std::vector<PixelShare> all = shares.all();
  std::size_t dealt = 0;
  for (const Cutout::Part& image : cutout_->parts()) {
    const std::span<const std::uint32_t> starts = std::span(on_boxes).subspan(image.first_in_box);
    const FineBlur& blur = image.core;
    for (std::size_t cell = 0; cell < blur.cells().size(); ++cell, ++dealt) {
      // Neighbours cost about the same, and go to different halves of the crew.
      const std::size_t lane = dealt % 2 * 2 + dealt / 2 % 2;
      if (crew_.takes(lane) && blur.is_lit(cell, starts)) {
        blocks_[lane].push_back({blur.block(cell, starts, all, nodes_),
                                 image.first_pixel + blur.cells()[cell].first, &image, cell,
                                 dealt});
        Block& block = blocks_[lane].back();
        block.columns = noise.applied(std::move(block.columns), block.first_pixel);
      }
    }
  }
}

Matrix SplineImages::products_with(const Matrix& columns) const {
  const std::vector<std::size_t> all = counted_from(0, columns.columns);
  return crew_.sum(nodes_, columns.columns, [&](std::size_t lane, Matrix& products) {
    for (const Block& block : blocks_[lane]) {
      const Matrix part =
          block_of(columns, counted_from(block.first_pixel, block.columns.rows), all);
      add_block(products, block.terms, all, cross_product(block.columns, part));
    }
  });
}

void SplineImages::add_products(std::size_t lane, Matrix& lower) const {
  Matrix own;
  for (const Block& block : blocks_[lane]) {
    own.rows = own.columns = block.columns.columns;
    own.values.assign(own.rows * own.rows, 0);
    add_lower_gram(own, 1, block.columns, 0, block.columns.rows);
    add_lower_block(lower, block.terms, own);
  }
}

Matrix SplineImages::products(const Foreground& foreground) const {
  const Matrix with_light = transposed(products_with(foreground.basis()));
  const auto add = [&](std::size_t lane, Matrix& products) {
    add_lower_gram(products, -1, with_light, with_light.rows * lane / Crew::lanes,
                   with_light.rows * (lane + 1) / Crew::lanes);
    add_products(lane, products);
  };
  return crew_.symmetric_sum(nodes_, add);
}

Matrix SplineImages::field_products(const Foreground& foreground, int owner) const {
  Matrix products(nodes_, nodes_);
  std::vector<LocalLight::Overlap> overlaps;
  for (std::size_t lane = 0; lane < Crew::lanes; ++lane) {
    add_products(lane, products);
    for (const Block& block : blocks_[lane]) {
      overlaps.push_back({block.number, block.first_pixel, &block});
    }
  }
  cutout_->comm().sum(products.values);
  const Matrix absorbed = foreground.local()->absorbed(overlaps, nodes_, owner);
  if (cutout_->comm().rank() != owner) {
    return {};
  }
  products = mirrored(std::move(products));
  add_scaled(products.values, -1, absorbed.values);
  return products;
}

Matrix SplineImages::derivatives_by_share(const SplineShares& shares, const Foreground& foreground,
                                          Vector data, const NormalEquations& derivatives) const {
  data = foreground.without_light(std::move(data));
  const std::vector<std::uint32_t> starts = shares.starts_on_boxes();
  const std::vector<PixelShare> all = shares.all();
  const Matrix by_light = product(derivatives.products, products_with(foreground.basis()));
  const auto add = [&](std::size_t lane, Matrix& by_share) {
    for (const Block& block : blocks_[lane]) {
      const std::vector<std::size_t> pixels = counted_from(block.first_pixel, block.columns.rows);
      const std::vector<std::size_t> lights = counted_from(0, by_light.columns);
      const Matrix own =
          product(block.columns, block_of(derivatives.products, block.terms, block.terms));
      FineBlur::Block by_image{block.terms,
                               product(block_of(foreground.basis(), pixels, lights),
                                       transposed(block_of(by_light, block.terms, lights)))};
      for (std::size_t j = 0; j < own.columns; ++j) {
        for (std::size_t i = 0; i < own.rows; ++i) {
          double& gradient = by_image.columns(i, j);
          gradient =
              2 * (own(i, j) - gradient) + data[pixels[i]] * derivatives.pulls[block.terms[j]];
        }
        foreground.noise().apply_adjoint(by_image.columns.column(j), block.first_pixel);
      }
      block.image->core.add_block_adjoint(block.cell,
                                          std::span(starts).subspan(block.image->first_in_box), all,
                                          by_image, by_share);
    }
  };
  return crew_.sum(3, all.size(), add);
}

}  // namespace lenstile

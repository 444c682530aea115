#include "likelihood/galaxy/spline_rays.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/tuning.hpp"
#include "likelihood/galaxy/shared_rays.hpp"
#include "likelihood/scene_tracer.hpp"

namespace lenstile {

SplineRays::SplineRays(GalaxyPixels& seen, const Adaptation& adaptation,
                       std::vector<std::uint32_t> pixels, std::span<const int> splits)
    : cutout_(&seen.cutout()), pixels_(std::move(pixels)) {
  const Cutout& cutout = *cutout_;
  const FineBlur& first = cutout.parts().front().blur;
  const int samples = first.samples();
  const Rect within = Rect{0, 0, 1, 1}.scaled(samples);
  const Depth depth = source_depth(cutout.scene());
  a_pixel_ = within.count();
  const auto reserve = [count = a_pixel_ * pixels_.size()](auto&... lists) {
    (lists.reserve(count), ...);
  };
  reserve(offsets_, in_sky_, parts_, bundle_.x, bundle_.y, bundle_.depths, bundle_.images);
  auto part = cutout.parts().begin();
  for (const std::uint32_t pixel : pixels_) {
    while (pixel >= part->first_in_box + part->blur.box().count()) {
      ++part;
    }
    const Rect fine = part->blur.fine_box();
    const Grid grid = part->fine_grid();
    const std::div_t at =
        std::div(static_cast<int>(pixel - part->first_in_box), part->blur.box().width());
    const int split = splits.empty() ? 1 : splits[pixel];
    const auto shift = [&](int k) { return grid.pixel_scale * ((k % split + 0.5) / split - 0.5); };
    for_each_pixel(within.scaled(split), [&](int i, int j) {
      const int x = fine.x0 + at.rem * samples + i / split;
      const int y = fine.y0 + at.quot * samples + j / split;
      offsets_.push_back({first.offset(i / split), first.offset(j / split)});
      in_sky_.push_back(part->first_ray + fine.index(x, y));
      parts_.push_back(1.0 / (split * split));
      if (split == 1) {
        bundle_.add_from(cutout.rays(), in_sky_.back());
      } else {
        bundle_.add(part->exposure.to_frame({grid.x_of(x) + shift(i), grid.y_of(y) + shift(j)}),
                    depth, part->exposure.number);
      }
    });
    starts_.push_back(in_sky_.size());
  }

  std::vector<Point> landings =
      land_on(seen.crew(), tracer_at(cutout.scene(), adaptation.frame_point), bundle_);
  Vector counts = brightness_on(seen.crew(), landings, [&](std::span<const Point> at) {
    return adaptation.smooth.brightness(at);
  });
  const Vector by_pixel = cutout.on_boxes(seen.at(adaptation.point).weights());
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    for (std::size_t i = starts_[k]; i < starts_[k + 1]; ++i) {
      counts[i] =
          parts_[i] *
          std::pow(std::min(counts[i] * by_pixel[pixels_[k]], tuning.arcs.brightest_in_frame), 2);
    }
  }
  frame_ = MovingFrame(std::move(landings), counts);
}

SplineRays::Aimed SplineRays::aim(ConstValues point, const Crew& crew) const {
  Aimed aimed{land_on(crew, tracer_at(cutout_->scene(), point), bundle_), {}};
  aimed.to_moving = frame_.to_moving(aimed.places);
  std::ranges::transform(aimed.places, aimed.places.begin(), aimed.to_moving);
  return aimed;
}

Vector SplineRays::observe(ConstValues brightness) const {
  Vector sky(cutout_->rays().size());
  for (std::size_t i = 0; i < in_sky_.size(); ++i) {
    sky[in_sky_[i]] += parts_[i] * brightness[i];
  }
  return cutout_->observe(sky);
}

Vector SplineRays::back_project(ConstValues pixels) const {
  const Vector sky = cutout_->back_project(pixels);
  Vector on_rays(in_sky_.size());
  std::ranges::transform(in_sky_, parts_, on_rays.begin(),
                         [&](std::size_t ray, double part) { return part * sky[ray]; });
  return on_rays;
}

SplineShares::SplineShares(const SplineRays& rays, std::span<const Point> places,
                           const SplineTree& tree)
    : cutout_(&rays.cutout()), nodes_(tree.nodes().size()), starts_(cutout_->box_count() + 1) {
  constexpr std::size_t usual_shares = 24;
  shares_.reserve(usual_shares * rays.pixels().size());
  for (std::size_t k = 0; k < rays.pixels().size(); ++k) {
    tree.add_shares(rays.of_pixel(k, places), rays.of_pixel(k, rays.offsets()), shares_);
    starts_[rays.pixels()[k] + 1] = static_cast<std::uint32_t>(shares_.size());
  }
  for (std::size_t i = 1; i < starts_.size(); ++i) {
    starts_[i] = std::max(starts_[i], starts_[i - 1]);
  }
}

Vector SplineShares::arcs(ConstValues coefficients) const {
  Vector pixels;
  for (const Cutout::Part& image : cutout_->parts()) {
    const std::span<const std::uint32_t> own = starts(image);
    Matrix moments(image.blur.box().count(), image.blur.moments());
    for (std::size_t i = 0; i < moments.rows; ++i) {
      std::array<double, 3> sums{};
      for (const PixelShare& share : all().subspan(own[i], own[i + 1] - own[i])) {
        for (std::size_t k = 0; k < sums.size(); ++k) {
          sums[k] += coefficients[share.term] * share.moments[k];
        }
      }
      for (std::size_t k = 0; k < moments.columns; ++k) {
        moments(i, k) = sums[k];
      }
    }
    std::ranges::copy(image.blur.blurred(moments), std::back_inserter(pixels));
  }
  return pixels;
}

Vector SplineShares::back_project(ConstValues pixels) const {
  Vector pulls(nodes_);
  for (const Cutout::Part& image : cutout_->parts()) {
    const std::span<const std::uint32_t> own = starts(image);
    const Matrix moments = image.blur.unblurred(pixels.subspan(image.first_pixel, image.count()));
    for (std::size_t i = 0; i < moments.rows; ++i) {
      std::array<double, 3> pull{};
      for (std::size_t k = 0; k < moments.columns; ++k) {
        pull[k] = moments(i, k);
      }
      for (const PixelShare& share : all().subspan(own[i], own[i + 1] - own[i])) {
        pulls[share.term] +=
            pull[0] * share.moments[0] + pull[1] * share.moments[1] + pull[2] * share.moments[2];
      }
    }
  }
  return pulls;
}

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
                                 image.first_pixel + blur.cells()[cell].first});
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
  std::vector<std::size_t> all(columns.columns);
  std::iota(all.begin(), all.end(), 0);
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
  return {mirrored(crew_.sum(nodes_, nodes_, add)), products_with(data, weights).values,
          dot(foreground.data(), foreground.data())};
}

}  // namespace lenstile

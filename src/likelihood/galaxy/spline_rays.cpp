#include "likelihood/galaxy/spline_rays.hpp"

#include "core/points.hpp"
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

std::vector<Point> SplineShares::slopes_by_place(const Matrix& by_share, const SplineRays& rays,
                                                 std::span<const Point> places,
                                                 const SplineTree& tree) const {
  std::vector<Point> slopes;
  std::vector<std::uint32_t> share_of(nodes_);
  for (std::size_t k = 0; k < rays.pixels().size(); ++k) {
    for (std::uint32_t i = starts_[rays.pixels()[k]]; i < starts_[rays.pixels()[k] + 1]; ++i) {
      share_of[shares_[i].term] = i;
    }
    const std::span<const Point> offsets = rays.of_pixel(k, rays.offsets());
    for (std::size_t ray = 0; ray < offsets.size(); ++ray) {
      const auto height = [&, offset = offsets[ray]](int node) {
        const ConstValues by = by_share.column(share_of[node]);
        return (by[0] + by[1] * offset.x + by[2] * offset.y) / static_cast<double>(offsets.size());
      };
      slopes.push_back(tree.gradient(rays.of_pixel(k, places)[ray], height));
    }
  }
  return slopes;
}

}  // namespace lenstile

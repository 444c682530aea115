#include "likelihood/imaging/spline_rays.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "lenstile/core/tally.hpp"
#include "likelihood/imaging/shared_rays.hpp"

namespace lenstile {

SplineTree tree_of(const Cutout& cutout, std::vector<SplineTree::Node> nodes) {
  const double spacing = std::clamp(tuning.source.spacing_in_rays / cutout.samples(),
                                    tuning.source.finest_spacing, tuning.source.coarsest_spacing);
  return {spacing * cutout.resolution(), std::move(nodes)};
}

SplineRays::SplineRays(PixelRays rays, BandPixels& seen, const Adaptation& adaptation,
                       std::size_t source)
    : PixelRays(std::move(rays)), lens_(adaptation.sources[source].lens) {
  std::vector<Point> landings = lens_.land(adaptation.frame_point, traced(), seen.crew());
  std::ranges::transform(landings, landings.begin(),
                         adaptation.sources[source].to_plane().inverse());
  const Vector brightness = brightness_on(seen.crew(), landings, [&](std::span<const Point> at) {
    return adaptation.sources[source].smooth.brightness(at);
  });
  const Vector by_pixel = cutout().on_boxes(seen.at(adaptation.point).weights());
  Vector counts(landings.size());
  for (std::size_t k = 0; k < pixels().size(); ++k) {
    counts[centre_of(k)] = std::pow(std::min(brightness[centre_of(k)] * by_pixel[pixels()[k]],
                                             tuning.source.brightest_in_frame),
                                    2);
  }
  frame_ = MovingFrame(std::move(landings), counts, cutout().comm());
}

SplineRays::Landed SplineRays::land(ConstValues point, const Crew& crew) const {
  tally(Tally::rays, static_cast<double>(traced().size()));
  Landed landed{lens_.land(point, traced(), crew), {}};
  landed.to_moving = frame_.to_moving(landed.traced);
  std::ranges::transform(landed.traced, landed.traced.begin(), landed.to_moving);
  return landed;
}

Affine SplineRays::frame_at(ConstValues point, const Crew& crew) const {
  return frame_.to_moving(lens_.land(point, traced(), crew));
}

std::vector<Point> SplineRays::carried(const Landed& landed, std::vector<Point> moves) const {
  frame_.carry(moves, landed.traced, landed.to_moving.linear);
  return moves;
}

void SplineRays::add_change(std::span<const Point> gradients, std::span<const Point> of_traced,
                            Matrix& moments) const {
  const std::vector<Point> moves = interpolated(of_traced);
  Vector change(moves.size());
  for (std::size_t i = 0; i < moves.size(); ++i) {
    change[i] = gradients[i].x * moves[i].x + gradients[i].y * moves[i].y;
  }
  add_moments(change, moments);
}

Vector SplineRays::pull_back(const Landed& landed, std::span<const Point> by_place,
                             ConstValues point, const std::vector<std::size_t>& axes) const {
  std::vector<Point> by_traced = gathered(by_place);
  frame_.carry_back(by_traced, landed.traced, landed.to_moving.linear);
  return lens_.pull_back(point, traced(), axes, std::move(by_traced));
}

SplineShares::SplineShares(const PixelRays& rays, const std::vector<Point>& places,
                           const SplineTree& tree)
    : rays_(&rays), nodes_(tree.nodes().size()) {
  constexpr std::size_t usual_shares = 24;
  shares_.reserve(usual_shares * rays.pixels().size());
  std::vector<PixelShare> own;
  for (std::size_t k = 0; k < rays.pixels().size(); ++k) {
    own.clear();
    tree.add_shares(rays.of_pixel(k, places), rays.offsets(k), own);
    for (const auto& [term, of] : own) {
      shares_.push_back(
          {term,
           {static_cast<float>(of[0]), static_cast<float>(of[1]), static_cast<float>(of[2])}});
    }
    starts_.push_back(static_cast<std::uint32_t>(shares_.size()));
  }
  shares_.shrink_to_fit();
}

std::vector<PixelShare> SplineShares::all() const {
  std::vector<PixelShare> wide(shares_.size());
  std::ranges::transform(shares_, wide.begin(), [](const Share& share) {
    return PixelShare{share.term, {share.moments[0], share.moments[1], share.moments[2]}};
  });
  return wide;
}

std::vector<std::uint32_t> SplineShares::starts_on_boxes() const {
  std::vector<std::uint32_t> starts;
  for (std::size_t k = 0; k < rays_->pixels().size(); ++k) {
    starts.resize(rays_->pixels()[k] + 1, starts_[k]);
  }
  starts.resize(cutout().box_count() + 1, starts_.back());
  return starts;
}

void SplineShares::add_moments(ConstValues coefficients, Matrix& moments) const {
  for (std::size_t k = 0; k < rays_->pixels().size(); ++k) {
    std::array<double, 3> sums{};
    for (const Share& share : of_pixel(k)) {
      for (std::size_t moment = 0; moment < sums.size(); ++moment) {
        sums[moment] += coefficients[share.term] * share.moments[moment];
      }
    }
    for (std::size_t moment = 0; moment < sums.size(); ++moment) {
      moments(rays_->pixels()[k], moment) += sums[moment];
    }
  }
}

void SplineShares::add_pulls(const Matrix& moments, Values pulls) const {
  for (std::size_t k = 0; k < rays_->pixels().size(); ++k) {
    const std::size_t pixel = rays_->pixels()[k];
    const std::array pull{moments(pixel, 0), moments(pixel, 1), moments(pixel, 2)};
    for (const Share& share : of_pixel(k)) {
      pulls[share.term] +=
          pull[0] * share.moments[0] + pull[1] * share.moments[1] + pull[2] * share.moments[2];
    }
  }
}

std::vector<Point> SplineShares::gradients_by_place(const Matrix& by_share,
                                                    const std::vector<Point>& places,
                                                    const SplineTree& tree) const {
  std::vector<Point> gradients;
  std::vector<std::uint32_t> share_of(nodes_);
  for (std::size_t k = 0; k < rays_->pixels().size(); ++k) {
    for (std::uint32_t i = starts_[k]; i < starts_[k + 1]; ++i) {
      share_of[shares_[i].term] = i;
    }
    const std::span<const Point> offsets = rays_->offsets(k);
    for (std::size_t ray = 0; ray < offsets.size(); ++ray) {
      const auto height = [&, offset = offsets[ray]](int node) {
        const ConstValues by = by_share.column(share_of[node]);
        return (by[0] + by[1] * offset.x + by[2] * offset.y) / static_cast<double>(offsets.size());
      };
      gradients.push_back(tree.gradient(rays_->of_pixel(k, places)[ray], height));
    }
  }
  return gradients;
}

}  // namespace lenstile

#include "likelihood/imaging/pixel_rays.hpp"

#include "core/points.hpp"

namespace lenstile {
namespace {

void add_ray(Bundle& rays, const Cutout::Part& part, double column, double row) {
  rays.add(part.exposure.to_frame({part.grid().x_of(column), part.grid().y_of(row)}), {},
           part.exposure.number);
}

}  // namespace

PixelRays::Pattern PixelRays::make_pattern(int samples, int split) {
  const int side = samples * split;
  Pattern pattern;
  for (int k = 0; k < side; ++k) {
    const double t = pattern.places.emplace_back((k + 0.5) / side - 0.5);
    pattern.weights.push_back({t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2});
  }
  const auto offset = [&](int k) { return (std::div(k, split).quot + 0.5) / samples - 0.5; };
  for_each_pixel({0, 0, side, side}, [&](int i, int j) {
    pattern.offsets.push_back({offset(i), offset(j)});
  });
  return pattern;
}

PixelRays::PixelRays(const Cutout& cutout, std::vector<std::uint32_t> pixels,
                     std::span<const Sampling> samplings)
    : cutout_(&cutout), pixels_(std::move(pixels)), stencils_(pixels_.size()) {
  const Cutout::Part* latest = nullptr;
  std::vector<int> centres;
  for_each([&](std::size_t k, const Cutout::Part& part, int x, int y) {
    const Rect box = part.blur.box().grown(1, 1);
    if (std::exchange(latest, &part) != &part) {
      centres.assign(box.count(), -1);
    }
    const Rect round{x - 1, y - 1, x + 2, y + 2};
    for_each_pixel(round, [&](int i, int j) {
      int& ray = centres[box.index(i, j)];
      if (ray < 0) {
        ray = static_cast<int>(traced_.size());
        add_ray(traced_, part, i, j);
      }
      stencils_[k][round.index(i, j)] = ray;
    });
    const Sampling sampling = samplings.empty() ? Sampling() : samplings[k];
    while (std::ssize(patterns_) < sampling.split) {
      patterns_.push_back(make_pattern(cutout.samples(), static_cast<int>(patterns_.size()) + 1));
    }
    splits_.push_back(static_cast<std::uint8_t>(sampling.split));
    const Pattern& pattern = pattern_of(k);
    starts_.push_back(size() + pattern.offsets.size());
    own_rays_.push_back(sampling.is_exact ? traced_.size() : 0);
    for (std::size_t ray = 0; sampling.is_exact && ray < pattern.offsets.size(); ++ray) {
      add_ray(traced_, part, x + pattern.places[ray % pattern.places.size()],
              y + pattern.places[ray / pattern.places.size()]);
    }
  });
}

std::vector<Point> PixelRays::interpolated(std::span<const Point> landings) const {
  std::vector<Point> all(size());
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    Point* next = &all[starts_[k]];
    if (own_rays_[k] > 0) {
      std::copy_n(&landings[own_rays_[k]], starts_[k + 1] - starts_[k], next);
      continue;
    }
    std::array<Point, 9> near;
    std::ranges::transform(stencils_[k], near.begin(), [&](std::size_t i) { return landings[i]; });
    const auto& weights = pattern_of(k).weights;
    for (const auto& up : weights) {
      const auto column = [&](int i) {
        return up[0] * near[i] + up[1] * near[3 + i] + up[2] * near[6 + i];
      };
      const std::array row{column(0), column(1), column(2)};
      for (const auto& across : weights) {
        *next++ = across[0] * row[0] + across[1] * row[1] + across[2] * row[2];
      }
    }
  }
  return all;
}

std::vector<Point> PixelRays::gathered(std::span<const Point> by_ray) const {
  std::vector<Point> sums(traced_.size());
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    const Point* next = &by_ray[starts_[k]];
    if (own_rays_[k] > 0) {
      std::copy_n(next, starts_[k + 1] - starts_[k], &sums[own_rays_[k]]);
      continue;
    }
    const auto& weights = pattern_of(k).weights;
    for (const auto& up : weights) {
      std::array<Point, 3> row{};
      for (const auto& across : weights) {
        row = {row[0] + across[0] * *next, row[1] + across[1] * *next, row[2] + across[2] * *next};
        ++next;
      }
      for (std::size_t i = 0; i < 9; ++i) {
        sums[stencils_[k][i]] = sums[stencils_[k][i]] + up[i / 3] * row[i % 3];
      }
    }
  }
  return sums;
}

Linear PixelRays::stretch_of(std::size_t k, std::span<const Point> landings) const {
  const Point across = 0.5 * (landings[stencils_[k][5]] - landings[stencils_[k][3]]);
  const Point up = 0.5 * (landings[stencils_[k][7]] - landings[stencils_[k][1]]);
  return {across.x, up.x, across.y, up.y};
}

std::pair<Bundle, std::vector<std::size_t>> PixelRays::probes() const {
  Bundle rays;
  std::vector<std::size_t> places;
  for_each([&](std::size_t k, const Cutout::Part& part, int x, int y) {
    const Vector& along = pattern_of(k).places;
    for (const std::size_t i : {std::size_t{0}, along.size() - 1}) {
      add_ray(rays, part, x + along[i], y + along.front());
      places.push_back(starts_[k] + i);
    }
  });
  return {std::move(rays), std::move(places)};
}

void PixelRays::add_moments(ConstValues brightness, Matrix& moments) const {
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    const std::span<const Point> own = offsets(k);
    double sum = 0;
    Point moment;
    for (std::size_t ray = 0; ray < own.size(); ++ray) {
      sum += brightness[starts_[k] + ray];
      moment = moment + brightness[starts_[k] + ray] * own[ray];
    }
    const double share = 1 / static_cast<double>(own.size());
    moments(pixels_[k], 0) += share * sum;
    moments(pixels_[k], 1) += share * moment.x;
    moments(pixels_[k], 2) += share * moment.y;
  }
}

Vector PixelRays::on_rays(const Matrix& moments) const {
  Vector values(size());
  for (std::size_t k = 0; k < pixels_.size(); ++k) {
    const std::span<const Point> own = offsets(k);
    const double share = 1 / static_cast<double>(own.size());
    const std::size_t pixel = pixels_[k];
    for (std::size_t ray = 0; ray < own.size(); ++ray) {
      values[starts_[k] + ray] = share * (moments(pixel, 0) + own[ray].x * moments(pixel, 1) +
                                          own[ray].y * moments(pixel, 2));
    }
  }
  return values;
}

}  // namespace lenstile

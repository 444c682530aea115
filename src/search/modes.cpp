#include "search/modes.hpp"

#include <numbers>
#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/eigen.hpp"
#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

/// With many axes, heavy tails would put most draws far from the posterior's thin shell.
double freedom_in(std::size_t axes) { return 8 + static_cast<double>(axes); }

double log_sum(ConstValues logs) {
  const double top = std::ranges::max(logs);
  double sum = 0;
  for (const double value : logs) {
    sum += std::exp(value - top);
  }
  return top + std::log(sum);
}

Vector weighted_logs(std::span<const Mode> modes, ConstValues place) {
  Vector logs;
  for (const Mode& mode : modes) {
    logs.push_back(std::log(mode.weight) + mode.log_density(place));
  }
  return logs;
}

bool covers(const Mode& mode, ConstValues place) {
  const Vector white = mode.whitened(place);
  const auto axes = static_cast<double>(white.size());
  return dot(white, white) < axes + 3 * std::sqrt(2 * axes);
}

/// `old` counts as many samples as it would take to measure it.
Mode refit(const Mode& old, Matrix places) {
  const auto count = static_cast<double>(places.columns);
  const double share = 1 / (count + 8 * static_cast<double>(places.rows));
  const double kept = 1 - count * share;
  Mode mode = old;
  mode.centre = to_vector(kept * eigen(old.centre) + share * eigen(places).rowwise().sum());
  eigen(places).colwise() -= eigen(mode.centre);
  Matrix covariance = gram(transposed(old.factor.lower()));
  eigen(covariance) *= kept;
  // The factorisation reads only the lower triangle.
  add_lower_gram(covariance, share, transposed(places), 0, places.columns);
  mode.factor = Cholesky::of(std::move(covariance)).value_or(old.factor);
  mode.weight = count;
  return mode;
}

}  // namespace

SampleBox::SampleBox(const Domain& domain, Vector optimum)
    : domain_(&domain), optimum_(std::move(optimum)), axes_(domain.free_axes()) {
  for (const std::size_t i : axes_) {
    const Axis& axis = domain.axes[i];
    low_.push_back(axis.periodic ? optimum_[i] - axis.period / 2 : 0);
    high_.push_back(axis.periodic ? optimum_[i] + axis.period / 2 : 1);
  }
}

bool SampleBox::contains(ConstValues place) const {
  for (std::size_t k = 0; k < size(); ++k) {
    if (!(place[k] >= low_[k] && place[k] <= high_[k])) {
      return false;
    }
  }
  return true;
}

Vector SampleBox::place_of(ConstValues point) const {
  Vector place;
  for (const std::size_t i : axes_) {
    const Axis& axis = domain_->axes[i];
    const double turns = axis.periodic ? std::round((point[i] - optimum_[i]) / axis.period) : 0;
    place.push_back(point[i] - turns * axis.period);
  }
  return place;
}

Vector SampleBox::point_at(ConstValues place) const {
  Vector point = optimum_;
  for (std::size_t k = 0; k < size(); ++k) {
    point[axes_[k]] = place[k];
  }
  return point;
}

Vector SampleBox::confined(ConstValues place) const {
  Vector point = point_at(place);
  domain_->confine(point);
  return point;
}

Matrix SampleBox::part_of(const Matrix& covariance) const {
  return block_of(covariance, axes_, axes_);
}

Vector RandomStream::normals(std::size_t count) {
  Vector values(count);
  std::ranges::generate(values, [&] { return random_.normal(chain_, step_, ++drawn_); });
  return values;
}

Vector Mode::whitened(ConstValues place) const {
  return to_vector(
      eigen(factor.lower()).triangularView<Eigen::Lower>().solve(eigen(place) - eigen(centre)));
}

Vector Mode::moved(Vector place, double length, ConstValues white) const {
  add_product(place, length, factor.lower(), white);
  return place;
}

Vector Mode::draw(RandomStream& stream) const {
  const double freedom = freedom_in(centre.size());
  const Vector spread = stream.normals(static_cast<std::size_t>(freedom));
  return moved(centre, std::sqrt(freedom / dot(spread, spread)), stream.normals(centre.size()));
}

double Mode::log_density(ConstValues place) const {
  const Vector white = whitened(place);
  const double freedom = freedom_in(white.size());
  const auto axes = static_cast<double>(white.size());
  return std::lgamma((freedom + axes) / 2) - std::lgamma(freedom / 2) -
         (axes * std::log(freedom * std::numbers::pi) + factor.log_determinant() +
          (freedom + axes) * std::log1p(dot(white, white) / freedom)) /
             2;
}

Modes::Modes(const SampleBox& box, std::span<const Optimum> optima) {
  double first_log_weight = 0;
  for (const Optimum& optimum : optima) {
    std::optional<Cholesky> factor = Cholesky::of(box.part_of(optimum.covariance));
    if (!factor && modes_.empty()) {
      throw SharedFailure("the fit gave no covariance to sample from");
    }
    if (factor) {
      const double log_weight = (factor->log_determinant() - optimum.value) / 2;
      first_log_weight = modes_.empty() ? log_weight : first_log_weight;
      add_if_distinct(
          {box.place_of(optimum.point), *std::move(factor),
           modes_.empty() ? 1 : std::exp(std::min(log_weight - first_log_weight, 9.0))});
    }
  }
  balance();
}

void Modes::add_if_distinct(Mode mode) {
  const auto same = std::ranges::find_if(modes_, [&](const Mode& known) {
    return covers(known, mode.centre) || covers(mode, known.centre);
  });
  if (same == modes_.end()) {
    modes_.push_back(std::move(mode));
  }
}

void Modes::balance() {
  constexpr double evenly_spread = 0.1;
  double total = 0;
  for (const Mode& mode : modes_) {
    total += mode.weight;
  }
  for (Mode& mode : modes_) {
    mode.weight =
        std::lerp(mode.weight / total, 1 / static_cast<double>(modes_.size()), evenly_spread);
  }
}

Vector Modes::draw(RandomStream& stream) const {
  Vector weights(size());
  std::ranges::transform(modes_, weights.begin(), &Mode::weight);
  return modes_[pick(weights, stream)].draw(stream);
}

double Modes::log_density(ConstValues place) const { return log_sum(weighted_logs(modes_, place)); }

Vector Modes::shares_at(ConstValues place) const {
  Vector shares = weighted_logs(modes_, place);
  const double total = log_sum(shares);
  for (double& share : shares) {
    share = std::exp(share - total);
  }
  return shares;
}

Modes Modes::refitted(const Points& places) const {
  std::vector<Matrix> nearest(size(), Matrix(modes_.front().centre.size(), 0));
  for (const Vector& place : places) {
    const Vector shares = size() > 1 ? shares_at(place) : Vector{1};
    nearest[std::ranges::max_element(shares) - shares.begin()].append_column(place);
  }
  std::vector<Mode> refits;
  for (std::size_t k = 0; k < size(); ++k) {
    refits.push_back(refit(modes_[k], std::move(nearest[k])));
  }
  // Of two that have merged, the one with more samples has the better shape.
  std::ranges::stable_sort(refits, std::greater(), &Mode::weight);
  Modes better;
  for (Mode& mode : refits) {
    mode.weight += 1;
    better.add_if_distinct(std::move(mode));
  }
  better.balance();
  return better;
}

Modes Modes::changed(const std::function<Mode(const Mode&)>& change) const {
  Modes made = *this;
  std::ranges::transform(modes_, made.modes_.begin(), change);
  return made;
}

std::size_t pick(ConstValues chances, RandomStream& stream) {
  std::size_t k = 0;
  for (double left = stream.uniform(); k + 1 < chances.size() && left > chances[k]; ++k) {
    left -= chances[k];
  }
  return k;
}

Points places_in(const SampleBox& box, const std::vector<Chain>& chains, std::size_t first,
                 std::size_t last) {
  const std::size_t all = chains.size() * (last - first);
  const std::size_t count =
      std::min(all, static_cast<std::size_t>(tuning.sampler.most_training_samples));
  Points places;
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t k = i * all / count;
    places.push_back(box.place_of(chains[k / (last - first)][first + k % (last - first)].point));
  }
  return places;
}

}  // namespace lenstile

#include "likelihood/imaging/moving_frame.hpp"

#include <array>
#include <numeric>

#include "core/points.hpp"
#include "core/require.hpp"

namespace lenstile {
namespace {

Linear plus_outer(const Linear& sum, Point a, Point b) {
  return {sum.xx + a.x * b.x, sum.xy + a.x * b.y, sum.yx + a.y * b.x, sum.yy + a.y * b.y};
}

}  // namespace

MovingFrame::MovingFrame(std::vector<Point> landings, ConstValues weights, Communicator comm)
    : comm_(std::move(comm)),
      moves_(true),
      landings_(std::move(landings)),
      weights_(weights.begin(), weights.end()) {
  require(weights.size() == landings_.size(), "a weight for each ray");
  scale(weights_, 1 / comm_.sum(std::accumulate(weights.begin(), weights.end(), 0.0)));
  // Until they are set, the centre is the origin and the spread is one.
  centre_ = common_part(landings_).shift;
  std::vector<Point> offsets = landings_;
  std::ranges::transform(offsets, offsets.begin(), [&](Point at) { return at - centre_; });
  const Linear spread = common_part(offsets).linear;
  inverse_spread_ = spread.inverse();
  if (comm_.any(!(spread.determinant() > 0))) {
    *this = {};
  }
}

Affine MovingFrame::summed(const Affine& own) const {
  std::array all{own.linear.xx, own.linear.xy, own.linear.yx,
                 own.linear.yy, own.shift.x,   own.shift.y};
  comm_.sum(all);
  return {{all[0], all[1], all[2], all[3]}, {all[4], all[5]}};
}

Affine MovingFrame::common_part(std::span<const Point> moves) const {
  Affine part{{0, 0, 0, 0}, {}};
  for (std::size_t i = 0; i < weights_.size(); ++i) {
    part.shift = part.shift + weights_[i] * moves[i];
    part.linear = plus_outer(part.linear, weights_[i] * moves[i], landings_[i] - centre_);
  }
  part = summed(part);
  part.linear = part.linear * inverse_spread_;
  return part;
}

/// The landings have gone by about u ↦ a + G (u − c), which is undone.
Affine MovingFrame::to_moving(std::span<const Point> landings) const {
  Affine back = (moves_ ? common_part(landings) : Affine()).inverse();
  back.shift = back.shift + centre_;
  return back;
}

void MovingFrame::carry(std::span<Point> moves, std::span<const Point> places,
                        const Linear& to_moving) const {
  const Affine common = common_part(moves);
  for (std::size_t i = 0; i < moves.size(); ++i) {
    moves[i] = to_moving(moves[i] - common(places[i] - centre_));
  }
}

void MovingFrame::carry_back(std::span<Point> derivatives, std::span<const Point> places,
                             const Linear& to_moving) const {
  Affine sum{{0, 0, 0, 0}, {}};
  for (std::size_t i = 0; i < derivatives.size(); ++i) {
    derivatives[i] = to_moving.transposed()(derivatives[i]);
    sum.shift = sum.shift + derivatives[i];
    sum.linear = plus_outer(sum.linear, derivatives[i], places[i] - centre_);
  }
  sum = summed(sum);
  sum.linear = sum.linear * inverse_spread_;
  for (std::size_t i = 0; i < weights_.size(); ++i) {
    derivatives[i] = derivatives[i] - weights_[i] * sum(landings_[i] - centre_);
  }
}

}  // namespace lenstile

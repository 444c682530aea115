#pragma once

#include "lenstile/core/affine.hpp"
#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Coordinates for a source from which the shift and stretch that a change of lens gives it as a
/// whole are taken out. Its lattices and prior then stay on it, and the normal matrix and its
/// determinant barely change.
class MovingFrame {
 public:
  /// One that stays.
  MovingFrame() = default;
  /// From where some rays land for one lens, and how much each counts. Each rank brings its own
  /// rays, and all calls are collective.
  MovingFrame(std::vector<Point> landings, ConstValues weights, Communicator comm);

  /// From the source plane, given where the same rays land now.
  Affine to_moving(std::span<const Point> landings) const;
  /// Turns the moves of the rays' landings into moves in this frame, in which they now lie at
  /// `places`.
  void carry(std::span<Point> moves, std::span<const Point> places, const Linear& to_moving) const;
  /// Its adjoint, for derivatives by those moves.
  void carry_back(std::span<Point> derivatives, std::span<const Point> places,
                  const Linear& to_moving) const;

 private:
  /// The affine function of the first landings, about their centre, nearest to some moves.
  Affine common_part(std::span<const Point> moves) const;

  Affine summed(const Affine& own) const;

  Communicator comm_ = Communicator::self();
  bool moves_ = false;
  std::vector<Point> landings_;
  Vector weights_;
  Point centre_;
  Linear inverse_spread_;
};

}  // namespace lenstile

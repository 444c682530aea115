#pragma once

#include <stdexcept>

#include "lenstile/core/dense.hpp"

namespace lenstile {

/// Hands out a flat array piece by piece, and throws if it is too short.
class Pieces {
 public:
  explicit Pieces(Vector numbers) : numbers_(std::move(numbers)) {}

  Vector take(double count) {
    if (!(count >= 0 && count <= static_cast<double>(numbers_.size() - used_))) {
      throw std::runtime_error("an array in it is cut short");
    }
    const ConstValues taken = ConstValues(numbers_).subspan(used_, static_cast<std::size_t>(count));
    used_ += taken.size();
    return {taken.begin(), taken.end()};
  }

  Vector rest() { return take(static_cast<double>(numbers_.size() - used_)); }
  /// Without taking it. Zero if there is none.
  double next() const { return is_spent() ? 0 : numbers_[used_]; }
  bool is_spent() const { return used_ == numbers_.size(); }

 private:
  Vector numbers_;
  std::size_t used_ = 0;
};

}  // namespace lenstile

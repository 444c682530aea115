#pragma once

#include <gtest/gtest.h>

#include <cmath>

#include "lenstile/core/dense.hpp"
#include "lenstile/core/linear_operator.hpp"
#include "lenstile/core/random.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

inline Image random_image(Size size, std::uint64_t seed) {
  Image image(size);
  for_each_pixel(Rect::of(size),
                 [&](int x, int y) { image(x, y) = Random(seed, Stream::noise).uniform(x, y); });
  return image;
}

class DenseOperator final : public LinearOperator {
 public:
  explicit DenseOperator(Matrix matrix) : matrix_(std::move(matrix)) {}
  std::size_t rows() const override { return matrix_.rows; }
  std::size_t columns() const override { return matrix_.columns; }
  void apply(ConstValues x, Values y) override {
    std::ranges::fill(y, 0);
    add_product(y, 1, matrix_, x);
  }
  void adjoint(ConstValues y, Values x) override { transposed_product(matrix_, y, x); }

 private:
  Matrix matrix_;
};

template <class A, class B>
double largest_difference(const A& a, const B& b) {
  EXPECT_EQ(a.size(), b.size());
  double largest = 0;
  for (std::size_t i = 0; i < std::min(a.size(), b.size()); ++i) {
    const double difference = std::abs(a[i] - b[i]);
    largest = std::isnan(difference) ? HUGE_VAL : std::max(largest, difference);
  }
  return largest;
}

}  // namespace lenstile

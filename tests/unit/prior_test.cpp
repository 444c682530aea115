#include "likelihood/grid/envelope.hpp"
#include "likelihood/grid/lambda_ladder.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

TEST(Envelope, FallsFromTheCloudsCentreAndScalesTheColumns) {
  Matrix matrix(7, 25);
  matrix.values = random_image({7, 25}, 1).values;
  DenseOperator plain(matrix);
  Enveloped enveloped(plain);
  const Grid grid{{5, 5}, 0.2, {1, 2}};
  append_envelope(enveloped.envelope(), grid, Rect::of(grid.size), {{1.2, 2}, 0.1}, 4);
  // The centre, and one and three cores to its left.
  for (const auto& [column, expected] : {std::pair{13, 1.0}, {12, 0.25}, {10, 0.01}}) {
    Vector unit(25);
    Vector image(7);
    unit[column] = 1 / expected;
    enveloped.apply(unit, image);
    EXPECT_LT(largest_difference(image, matrix.column(column)), 1e-12);
  }

  const Vector x = random_image({25, 1}, 2).values;
  const Vector y = random_image({7, 1}, 3).values;
  Vector image(7);
  Vector back(25);
  enveloped.apply(x, image);
  enveloped.adjoint(y, back);
  EXPECT_NEAR(dot(image, y), dot(x, back), 1e-12);
}

double climb(const std::function<double(double)>& score, bool thrifty) {
  LambdaLadder ladder(1, thrifty);
  while (!ladder.wanted().empty()) {
    for (const int rung : ladder.wanted()) {
      ladder.record(rung, score(ladder.lambda_at(rung)));
    }
  }
  return ladder.best_lambda();
}

TEST(LambdaLadder, FindsTheLeastOfAParabolaAndStopsOnASlope) {
  for (const bool thrifty : {false, true}) {
    for (const double best : {1e-4, 0.3, 7.0, 2e4}) {
      const auto parabola = [=](double lambda) { return std::pow(std::log(lambda / best), 2); };
      EXPECT_NEAR(climb(parabola, thrifty) / best, 1, 1e-9);
    }
    EXPECT_GT(climb([](double lambda) { return 1 / lambda; }, thrifty), 1e5);
  }
}

}  // namespace
}  // namespace lenstile

#include "likelihood/grid/envelope.hpp"

#include "lenstile/core/vector_math.hpp"

namespace lenstile {

void append_envelope(Vector& envelope, const Grid& grid, Rect part, const Cloud& cloud,
                     double steepness) {
  const double core = 2 * cloud.spread;
  for_each_pixel(part, [&](int x, int y) {
    const double dx = (grid.x_of(x) - cloud.centre.x) / core;
    const double dy = (grid.y_of(y) - cloud.centre.y) / core;
    envelope.push_back(1 + dx * dx + dy * dy);
  });
  const Values own = Values(envelope).last(part.count());
  vector_math::log(own);
  scale(own, -steepness / 2);
  vector_math::exp(own);
}

void Enveloped::multiply(ConstValues from, Values to) const { multiply_each(from, envelope_, to); }

void Enveloped::apply(ConstValues x, Values y) {
  source_.resize(x.size());
  multiply(x, source_);
  forward_.apply(source_, y);
}

void Enveloped::adjoint(ConstValues y, Values x) {
  forward_.adjoint(y, x);
  multiply(x, x);
}

bool Enveloped::apply_normal(ConstValues x, Values y) {
  source_.resize(x.size());
  multiply(x, source_);
  if (!forward_.apply_normal(source_, y)) {
    return false;
  }
  multiply(y, y);
  return true;
}

bool Enveloped::normal_diagonal(Values diagonal) {
  if (!forward_.normal_diagonal(diagonal)) {
    return false;
  }
  multiply(diagonal, diagonal);
  multiply(diagonal, diagonal);
  return true;
}

}  // namespace lenstile

#include "lens/profile.hpp"

#include "core/vectorised.hpp"

namespace lenstile::profiles {
namespace {

LENSTILE_KERNEL void enter(Frame frame, const double* x, const double* y, Batch& batch) {
  for (std::size_t i = 0; i < batch.count; ++i) {
    batch.u[i] = frame.u(x[i], y[i]);
    batch.v[i] = frame.v(x[i], y[i]);
  }
}

LENSTILE_KERNEL void leave(Frame frame, const Batch& batch, double* alpha_x, double* alpha_y) {
  for (std::size_t i = 0; i < batch.count; ++i) {
    alpha_x[i] += frame.cos * batch.alpha_u[i] - frame.sin * batch.alpha_v[i];
    alpha_y[i] += frame.sin * batch.alpha_u[i] + frame.cos * batch.alpha_v[i];
  }
}

}  // namespace

Deflector in_frame(const Frame& frame, std::function<void(Batch&)> deflect) {
  return [frame, deflect = std::move(deflect)](ConstValues x, ConstValues y, Values alpha_x,
                                               Values alpha_y) {
    Batch batch;
    for (std::size_t start = 0; start < x.size(); start += batch_size) {
      batch.count = std::min(batch_size, x.size() - start);
      vectorised([&] { enter(frame, &x[start], &y[start], batch); });
      deflect(batch);
      vectorised([&] { leave(frame, batch, &alpha_x[start], &alpha_y[start]); });
    }
  };
}

}  // namespace lenstile::profiles

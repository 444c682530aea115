#include "lenstile/solve/system.hpp"

#include <cmath>
#include <numeric>

#include "core/vectorised.hpp"
#include "lenstile/core/vector_math.hpp"

namespace lenstile {
namespace {

LENSTILE_KERNEL void inverse_roots(Values powers, double floor) {
  for (double& power : powers) {
    power = 1 / std::sqrt(std::abs(power) + floor);
  }
}

}  // namespace

Vector probe_vector(std::span<const std::uint32_t> ids, std::uint64_t seed, int probe) {
  const Random random(seed, Stream::probe);
  Vector signs(ids.size());
  std::ranges::transform(ids, signs.begin(),
                         [&](std::uint32_t id) { return random.sign(id, probe); });
  return signs;
}

System::System(const Problem& problem, double lambda, bool precondition)
    : problem_(problem), lambda_(problem.regulariser == nullptr ? 0 : lambda) {
  if (lambda_ == 0 || !precondition) {
    return;
  }
  Vector diagonal(problem.forward.columns());
  if (problem.forward.normal_diagonal(diagonal)) {
    vectorised([&] { inverse_roots(diagonal, lambda_ * problem.regulariser->diagonal()); });
    scaling_ = std::move(diagonal);
  }
}

ConstValues System::source(ConstValues z) {
  if (scaling_.empty()) {
    return z;
  }
  scratch_.resize(z.size());
  multiply_each(z, scaling_, scratch_);
  return scratch_;
}

void System::apply(ConstValues z, Values y) { apply_to_source(source(z), y); }

void System::apply_to_source(ConstValues s, Values y) {
  problem_.forward.apply(s, y.first(data_rows()));
  problem_.nuisance.remove(y.first(data_rows()));
  if (lambda_ > 0) {
    problem_.regulariser->apply(std::sqrt(lambda_), s, y.subspan(data_rows()));
  }
}

void System::adjoint(ConstValues y, Values z) {
  problem_.forward.adjoint(y.first(data_rows()), z);
  if (lambda_ > 0) {
    problem_.regulariser->add_adjoint(std::sqrt(lambda_), y.subspan(data_rows()), z);
  }
  if (!scaling_.empty()) {
    multiply_each(z, scaling_, z);
  }
}

double System::normal_product(ConstValues s, Values y) {
  if (problem_.nuisance.rank() > 0 || !problem_.forward.apply_normal(s, y)) {
    image_.resize(data_rows());
    problem_.forward.apply(s, image_);
    problem_.nuisance.remove(image_);
    problem_.forward.adjoint(image_, y);
  }
  return lambda_ > 0 ? problem_.regulariser->add_normal(lambda_, s, y) : dot(s, y);
}

Vector System::right_hand_side(ConstValues data) const {
  Vector b(rows());
  std::ranges::copy(data, b.begin());
  problem_.nuisance.remove(Values(b).first(data_rows()));
  return b;
}

double System::penalty(ConstValues source) {
  if (lambda_ == 0) {
    return 0;
  }
  Vector differences(problem_.regulariser->rows());
  problem_.regulariser->apply(source, differences);
  return lambda_ * comm().dot(differences, differences);
}

double System::log_scaling() const {
  Vector logarithms = scaling_;
  vector_math::log(logarithms);
  return 2 * comm().sum(std::accumulate(logarithms.begin(), logarithms.end(), 0.0));
}

}  // namespace lenstile

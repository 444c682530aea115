#include "lenstile/solve/system.hpp"

#include <cmath>

namespace lenstile {

Vector probe_vector(std::span<const std::uint32_t> ids, std::uint64_t seed, int probe) {
  const Random random(seed, Stream::probe);
  Vector signs(ids.size());
  std::ranges::transform(ids, signs.begin(),
                         [&](std::uint32_t id) { return random.sign(id, probe); });
  return signs;
}

System::System(const Problem& problem, double lambda, bool precondition)
    : problem_(problem), lambda_(problem.regulariser == nullptr ? 0 : lambda) {
  if (lambda_ == 0) {
    return;
  }
  scratch_.resize(problem.forward.columns());
  if (precondition && problem.forward.normal_diagonal(scratch_)) {
    const double floor = lambda_ * problem.regulariser->diagonal();
    scaling_.resize(scratch_.size());
    std::ranges::transform(scratch_, scaling_.begin(),
                           [&](double power) { return 1 / std::sqrt(std::abs(power) + floor); });
  }
}

ConstValues System::source(ConstValues z) {
  if (scaling_.empty()) {
    return z;
  }
  std::ranges::transform(z, scaling_, scratch_.begin(), std::multiplies());
  return scratch_;
}

void System::apply(ConstValues z, Values y) {
  const ConstValues s = source(z);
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
    std::ranges::transform(z, scaling_, z.begin(), std::multiplies());
  }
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
  double sum = 0;
  for (const double factor : scaling_) {
    sum += 2 * std::log(factor);
  }
  return comm().sum(sum);
}

}  // namespace lenstile

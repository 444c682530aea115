#include "lenstile/solve/trace_probe.hpp"

namespace lenstile {
namespace {

/// In units of σ: small beside the noise, and far above the rounding of single precision.
constexpr double nudge = 0.25;

}  // namespace

TraceProbe::TraceProbe(System& system, std::unique_ptr<Stepper> copy, std::uint64_t seed, int probe)
    : system_(system), copy_(std::move(copy)), back_projection_(system.columns()) {
  const Problem& problem = system.problem();
  Vector signs = probe_vector(problem.data_ids, seed, probe);
  problem.nuisance.remove(signs);
  problem.forward.adjoint(signs, back_projection_);
  scale_and_add(signs, nudge, problem.data);
  copy_->start(signs);
}

double TraceProbe::trace(int iteration, ConstValues source) {
  const double plain = dot(back_projection_, source);
  for (; iteration_ < iteration; ++iteration_) {
    copy_->step();
  }
  return system_.comm().sum(dot(back_projection_, copy_->iterate().source) - plain) / nudge;
}

}  // namespace lenstile

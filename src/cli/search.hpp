#pragma once

#include "cli/search_monitor.hpp"
#include "lenstile/core/interrupt.hpp"

namespace lenstile {

/// What fit, sample and scan share. Collective.
class Search {
 public:
  /// Refuses whatever can be refused before the work.
  Search(CommandRun& run, const Invocation& invocation);

  /// Runs the fit's stages, and then `more`.
  void fit(std::vector<Stage> more = {});
  const FitState& state() const { return state_; }
  Samples sample();
  /// Stages the files of the fit and of any chains, and fills in the summary.
  LensFit write(Samples samples);
  LensDraws draws(const LensFit& fit, std::size_t most) const;
  /// Those that give the errors of images. They are kept.
  const LensDraws& usual_draws(const LensFit& fit);

 private:
  void carry_earlier_results();

  CommandRun& run_;
  const Config& config_;
  SearchOptions options_;
  SampleRequest request_;
  SearchMonitor monitor_;
  ResumableFit resumable_;
  Stopwatch watch_;
  Plan plan_;
  FitState state_;
  std::optional<LensDraws> draws_;
};

void warn_of_subhalo(Log& log);

}  // namespace lenstile

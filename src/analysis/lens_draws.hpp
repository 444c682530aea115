#pragma once

#include "fit/missing_mass.hpp"

namespace lenstile {

/// Whole lenses from a fit's posterior: a smooth lens, and any missing mass that goes with it.
class LensDraws {
 public:
  LensDraws() = default;
  /// The smooth lenses come from the chains or, if there are none, from short ones on the fit's own
  /// expansion. There are none if the fit has no errors. The scene must outlive it. Collective.
  LensDraws(const Communicator& comm, const Scene& scene, const FitState& state,
            const std::vector<Chain>& chains, std::size_t most, std::uint64_t seed);

  struct Lens {
    Scene scene;
    Vector point;
  };
  std::size_t size() const { return points_.size(); }
  /// It is made anew each time. Any leading run of them is a fair sample.
  Lens operator[](std::size_t draw) const;
  /// Standard normal numbers that belong to a draw, for what is measured under it.
  Point jitter(std::size_t draw, std::size_t index) const;

 private:
  const Scene* scene_ = nullptr;
  Points points_;
  std::shared_ptr<MarginalLens> marginal_;
  std::optional<FittedMissingMass> mass_;
  std::optional<MissingMassModes> modes_;
  Random random_{0, Stream::uncertainty};
};

/// The 16th, 50th and 84th percentiles. A magnification's tails are too long for a variance.
struct Spread {
  double low = std::nan("");
  double median = std::nan("");
  double high = std::nan("");

  /// It sorts them.
  static Spread of(Values values);
  double error() const { return (high - low) / 2; }
};

}  // namespace lenstile

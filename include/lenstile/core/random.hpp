#pragma once

#include <cstdint>

namespace lenstile {

/// Keeps the draws of one purpose apart from those of another under the same seed.
enum class Stream : std::uint64_t { noise, probe, uncertainty, swarm, genetic, sampler };

/// Counter-based draws (Philox): a value depends on its indices alone, never on the rank or order.
class Random {
 public:
  Random(std::uint64_t seed, Stream stream) : seed_(seed), stream_(stream) {}
  /// In (0, 1).
  double uniform(std::uint64_t a, std::uint64_t b = 0, std::uint64_t c = 0) const;
  double normal(std::uint64_t a, std::uint64_t b = 0, std::uint64_t c = 0) const;
  double sign(std::uint64_t a, std::uint64_t b = 0) const { return uniform(a, b) < 0.5 ? -1 : 1; }

 private:
  std::uint64_t seed_;
  Stream stream_;
};

}  // namespace lenstile

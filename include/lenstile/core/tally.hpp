#pragma once

#include <array>
#include <chrono>

namespace lenstile {

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

/// What this rank has spent its time on, and what it has computed and sent.
enum class Tally {
  blur_seconds,
  lens_seconds,
  halo_seconds,
  reduction_seconds,
  waiting_seconds,
  blur_work,
  rays,
  messages,
  bytes,
  reductions
};

inline constexpr std::array tally_names{
    "blur_seconds",    "lens_seconds", "halo_seconds", "reduction_seconds",
    "waiting_seconds", "blur_work",    "rays",         "messages",
    "bytes",           "reductions"};
using Tallies = std::array<double, tally_names.size()>;

Tallies& tallies();
inline void tally(Tally what, double amount) {
  tallies()[static_cast<std::size_t>(what)] += amount;
}

/// Adds its lifetime to a tally. Scopes must not nest.
class Timed {
 public:
  explicit Timed(Tally what) : what_(what) {}
  ~Timed() { tally(what_, watch_.seconds()); }
  Timed(const Timed&) = delete;
  Timed& operator=(const Timed&) = delete;

 private:
  Tally what_;
  Stopwatch watch_;
};

double peak_memory_bytes();

}  // namespace lenstile

#include "lenstile/core/tally.hpp"

#include <fstream>
#include <string>

namespace lenstile {

Tallies& tallies() {
  static Tallies values{};
  return values;
}

double peak_memory_bytes() {
  // Not getrusage: its peak carries over from the parent across exec.
  std::ifstream status("/proc/self/status");
  double kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == "VmHWM:") {
      status >> kibibytes;
    }
  }
  return 1024 * kibibytes;
}

}  // namespace lenstile

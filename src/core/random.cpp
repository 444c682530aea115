#include "lenstile/core/random.hpp"

#include <array>
#include <cmath>
#include <numbers>

namespace lenstile {
namespace {

using Block = std::array<std::uint64_t, 4>;

/// Philox4x64-10 (Salmon et al. 2011). It is written out since conda-forge has no Random123.
Block philox(Block counter, std::uint64_t seed, Stream stream) {
  __extension__ using Wide = unsigned __int128;
  std::array key{seed, static_cast<std::uint64_t>(stream)};
  for (int round = 0; round < 10; ++round) {
    const Wide first = Wide{0xD2E7470EE14C6C93} * counter[0];
    const Wide second = Wide{0xCA5A826395121157} * counter[2];
    counter = {static_cast<std::uint64_t>(second >> 64) ^ counter[1] ^ key[0],
               static_cast<std::uint64_t>(second),
               static_cast<std::uint64_t>(first >> 64) ^ counter[3] ^ key[1],
               static_cast<std::uint64_t>(first)};
    key = {key[0] + 0x9E3779B97F4A7C15, key[1] + 0xBB67AE8584CAA73B};
  }
  return counter;
}

}  // namespace

double Random::uniform(std::uint64_t a, std::uint64_t b, std::uint64_t c) const {
  // An odd numerator keeps it off 0 and 1.
  return static_cast<double>(philox({a, b, c, 0}, seed_, stream_)[0] >> 11 | 1) * 0x1p-53;
}

/// By Box and Muller's method.
double Random::normal(std::uint64_t a, std::uint64_t b, std::uint64_t c) const {
  const Block bits = philox({a, b, c, 1}, seed_, stream_);
  const double half_turns =
      static_cast<double>(static_cast<std::int64_t>(bits[0])) * 0x1p-63 + 0x1p-64;
  const double tail = static_cast<double>(bits[1]) * 0x1p-64 + 0x1p-65;
  return std::sin(std::numbers::pi * half_turns) * std::sqrt(-2 * std::log(tail));
}

}  // namespace lenstile

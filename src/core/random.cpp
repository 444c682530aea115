#include "lenstile/core/random.hpp"

#include <Random123/philox.h>

#include <Random123/boxmuller.hpp>
#include <Random123/uniform.hpp>

namespace lenstile {

double Random::uniform(std::uint64_t a, std::uint64_t b, std::uint64_t c) const {
  const auto bits =
      r123::Philox4x64()({{a, b, c, 0}}, {{seed_, static_cast<std::uint64_t>(stream_)}});
  return r123::u01fixedpt<double>(bits[0]);
}

double Random::normal(std::uint64_t a, std::uint64_t b, std::uint64_t c) const {
  const auto bits =
      r123::Philox4x64()({{a, b, c, 1}}, {{seed_, static_cast<std::uint64_t>(stream_)}});
  return r123::boxmuller(bits[0], bits[1]).x;
}

}  // namespace lenstile

#include "lenstile/core/parameter.hpp"

#include "lenstile/core/geometry.hpp"

namespace lenstile {

Frame Frame::of(const Arguments& arguments) {
  const double turn = arguments.contains("angle") ? radians(arguments.at("angle")) : 0;
  return {arguments.at("x"), arguments.at("y"), std::cos(turn), std::sin(turn)};
}

}  // namespace lenstile

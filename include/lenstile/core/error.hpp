#pragma once

#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// The user's input is at fault. The message names the file or key and the cause.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A signal or the time limit ended the work early.
struct Stopped : std::runtime_error {
  using std::runtime_error::runtime_error;
};

using Warnings = std::vector<std::string>;

inline std::ostream& operator<<(std::ostream& out, Size size) {
  return out << size.nx << 'x' << size.ny;
}

/// Its arguments, streamed one after another.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream out;
  (out << ... << parts);
  return out.str();
}

template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  throw InputError(text(parts...));
}

}  // namespace lenstile

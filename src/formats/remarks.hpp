#pragma once

#include <algorithm>

#include "lenstile/core/error.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

/// What a reader has to say. A file may be read twice, and each thing is said once.
struct Remarks {
  /// What may make the result wrong.
  Warnings warnings;
  /// What was read or assumed.
  Words notes;

  template <class... Parts>
  void warn(const Parts&... parts) {
    add(warnings, text(parts...));
  }
  template <class... Parts>
  void note(const Parts&... parts) {
    add(notes, text(parts...));
  }

 private:
  static void add(Words& said, std::string remark) {
    if (std::ranges::count(said, remark) == 0) {
      said.push_back(std::move(remark));
    }
  }
};

}  // namespace lenstile

#pragma once

#include "fit/named_state.hpp"
#include "formats/hdf5.hpp"

namespace lenstile {

void write_state(Hdf5File& file, const std::string& group, const FitState& state, const Axes& axes);
FitState read_state(const Hdf5File& file, const std::string& group);

}  // namespace lenstile

#pragma once

#include <optional>
#include <string>

namespace lenstile {

/// The arcseconds in a unit of angle, however it is spelled. Empty for any other unit.
std::optional<double> arcseconds_in(const std::string& unit);

}  // namespace lenstile

#pragma once

#include "lenstile/model/light.hpp"

namespace lenstile {

/// Columns that are made one at a time, when they are asked for.
struct Columns {
  std::size_t count = 0;
  std::function<Vector(std::size_t)> column;
};

/// A light's columns at any points, which lie `spacing` apart. Empty for one that needs a grid.
std::optional<Columns> columns_at(const std::string& model, const Arguments& arguments,
                                  ConstValues x, ConstValues y, double spacing);

}  // namespace lenstile

#pragma once

#include "formats/model_frame.hpp"
#include "formats/tables/table.hpp"

/// Where the rows of a table lie in the model's frame.
namespace lenstile {

struct RowPlace {
  Point position;
  /// From the axes along which the row's position is given to the frame's.
  Linear axes;
  /// Whether it has x and y or pixels too, which were passed over for its RA and Dec.
  bool has_other_axes = false;
};

/// Refuses degrees given as arcseconds, and the reverse.
std::vector<RowPlace> locate(const std::vector<TableRow>& rows, const ModelFrame& frame);

/// Whether x and y are surely RA and Dec: they huddle together, far from the origin.
bool look_like_degrees(const std::vector<Point>& positions);

}  // namespace lenstile

#include "lens/ray_cells.hpp"

#include <string>

namespace lenstile {

Footprint footprint_of(std::span<const std::int32_t> corners, Rect frame) {
  Rect box{frame.x1, frame.y1, frame.x0, frame.y0};
  for_each_hit(corners, frame, [&](std::size_t, Rect cell) {
    box = {std::min(box.x0, cell.x0), std::min(box.y0, cell.y0), std::max(box.x1, cell.x1),
           std::max(box.y1, cell.y1)};
  });
  if (box.empty()) {
    return {};
  }
  std::string is_read(box.count(), 'n');
  // By value, or each store of a character would have these read again.
  for_each_hit(corners, frame, [marks = is_read.data(), box](std::size_t, Rect cell) {
    std::fill_n(marks + box.index(cell.x0, cell.y0), 2, 'y');
    std::fill_n(marks + box.index(cell.x0, cell.y0 + 1), 2, 'y');
  });
  std::vector<Stretch> stretches;
  for (int y = box.y0; y < box.y1; ++y) {
    const std::string_view row(&is_read[box.index(box.x0, y)], box.width());
    for (std::size_t start = row.find('y'); start < row.size();) {
      const std::size_t end = std::min(row.find('n', start), row.size());
      stretches.push_back({box.x0 + static_cast<int>(start), y, static_cast<int>(end - start)});
      start = row.find('y', end);
    }
  }
  return {box, std::move(stretches)};
}

void Owners::search(Rect cell) {
  ranks_.clear();
  for (std::size_t rank = 0; rank < parts_.size(); ++rank) {
    if (!intersection(parts_[rank], cell).empty()) {
      ranks_.push_back(rank);
    }
  }
}

}  // namespace lenstile

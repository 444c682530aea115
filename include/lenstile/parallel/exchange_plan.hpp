#pragma once

#include <span>
#include <vector>

#include "lenstile/core/geometry.hpp"

namespace lenstile {

/// Along one axis, window[target + i] = owned[source + i · step] for i < length.
struct Run {
  int target;
  int source;
  int length;
  int step;
  /// Whether it shows the pixels in their own place, and not across the boundary.
  bool in_place = false;
};

/// The pixels that pass between this rank and one peer: each x run of each y run.
struct Transfer {
  int peer = 0;
  std::vector<Run> x;
  std::vector<Run> y;
  std::size_t count = 0;
};

/// Who sends what so that each rank gets a window on a distributed image. It is plain data, so it
/// can be made and inspected for any rank of any job. Making it is linear in the ranks.
struct ExchangePlan {
  Transfer local;
  std::vector<Transfer> sends;
  std::vector<Transfer> receives;
  int owned_width = 0;
  int owned_height = 0;
};

/// Windows may reach beyond `domain`, where `boundary` says which pixel they show.
ExchangePlan plan_exchange(std::span<const Rect> owned, std::span<const Rect> windows, Size domain,
                           Boundary boundary, int rank);

}  // namespace lenstile

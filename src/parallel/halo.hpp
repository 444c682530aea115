#pragma once

#include <functional>
#include <optional>

#include "core/plane.hpp"
#include "lenstile/parallel/exchange.hpp"

namespace lenstile {

/// The ranks above and below one, as the owners of an image that is so many pixels wide. The other
/// ranks' rectangles are empty.
struct ColumnOfParts {
  ColumnOfParts(std::span<const Rect> all_owned, std::span<const Rect> all_windows, int rank,
                int width);

  std::vector<Rect> owned;
  std::vector<Rect> windows;
};

/// Fills a window round each rank's pixels, and the adjoint of that. Parts that are no larger than
/// their halos have many neighbours, and no work to hide the messages. If they stand in columns,
/// they swap their sides first and then whole rows, so that corners need no messages of their own.
/// All calls are collective.
template <class T>
class Halo {
 public:
  /// `own` holds this rank's pixels, and `extended` its window. Two stages need them to be one.
  Halo(const Communicator& comm, std::span<const Rect> owned, std::span<const Rect> windows,
       Size domain, Boundary boundary, Plane<T> own, Plane<T> extended);

  bool has_two_stages() const { return rows_.has_value(); }
  /// `meanwhile` may set the pixels that no other rank reads.
  void gather(const std::function<void()>& meanwhile);
  /// Sets each owned pixel to the sum of those that show it. `meanwhile` may read the same ones.
  void scatter(const std::function<void()>& meanwhile);
  /// The first of two stages alone, which widens this rank's own rows.
  void gather_sides(const std::function<void()>& meanwhile);
  void scatter_sides(const std::function<void()>& meanwhile);

 private:
  struct Stage {
    Exchange<T> exchange;
    T* owned;
    T* window;
  };

  bool is_in_place_;
  int stride_;
  Stage first_;
  std::optional<Stage> rows_;
};

}  // namespace lenstile

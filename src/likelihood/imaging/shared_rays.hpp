#pragma once

#include "core/dense_blocks.hpp"
#include "lens/tracer.hpp"
#include "parallel/crew.hpp"

/// Work on each of many rays, which a crew shares out. Every rank must bring the same rays.
namespace lenstile {

inline std::vector<Point> land_on(const Crew& crew, const Tracer& tracer, const Bundle& rays) {
  return crew.list<Point>(rays.size(), [&](std::size_t first, std::size_t last) {
    return tracer.land(rays, first, last);
  });
}

/// How the landings move: in x with each unknown, and then in y with each.
inline Matrix moves_on(const Crew& crew, const Tracer& tracer, const Bundle& rays) {
  return crew.rows(rays.size(), 2 * tracer.unknowns(), [&](std::size_t first, std::size_t last) {
    Traced traced = tracer.differentiate(rays.part(first, last));
    append_columns(traced.by_x, traced.by_y);
    return std::move(traced.by_x);
  });
}

/// `brightness` takes some of the places.
template <class Light>
Vector brightness_on(const Crew& crew, std::span<const Point> places, const Light& brightness) {
  return crew.list<double>(places.size(), [&](std::size_t first, std::size_t last) {
    return brightness(places.subspan(first, last - first));
  });
}

}  // namespace lenstile

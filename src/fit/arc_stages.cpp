#include "fit/stage.hpp"

namespace lenstile {

Plan arc_plan(const Scene& scene, const SearchOptions& options) {
  return galaxy_plan(scene, options);
}

}  // namespace lenstile

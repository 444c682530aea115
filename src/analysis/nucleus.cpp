#include "analysis/nucleus.hpp"

#include "core/points.hpp"

namespace lenstile {

void drop_nucleus(std::vector<Sighting>& found) {
  if (found.size() < 3) {
    return;
  }
  const auto faintest = std::ranges::min_element(found, {}, &Sighting::contrast);
  Point mean;
  double reach = 0;
  for (const Sighting& one : found) {
    mean =
        &one == &*faintest ? mean : mean + (1 / static_cast<double>(found.size() - 1)) * one.place;
  }
  for (const Sighting& one : found) {
    reach = std::max(reach, length(one.place - mean));
  }
  if (found.size() % 2 == 1 && length(faintest->place - mean) < 0.6 * reach) {
    found.erase(faintest);
  }
}

}  // namespace lenstile

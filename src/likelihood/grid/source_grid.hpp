#pragma once

#include "lenstile/core/affine.hpp"
#include "lenstile/lens/lens_operator.hpp"
#include "lenstile/model/scene.hpp"
#include "likelihood/grid/arcs.hpp"

/// Places a source's grid on the rays of its arcs. A grid that follows them in position and size
/// gives every lens the same number of pixels across its source, so a lens that fails to bring the
/// arcs together gets coarse pixels, and cannot copy the image.
namespace lenstile {

/// Where the pixels of some arcs land. Functions that take one are collective.
struct Landings {
  const Communicator& comm;
  const Arcs& arcs;
  const Rays& rays;
  std::size_t pixels;
  /// The image's.
  double pixel_scale;

  /// The mean of a pixel's rays.
  Point of(std::size_t pixel) const;
};

/// A robust centre and width (along one axis) of the bright pixels' rays, smooth in the lens.
struct Cloud {
  Point centre;
  double spread = 0;
};
Cloud cloud_of(const Landings& landings);

/// Stretches the source plane, keeping its areas, so that the arcs' rays form a round cloud. Lenses
/// that differ by such a stretch then meet the same smoothness prior. Otherwise the prior, which
/// favours a round source, would bias the lens of a double and understate its errors.
/// Returns the stretch.
Affine make_round(const Landings& landings, Rays& stretched);

struct GridRule {
  GridRequest request;
  Size size;
  /// Half the grid's side in spreads, unless the request fixes the pixels.
  double reach = 3;

  Grid place(const Cloud& cloud) const;
};

/// Grows the grid until no flux reaches its edge, then gives it pixels of about `finest`.
GridRule choose_rule(const Landings& landings, const GridRequest& request, double finest);

/// Whether significant light lands just outside the grid.
bool cuts_source(const Landings& landings, const Grid& grid);

}  // namespace lenstile

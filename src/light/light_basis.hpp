#pragma once

#include "lenstile/lens/mass_model.hpp"
#include "lenstile/model/light.hpp"

/// Light that spans a field, as columns that are each made only where they shine.
namespace lenstile {

/// The columns that reach some pixels, each with a peak near one.
struct LightStamp {
  std::vector<std::size_t> ids;
  Matrix columns;
};

struct LightBasis {
  std::size_t size = 0;
  std::function<LightStamp(Rect)> over;
};

/// For any model; one with no `local` has all its columns everywhere.
LightBasis basis_of(const LightModel& model, const Arguments& arguments, const Grid& grid);

/// Sky and intracluster light: cubic B-splines on a square lattice.
LightModel smooth_light();
/// Gaussians of many widths on each galaxy, which must be in the arcseconds of the image's grid.
LightModel members_light(std::vector<Member> members);

}  // namespace lenstile

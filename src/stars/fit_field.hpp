#pragma once

#include "stars/star_field.hpp"

/// Least squares between a PSF field and its stars. Each star has a tilted sky of its own.
namespace lenstile {

/// The best field of this order for stars whose places and fluxes are held, from `start`. Its
/// curvature has a prior in proportion to the PSF's own level, which keeps noise out of its wings.
/// `width` is the stars' σ.
StarField fit_field(const std::vector<const Star*>& stars, StarField start, int order,
                    double width);

/// Fits a star's place and flux under a field, and sets its residual, its misfit and its trust.
/// Returns its χ² over that of a star that fits.
double fit_star(const StarField& field, Star& star);

}  // namespace lenstile

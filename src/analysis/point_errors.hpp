#pragma once

#include "likelihood/points/points_term.hpp"

namespace lenstile {

/// A column for each point image, with the errors of its magnification and its delay. `covariance`
/// is of all the free parameters, in their own units; if that is empty, so is this.
Matrix lensing_errors(const Parameters& parameters, const PointLens& lens, ConstValues point,
                      const Matrix& covariance);

}  // namespace lenstile

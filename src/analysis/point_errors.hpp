#pragma once

#include "fit/stage.hpp"

namespace lenstile {

/// A column for each point image, with the errors of its magnification and its delay. `covariance`
/// is of all the free parameters, in their own units; if that is empty, so is this. Any missing
/// mass is in the errors too, which then come from the state's own covariance.
Matrix point_errors(const Scene& scene, const FitState& state, const std::vector<Point>& places,
                    ConstValues point, const Matrix& covariance);

}  // namespace lenstile

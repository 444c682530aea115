#pragma once

#include "lenstile/model/invert.hpp"

namespace lenstile {

/// Warns if the residuals do not match the noise map.
void warn_of_noise(Reconstruction& result);

/// That or, with `rescale`, scales σ to match them. For a result that does not depend on σ's scale.
void settle_noise(Reconstruction& result, bool rescale);

/// What `warn_of_noise` would say.
std::optional<std::string> remark_on_noise(const Reconstruction& result);

}  // namespace lenstile

#pragma once

#include "lenstile/io/job.hpp"

/// A job's lens as a Lenstool .par file.
namespace lenstile {

/// Why the lens cannot be written as one. Empty if it can.
std::optional<std::string> lenstool_obstacle(const Job& job);

/// The lens at `point`, with each member as a potential of its own, and the fitted redshifts.
/// `chi2` is that of the positions, for the header. There must be no obstacle.
std::string lenstool_text(const Job& job, ConstValues point, std::optional<double> chi2);

}  // namespace lenstile

#pragma once

#include "lenstile/model/scene.hpp"

/// The lens of a galaxy, among all that a scene has.
namespace lenstile {

/// Of those in the main plane that have a centre, the one with the most mass in the middle of
/// the used pixels, at the priors' centre. Null if there is none.
const LensComponent* main_lens(const Scene& scene);

/// The radius of the circle about a centre that has a mean convergence of one.
double einstein_radius(const Scene& scene, ConstValues point, Point centre);

/// With each power law's slope held at the isothermal value, or as near to it as its prior is
/// likely to go. None is held if a point has a central image, which needs a shallower one.
Domain with_slopes_held(Domain domain, const Scene& scene);

}  // namespace lenstile

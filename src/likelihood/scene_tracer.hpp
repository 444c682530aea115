#pragma once

#include "lens/tracer.hpp"
#include "lenstile/model/scene.hpp"
#include "likelihood/image_systems.hpp"
#include "likelihood/scene_planes.hpp"

/// A scene's lens and sources at a point of the unit cube. The unknowns are the given `axes`.
namespace lenstile {

Tracer tracer_at(const Scene& scene, ConstValues point, std::span<const std::size_t> axes = {});

/// Flags those that move the lens, a system's redshift or the delays.
std::vector<bool> lensing_axes(const Parameters& parameters);

/// Zero if the system has none.
double redshift_of(const Scene& scene, const ListedSystem& system, ConstValues point);
Depth depth_of(const Scene& scene, const ListedSystem& system, ConstValues point,
               std::span<const std::size_t> axes = {});

/// One from each listed image, system after system.
Bundle listed_rays(const Scene& scene, ConstValues point, std::span<const std::size_t> axes = {});

/// Of one of the scene's sources that is tied to no system.
Depth source_depth(const Scene& scene, std::size_t source = 0);

/// The whole lens, for the first source, in the arcseconds of the observation's grid.
Deflector deflector_on_grid(const Scene& scene, ConstValues point);

}  // namespace lenstile

#pragma once

#include "lenstile/model/scene.hpp"

/// A scene's images, whether it has one or several.
namespace lenstile {

std::vector<Exposure> exposures_of(const Scene& scene, std::size_t band);
inline bool has_several_images(const Scene& scene) { return scene.exposures.size() > 1; }
/// False for one plain [image] with a fixed pointing, of which no results are given apart.
bool lists_exposures(const Scene& scene);
/// NAME of [image.NAME], and "image" for a plain one.
std::string name_of(const Exposure& exposure);

/// The side of the smallest pixel among them, in arcseconds.
double finest_pixel(std::span<const Exposure> exposures);
/// Half the width of the first image's used pixels, in arcseconds.
double used_radius(const Scene& scene);

/// From its offset_x and offset_y, and any rotation.
Affine pointing_of(const Arguments& values);
Exposure moved_by(const Affine& move, Exposure exposure);
/// Whether its pointing or its flux scale has a prior.
bool is_steered(const Scene& scene, const Exposure& exposure);
/// How far it lies at a point from where its placement puts it.
Affine drift_of(const Scene& scene, const Exposure& exposure, ConstValues point);
bool fits_flux_scale(const Scene& scene, const Exposure& exposure);
/// The factor by which it is brighter at a point than its band.
double gain_of(const Scene& scene, const Exposure& exposure, ConstValues point);
/// Flags the axes that move the images of a band.
std::vector<bool> pointing_axes(const Scene& scene, std::size_t band);

/// The scene with its masks at least this wide.
Scene with_mask(Scene scene, double radius);
/// The scene as if this were its only band, with its images pointed as at `point`.
Scene seen_in(const Scene& scene, std::size_t band, ConstValues point);
/// The scene as if this were its only image, pointed as at `point`.
Scene seen_in(const Scene& scene, const Exposure& exposure, ConstValues point);

/// How far a place in the frame lies outside the box of its used pixels, in arcseconds.
double distance_from(const Exposure& exposure, Point place);
/// Whether any listed image of a tied source lies in that box.
bool shows(const Scene& scene, const Exposure& exposure, const SourcePlane& source);

}  // namespace lenstile

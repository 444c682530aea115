#pragma once

#include "formats/remarks.hpp"
#include "io/load_positions.hpp"
#include "likelihood/points/point_sources.hpp"

/// The [point.NAME] sections. They are read in three steps, as the job takes shape.
namespace lenstile {

/// Gives each a system, with the images that it lists, unless it names one or is only drawn.
PointSources list_points(const Config& config, Purpose purpose, bool has_image,
                         std::vector<GivenSystem>& systems);

/// After the sources. Finds and measures the images, and shrinks a PSF that is wider than they are.
void measure_point_images(const Config& config, PointSources& points,
                          std::vector<GivenSystem>& systems, Scene& scene, Remarks& remarks);

/// After the lenses. Adds the delays, the flux ratios and the parameters of [cosmology], and puts
/// the points in the scene.
void add_points(const Config& config, PointSources points, Scene& scene);

}  // namespace lenstile

#pragma once

#include "stars/star.hpp"

/// Compact objects in an image, and which of them are as sharp as the optics allow.
namespace lenstile {

/// Zero if there are none.
double median_among(Vector values);
/// The pixel at a place, and so many more on each side.
Rect square_about(Point place, int reach);

/// The significant peaks, highest first.
std::vector<Point> find_objects(const Image& data, const Image& weight);

/// By adaptive Gaussian moments. Empty if they do not settle near the start.
std::optional<Star> measure_object(const Image& data, const Image& weight, Point start,
                                   double saturation);

/// Stars have one width, which changes slowly with place, and nothing real is narrower. Gives each
/// object that is still in use its log width over that.
Vector widths_over_stars(const std::vector<Star>& objects, Size image);

}  // namespace lenstile

#include "formats/sky_frame.hpp"

#include <Eigen/Core>
#include <cmath>

namespace lenstile {
namespace {

using Rotation = Eigen::Matrix3d;

/// Turns the axes, and not the sky, about the first, second or third.
Rotation about(int axis, double arcseconds) {
  const int i = axis % 3;
  const int j = (axis + 1) % 3;
  Rotation turn = Rotation::Identity();
  turn(i, i) = turn(j, j) = std::cos(radians(arcseconds / 3600));
  turn(i, j) = std::sin(radians(arcseconds / 3600));
  turn(j, i) = -turn(i, j);
  return turn;
}

/// From J2000 (Capitaine et al. 2003).
Rotation precession_to(double equinox) {
  const double t = (equinox - 2000) / 100;
  return about(3, 2.650545 - t * (2306.077181 + t * (1.0927348 + t * 0.01826837))) *
         about(2, t * (2004.191903 - t * (0.4294934 + t * 0.04182264))) *
         about(3, -2.650545 - t * (2306.083227 + t * (0.2988499 + t * 0.01801828)));
}

Rotation rotation_from_icrs(const SkyFrame& frame) {
  // USNO Circular 179.
  const Rotation to_fk5 = about(1, 0.0199) * about(2, 0.0091) * about(3, -0.0229);
  switch (frame.kind) {
    case SkyFrame::Kind::icrs:
      return Rotation::Identity();
    case SkyFrame::Kind::fk5:
      return precession_to(frame.equinox) * to_fk5;
    case SkyFrame::Kind::fk4:
      // Murray (1989).
      return Rotation{{0.9999256794956877, 0.0111814832391717, 0.0048590037723143},
                      {-0.0111814832204662, 0.9999374848933135, -0.0000271702937440},
                      {-0.0048590038153592, -0.0000271625947142, 0.9999881946023742}} *
             to_fk5;
    case SkyFrame::Kind::galactic:
      return about(3, 3600 * (180 - 122.931918568)) * about(2, 3600 * (90 - 27.128251181)) *
             about(3, 3600 * 192.859481207) * to_fk5;
    default:
      return about(1, 84381.406 + 0.0068192) * about(2, -0.016617) * about(3, -0.0146);
  }
}

/// FK4's places include the part of the aberration that the Earth's eccentric orbit gives.
Eigen::Vector3d elliptic_terms(const SkyFrame& frame) {
  return Eigen::Vector3d(-1.62557, -0.31919, -0.13843) *
         (frame.kind == SkyFrame::Kind::fk4 ? 1e-6 : 0);
}

Eigen::Vector3d unit_vector(SkyPoint at) {
  const double across = std::cos(radians(at.dec));
  return {across * std::cos(radians(at.ra)), across * std::sin(radians(at.ra)),
          std::sin(radians(at.dec))};
}

SkyPoint angles_of(const Eigen::Vector3d& to) {
  const double longitude = std::atan2(to.y(), to.x()) / radians(1);
  return {longitude < 0 ? longitude + 360 : longitude,
          std::atan2(to.z(), std::hypot(to.x(), to.y())) / radians(1)};
}

}  // namespace

SkyPoint SkyFrame::to_icrs(SkyPoint at) const {
  return angles_of(rotation_from_icrs(*this).transpose() *
                   (unit_vector(at) - elliptic_terms(*this)));
}

SkyPoint SkyFrame::from_icrs(SkyPoint at) const {
  return angles_of(rotation_from_icrs(*this) * unit_vector(at) + elliptic_terms(*this));
}

}  // namespace lenstile

#pragma once

#include "lens/planes.hpp"
#include "lenstile/model/scene.hpp"

namespace lenstile {

/// How far off a scene's lenses and sources are.
struct ScenePlanes : Planes {
  struct Place {
    std::size_t plane = 0;
    /// Whether it is placed by where it is seen. Its x and y go to the frame by `centres`, and each
    /// galaxy of a catalogue is a model of its own.
    bool is_seen = false;
    Affine centres = {};
    std::vector<std::pair<MassModel, Point>> galaxies = {};
  };

  /// That of the first lens, and of any that has no redshift.
  std::size_t main = 0;
  /// By section, for those that lie elsewhere or behind another.
  std::map<std::string, Place> places = {};
  /// Of each of the scene's sources, and of its `image_systems`. Zero stands for the reference's.
  Vector sources = {};
  Vector vetoes = {};

  std::size_t plane_of(const std::string& section) const {
    return places.contains(section) ? places.at(section).plane : main;
  }
};

inline bool has_several_planes(const Scene& scene) {
  return scene.planes && scene.planes->size() > 1;
}

}  // namespace lenstile

#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "lenstile/core/image.hpp"
#include "lenstile/core/linear_operator.hpp"
#include "lenstile/core/parameter.hpp"

namespace lenstile {

/// Adds a deflection, in arcseconds, to (alpha_x, alpha_y) at the image positions (x, y).
using Deflector = std::function<void(ConstValues x, ConstValues y, Values alpha_x, Values alpha_y)>;

struct Derivatives;

/// One galaxy of a catalogue, as a dPIE.
struct ScaledGalaxy {
  Point centre;
  /// In radians.
  double angle;
  double b;
  double ellipticity;
  double core;
  double cut;
  /// The relative error of b if its dispersion was measured, and otherwise zero.
  double error = 0;
};

/// A family of mass distributions.
struct MassModel {
  std::string name;
  std::vector<ParameterSpec> parameters;
  /// `distance_ratio` is D_ls / D_s, which physical parameters need.
  std::function<Deflector(const Arguments&, double distance_ratio)> make;
  /// Exactly one of these parameters must be given.
  std::vector<std::string> one_of = {};
  /// If this parameter is given, so must the redshifts be.
  std::string physical = {};
  /// If not empty, a deflection is worth keeping between lenses: it goes as this parameter squared.
  std::string amplitude = {};
  /// Adds the deflection with its derivatives. Without it they are taken by differences.
  std::function<void(const Arguments&, double distance_ratio, ConstValues x, ConstValues y,
                     const Derivatives&)>
      differentiate = {};
  /// Adds the potential, in square arcseconds. Without it the deflection is integrated.
  std::function<void(const Arguments&, double distance_ratio, ConstValues x, ConstValues y,
                     Values potential)>
      potential = {};
  /// For a catalogue.
  std::function<std::vector<ScaledGalaxy>(const Arguments&, double distance_ratio)> galaxies = {};
  /// If it can be had without the derivatives themselves: given a cost's gradient by each ray's
  /// deflection, that by each parameter. Those are named by their numbers.
  std::function<Vector(const Arguments&, ConstValues x, ConstValues y,
                       std::span<const Point> gradients)>
      pull_back = {};
};

/// Every model. `members` and `map` stand here without data; their functions below supply it.
const std::vector<MassModel>& mass_models();
const MassModel* find_mass_model(std::string_view name);

/// The theta_e of an `sis` or `sie`, whether that or `sigma_v` was given.
double isothermal_einstein_radius(const Arguments& arguments, double distance_ratio);

/// A cluster galaxy, in the image's frame.
struct Member {
  Point position;
  /// (a² − b²) / (a² + b²)
  double ellipticity = 0;
  double angle = 0;
  double magnitude = 0;
  /// Zero unless it was measured. It then takes the place of the scaling relation's.
  double v_disp = 0;
  double v_disp_error = 0;
};
/// One dPIE for each galaxy, tied to its magnitude by scaling relations.
MassModel members_model(std::vector<Member> members);

/// Deflections in arcseconds on a grid, interpolated bilinearly and held constant beyond it.
struct DeflectionMap {
  Image alpha_x;
  Image alpha_y;
  double pixel_scale = 1;
};
MassModel map_model(DeflectionMap map);

}  // namespace lenstile

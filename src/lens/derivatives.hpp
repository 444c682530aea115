#pragma once

#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// Arrays over some rays, to which a mass model adds its deflection and that deflection's
/// derivatives.
struct Derivatives {
  /// `factor` times the derivative by one of the model's parameters.
  struct ByParameter {
    std::string name;
    double factor;
    Values x;
    Values y;
  };

  Values alpha_x;
  Values alpha_y;
  /// The Hessian of the potential.
  Values xx;
  Values xy;
  Values yy;
  std::vector<ByParameter> by = {};
};

/// Storage for a model's own derivatives, of the same shape as some others and with factors of one.
class ScratchDerivatives {
 public:
  ScratchDerivatives(std::size_t rays, const std::vector<std::string>& parameters);
  ScratchDerivatives(const ScratchDerivatives&) = delete;
  ScratchDerivatives& operator=(const ScratchDerivatives&) = delete;

  Derivatives derivatives;

 private:
  Vector values_;
};

/// Analytically or, for a model with no `differentiate`, by central differences.
void add_derivatives(const MassModel& model, const Arguments& arguments, double distance_ratio,
                     ConstValues x, ConstValues y, const Derivatives& derivatives);

/// Gives a base model's arguments from those of a derived one and D_ls / D_s. It must be smooth.
using Conversion = std::function<Arguments(const Arguments&, double distance_ratio)>;
/// `base` under other parameters, with its derivatives by the chain rule. The caller sets
/// `physical` and `one_of` if they apply.
MassModel derived(std::string name, std::vector<ParameterSpec> parameters, const MassModel& base,
                  const Conversion& convert);

}  // namespace lenstile

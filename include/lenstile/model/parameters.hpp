#pragma once

#include "lenstile/core/parameter.hpp"
#include "lenstile/search/domain.hpp"

namespace lenstile {

/// What the user said of one parameter.
struct Prior {
  enum class Kind { fixed, uniform, loguniform, normal, tied, samples };
  Kind kind = Kind::fixed;
  /// The value, the bounds, or the mean and standard deviation.
  double a = 0;
  double b = 0;
  /// The full name of the parameter that a tied one follows.
  std::string target = {};
  /// Ours and not the user's: a light profile's shape that was left out.
  bool implicit = false;
  /// From `quantiles_of`. `a` is then their median, and `target` names their file.
  Vector quantiles = {};
};

/// The values that some samples have at even steps in the σ of a Gaussian. Its tails go on
/// straight.
Vector quantiles_of(Vector samples);

/// A searched parameter, as one axis of the unit cube.
struct FreeParameter {
  std::string name;
  double low = 0;
  double high = 1;
  bool logarithmic = false;
  bool implicit = false;
  /// If there are any: its values at even steps along the axis, from `low` to `high`.
  Vector quantiles = {};

  double value(double unit) const;
  double unit(double value) const;
  /// d value / d unit
  double derivative(double unit) const;
};

/// All parameters of a scene. A point of the unit cube gives each its value.
class Parameters {
 public:
  /// Refuses a prior that is reversed or leaves the parameter's range.
  void add(const std::string& section, const ParameterSpec& spec, const Prior& prior);
  /// One that may have no parameters.
  void add_section(const std::string& section) { sections_.try_emplace(section); }
  /// Follows the ties, once everything is added.
  void resolve();

  const Domain& domain() const { return domain_; }
  /// The same with the light's implicit shapes frozen at `point`, or at the centre: they are fitted
  /// to the light alone.
  Domain searched(ConstValues point = {}) const;
  const std::vector<FreeParameter>& free() const { return free_; }
  /// Flags the axes that move a section whose name starts with `prefix`.
  std::vector<bool> axes_of(std::string_view prefix) const;
  bool varies(const std::string& section) const;
  Arguments of(const std::string& section, ConstValues point) const;

  struct Entry {
    ParameterSpec spec;
    Prior prior;
    /// −1 for a constant, which is then `prior.a`.
    int axis = -1;
  };
  const std::map<std::string, std::vector<Entry>>& sections() const { return sections_; }

 private:
  const Entry* find(const std::string& name) const;
  void find_ellipses();

  std::map<std::string, std::vector<Entry>> sections_;
  std::vector<FreeParameter> free_;
  Domain domain_;
};

}  // namespace lenstile

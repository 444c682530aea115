#pragma once

#include "io/load_lenstool.hpp"

namespace lenstile {

/// A redshift, and where it was given.
struct Redshift {
  double value = 0;
  std::string place;

  static std::optional<Redshift> of(const Config& config, const std::string& key);
};

/// How far off the lenses and sources are. All the mass is taken to lie in one plane.
class Distances {
 public:
  Distances(const Config& config, const LenstoolFiles& lenstool);

  /// The redshift of the first lens that has one, and that of the farthest. Zero if none has.
  double plane() const { return lenses_.empty() ? 0 : lenses_.front(); }
  double farthest_lens() const { return lenses_.empty() ? 0 : std::ranges::max(lenses_); }

  /// The source to which the lens's angles refer.
  const std::optional<Redshift>& reference() const { return reference_; }
  /// Takes it as the reference, if the config gave none.
  void offer_reference(Redshift redshift);

  /// D_ls / D_s for the reference source. Refuses one that is missing, or not behind the lens.
  double reference_ratio(double lens_redshift) const;
  /// A source's deflections over the reference's. Refuses a source that is not behind the lens.
  double deflection_scale(const Redshift& source) const;
  /// The same unchecked, as a function that outlives this object. Zero stands for the reference.
  std::function<double(double)> deflection_scales() const;

  /// Of the error that one plane makes for sources at these redshifts.
  void warn_of_planes(const Vector& sources, Warnings& warnings) const;

 private:
  const Config& config_;
  Universe universe_;
  Vector lenses_;
  std::string reference_key_;
  std::optional<Redshift> reference_;
};

}  // namespace lenstile

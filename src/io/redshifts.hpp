#pragma once

#include "io/load_lenstool.hpp"
#include "likelihood/scene_planes.hpp"

namespace lenstile {

/// A redshift, and where it was given.
struct Redshift {
  double value = 0;
  std::string place;

  static std::optional<Redshift> of(const Config& config, const std::string& key);
};

/// How far off the lenses and sources are.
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

  /// D_ls / D_s for the reference source. Refuses one that is missing, or not behind the lens; but
  /// with planes, the farthest source then stands in for it.
  double reference_ratio(double lens_redshift) const;
  /// A source's deflections over the reference's. Refuses a source that is not behind the lens.
  double deflection_scale(const Redshift& source) const;
  /// The same unchecked, as a function that outlives this object. Zero stands for the reference.
  std::function<double(double)> deflection_scales() const;

  /// False if the config puts all the lenses in one plane.
  bool allows_planes() const;
  /// Whether the lenses are kept at several redshifts.
  bool has_planes() const { return planes_.size() > 1; }
  /// The redshift of the plane that holds a lens, which may have none of its own.
  double plane_of(double lens_redshift) const;
  /// Empty unless the lens and the reference source have redshifts. It places no lens or source.
  std::optional<ScenePlanes> planes() const;

  /// Of the error that one plane makes for sources at these redshifts.
  void warn_of_planes(const Vector& sources, Warnings& warnings) const;

 private:
  const Config& config_;
  Universe universe_;
  Vector lenses_;
  /// The first is the first lens's.
  Vector planes_;
  double farthest_source_ = 0;
  std::string reference_key_;
  std::optional<Redshift> reference_;
};

}  // namespace lenstile

#include "io/redshifts.hpp"

#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// Redshifts that differ by less than this do so by their galaxies' own velocities.
constexpr double one_cluster = 0.02;

void need_behind(const Redshift& source, double lens_redshift) {
  if (source.value <= lens_redshift) {
    refuse(source.place, ": ", source.value, " is not behind the lens, at ", lens_redshift);
  }
}

}  // namespace

std::optional<Redshift> Redshift::of(const Config& config, const std::string& key) {
  return config.given(key) ? std::optional(Redshift{config.number(key), place_of(config, key)})
                           : std::nullopt;
}

Distances::Distances(const Config& config, const LenstoolFiles& lenstool)
    : config_(config),
      universe_(lenstool.universe),
      reference_key_(source_sections(config).front() + ".redshift") {
  for (const std::string& section : config.sections("lens")) {
    const auto file = std::ranges::find(lenstool.files, section, &LenstoolFile::section);
    if (file != lenstool.files.end()) {
      lenses_.push_back(file->model.redshift());
    } else if (config.given(section + ".redshift")) {
      lenses_.push_back(config.number(section + ".redshift"));
    }
  }
  Vector all = lenses_;
  for (const LenstoolFile& file : lenstool.files) {
    std::ranges::transform(file.model.components, std::back_inserter(all),
                           &LenstoolComponent::redshift);
  }
  for (const double redshift : all) {
    if (planes_.empty() ||
        (allows_planes() && std::abs(plane_of(redshift) - redshift) > one_cluster)) {
      planes_.push_back(redshift);
    }
  }
  if (has_planes()) {
    lenses_ = planes_;
  }
  for (const std::string& section : source_sections(config)) {
    farthest_source_ =
        std::max(farthest_source_, config.number_if_given(section + ".redshift").value_or(0));
  }
  for (const char* key :
       {"source.redshift", "positions.reference_redshift", "cosmology.strength_redshift"}) {
    reference_key_ = config.given(key) ? key : reference_key_;
  }
  reference_ = Redshift::of(config, reference_key_);
}

bool Distances::allows_planes() const {
  return !config_.given("cosmology.planes") || config_.flag("cosmology.planes");
}

void Distances::offer_reference(Redshift redshift) {
  if (!reference_) {
    reference_ = std::move(redshift);
  }
}

double Distances::reference_ratio(double lens_redshift) const {
  if (!reference_) {
    config_.fail(reference_key_, "it is needed, and was not given",
                 has_planes() ? "; the lenses lie at several redshifts" : "");
  }
  if (has_planes() && reference_->value <= lens_redshift + one_cluster &&
      farthest_source_ > lens_redshift + one_cluster) {
    return universe_.distance_ratio(lens_redshift, farthest_source_);
  }
  need_behind(*reference_, lens_redshift);
  return universe_.distance_ratio(lens_redshift, reference_->value);
}

double Distances::deflection_scale(const Redshift& source) const {
  const Words sections = config_.sections("lens");
  if (sections.empty()) {
    return 1;
  }
  if (has_planes() && source.value <= plane()) {
    refuse(source.place, ": ", source.value, " is not behind the first lens, at ", plane(),
           "; list the main lens first");
  }
  need_behind(source, plane());
  if (reference_ && source.value == reference_->value) {
    return 1;
  }
  if (lenses_.empty()) {
    config_.fail(sections.front() + ".redshift",
                 "it is needed, because the sources lie at different redshifts");
  }
  return universe_.distance_ratio(plane(), source.value) / reference_ratio(plane());
}

std::function<double(double)> Distances::deflection_scales() const {
  if (lenses_.empty() || !reference_) {
    return [](double /*redshift*/) { return 1.0; };
  }
  return [universe = universe_, lens = plane(), unit = reference_ratio(plane())](double redshift) {
    return redshift == 0 ? 1 : universe.distance_ratio(lens, redshift) / unit;
  };
}

double Distances::plane_of(double lens_redshift) const {
  if (lens_redshift == 0 || planes_.empty()) {
    return plane();
  }
  return std::ranges::min(planes_, {}, [&](double own) { return std::abs(own - lens_redshift); });
}

std::optional<ScenePlanes> Distances::planes() const {
  if (planes_.empty() || (!has_planes() && !(reference_ && reference_->value > plane()))) {
    return std::nullopt;
  }
  Vector rising = planes_;
  std::ranges::sort(rising);
  ScenePlanes made{{universe_, {}, reference_.value_or(Redshift()).value}};
  for (const double redshift : rising) {
    made.main = redshift == plane() ? made.size() : made.main;
    made.planes.push_back({redshift, reference_ratio(redshift)});
  }
  return made;
}

void Distances::warn_of_planes(const Vector& sources, Warnings& warnings) const {
  constexpr double negligible = 1e-3;
  if (lenses_.empty() || allows_planes()) {
    return;
  }
  const double other =
      std::ranges::max(lenses_, {}, [&](double redshift) { return std::abs(redshift - plane()); });
  // Every lens is scaled from the reference source to another as the first lens is.
  double error = 0;
  for (const double source : sources) {
    if (other != plane() && reference_ && reference_->value > farthest_lens()) {
      const double exact_ratio = source > other ? universe_.distance_ratio(other, source) : 0;
      error = std::max(
          error, std::abs(exact_ratio / reference_ratio(other) - deflection_scales()(source)));
    }
  }
  if (std::abs(other - plane()) > one_cluster || error > negligible) {
    warnings.push_back(text("the lenses lie at redshifts ", plane(), " and ", other,
                            ", but their deflections are added in one plane",
                            error > negligible
                                ? text("; for some sources those of the second are off by ",
                                       std::round(1000 * error) / 10, "% of their size")
                                : "",
                            "; cosmology.planes = yes keeps them apart"));
  }
}

}  // namespace lenstile

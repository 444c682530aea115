#include "fit/arc_models.hpp"

#include "core/tuning.hpp"
#include "likelihood/exposures.hpp"
#include "likelihood/image_report.hpp"
#include "likelihood/positions.hpp"

namespace lenstile {
namespace {

/// The listed images, and any bright one that is only predicted. The least magnified comes first
/// and is left uncorrected, since it is the likeliest to show the whole source.
Vector sites_of(const SystemReport& system) {
  std::vector<std::pair<double, Point>> images;
  for (std::size_t i = 0; i < system.predicted.size(); ++i) {
    const double magnification =
        std::abs(system.predicted[i].value_or(LensedImage()).magnification);
    images.emplace_back(magnification > 1 ? magnification : HUGE_VAL,
                        system.listed->images[i].position);
  }
  std::ranges::stable_sort(images, {}, [](const auto& image) { return image.first; });
  for (const LensedImage& image : system.unlisted) {
    if (std::abs(image.magnification) > tuning.arcs.least_site_magnification) {
      images.emplace_back(0, image.position);
    }
  }
  Vector sites;
  for (const auto& [magnification, at] : images) {
    sites.insert(sites.end(), {at.x, at.y});
  }
  return sites;
}

}  // namespace

void ArcModels::place_corrections(const Communicator& comm, FitState& state) const {
  std::optional<ImageReport> report;
  for (const SourcePlane& source : scene_.sources) {
    if (source.corrections != Corrections::none) {
      report = report ? report : report_images(scene_, state.best());
      state.sites[source.section] =
          comm.from_root(sites_of(report->systems.at(source.system.value_or(0))));
    }
  }
  state.basins.front().point.resize(domain(state).size(), 0.5);
}

std::pair<std::map<std::string, LocalCorrections>, Domain> ArcModels::corrections(
    const FitState& state) const {
  Domain domain = lensing_domain(scene_.parameters, state.light_point);
  const std::vector<bool> is_pointing = scene_.parameters.axes_of("image");
  for (std::size_t i = 0; i < is_pointing.size(); ++i) {
    domain.axes[i] = is_pointing[i] ? scene_.parameters.domain().axes[i] : domain.axes[i];
  }
  std::map<std::string, LocalCorrections> all;
  for (const auto& [section, sites] : state.sites) {
    const auto source = std::ranges::find(scene_.sources, section, &SourcePlane::section);
    all[section] = {source->corrections, sites, domain.size()};
    std::ranges::copy(all[section].axes(), std::back_inserter(domain.axes));
  }
  return {std::move(all), std::move(domain)};
}

Domain ArcModels::domain(const FitState& state) const { return corrections(state).second; }

std::vector<TiedSource> ArcModels::tie(const FitState& state, std::size_t band) const {
  std::map<std::string, LocalCorrections> by_section = corrections(state).first;
  const auto sheet = std::make_shared<const Sheet>(scene_, band);
  std::vector<TiedSource> sources;
  for (std::size_t k = 0; k < scene_.sources.size(); ++k) {
    const SourcePlane& source = scene_.sources[k];
    if (scene_.bands.size() == 1 ||
        std::ranges::any_of(sheet->exposures(),
                            [&](const Exposure& one) { return shows(scene_, one, source); })) {
      sources.emplace_back(scene_, sheet, k, by_section[source.section]);
    }
  }
  return sources;
}

const std::vector<std::shared_ptr<ArcsTerm>>& ArcModels::terms(const Communicator& comm,
                                                               const FitState& state, bool rough) {
  if (terms_.empty() || made_for_ != std::pair{state.anchor, rough}) {
    terms_.clear();
    for (std::size_t band = 0; band < scene_.bands.size(); ++band) {
      terms_.push_back(
          std::make_shared<ArcsTerm>(adapt_arcs(comm, tie(state, band), state.anchor, rough)));
    }
    made_for_ = {state.anchor, rough};
  }
  return terms_;
}

Target ArcModels::target(const Communicator& comm, const FitState& state, bool rough) {
  Posterior sum = position_terms(scene_, state.position_scale);
  for (const std::shared_ptr<ArcsTerm>& term : terms(comm, state, rough)) {
    sum.add(term);
  }
  return {domain(state), sum.cost()};
}

}  // namespace lenstile

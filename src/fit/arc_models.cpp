#include "fit/arc_models.hpp"

#include "core/tuning.hpp"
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
  state.basins.front().point.resize(tie(state).second.size(), 0.5);
}

std::pair<std::vector<TiedSource>, Domain> ArcModels::tie(const FitState& state) const {
  Domain domain = lensing_domain(scene_.parameters, state.light_point);
  std::map<std::string, LocalCorrections> corrections;
  for (const auto& [section, sites] : state.sites) {
    const auto source = std::ranges::find(scene_.sources, section, &SourcePlane::section);
    corrections[section] = {source->corrections, sites, domain.size()};
    std::ranges::copy(corrections[section].axes(), std::back_inserter(domain.axes));
  }
  std::vector<TiedSource> sources;
  for (std::size_t k = 0; k < scene_.sources.size(); ++k) {
    sources.emplace_back(scene_, k, corrections[scene_.sources[k].section]);
  }
  return {std::move(sources), std::move(domain)};
}

std::shared_ptr<ArcsTerm> ArcModels::term(const Communicator& comm, const FitState& state,
                                          bool rough) {
  if (!term_ || made_for_ != std::pair{state.anchor, rough}) {
    term_.reset();
    term_ = std::make_shared<ArcsTerm>(adapt_arcs(comm, tie(state).first, state.anchor, rough));
    made_for_ = {state.anchor, rough};
  }
  return term_;
}

Target ArcModels::target(const Communicator& comm, const FitState& state, bool rough) {
  return {tie(state).second,
          position_terms(scene_, state.position_scale).add(term(comm, state, rough)).cost()};
}

}  // namespace lenstile

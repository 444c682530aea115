#include "io/position_summary.hpp"

#include <nlohmann/json.hpp>

#include "core/points.hpp"
#include "io/geometry.hpp"
#include "io/sky_report.hpp"

namespace lenstile {
namespace {

using Entry = nlohmann::ordered_json;

Entry place_of(const Job& job, Point at) {
  Entry place{{"x", at.x}, {"y", at.y}};
  if (const std::optional<SkyPoint> sky = sky_of(job, at)) {
    place.update({{"ra", sky->ra}, {"dec", sky->dec}});
  }
  return place;
}

Entry lensing_of(const LensedImage& image) {
  return {{"magnification", image.magnification}, {"parity", image.magnification < 0 ? -1 : 1}};
}

Entry listed_image(const Job& job, const ListedImage& listed,
                   const std::optional<LensedImage>& predicted) {
  Entry image{{"name", listed.name}};
  image.update(place_of(job, listed.position));
  image.update({{"sigma", listed.sigma},
                {"predicted", nullptr},
                {"miss", nullptr},
                {"magnification", nullptr},
                {"parity", nullptr}});
  if (predicted) {
    image["predicted"] = place_of(job, predicted->position);
    image["miss"] = length(predicted->position - listed.position);
    image.update(lensing_of(*predicted));
  }
  return image;
}

Entry system_entry(const Job& job, const SystemReport& system) {
  Entry images = Entry::array();
  for (std::size_t i = 0; i < system.predicted.size(); ++i) {
    images.push_back(listed_image(job, system.listed->images[i], system.predicted[i]));
  }
  Entry unlisted = Entry::array();
  for (const LensedImage& image : system.unlisted) {
    unlisted.emplace_back(place_of(job, image.position)).update(lensing_of(image));
  }
  Entry section;
  for (const SourcePlane& source : job.scene.sources) {
    if (source.system && &job.scene.positions->systems[*source.system] == system.listed) {
      section = source.section;
    }
  }
  return {{"name", system.listed->name},
          {"section", section},
          {"redshift", system.redshift > 0 ? Entry(system.redshift) : Entry()},
          {"rms", system.rms},
          {"source", place_of(job, system.source)},
          {"images", images},
          {"unlisted", unlisted}};
}

}  // namespace

void add_positions(Summary& summary, const Job& job, const ImageReport& report) {
  summary.set("positions.chi2", report.chi2);
  summary.set("positions.rms", report.rms);
  summary.set_count("positions.missing", report.missing);
  summary.set("positions.mean_source_chi2", report.mean_source_chi2);
  summary.set_count("positions.images", report.images);
  if (job.geometry && job.geometry->reference_redshift > 0) {
    summary.set("positions.reference_redshift", job.geometry->reference_redshift);
  }
  Entry systems = Entry::array();
  for (const SystemReport& system : report.systems) {
    systems.push_back(system_entry(job, system));
  }
  summary.set_json("positions.systems", systems);
}

}  // namespace lenstile

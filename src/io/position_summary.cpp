#include "io/position_summary.hpp"

#include <nlohmann/json.hpp>

#include "core/points.hpp"
#include "data/exposures.hpp"
#include "io/geometry.hpp"
#include "io/sky_report.hpp"
#include "likelihood/points/points_term.hpp"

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

Entry image_entry(const Job& job, const LensedImage& image) {
  Entry entry = place_of(job, image.position);
  entry.update(lensing_of(image));
  return entry;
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

Entry errors_entry(const ImageErrors& errors) {
  const Linear& covariance = errors.covariance;
  return {{"covariance",
           std::isfinite(covariance.xx)
               ? Entry::array({{covariance.xx, covariance.xy}, {covariance.yx, covariance.yy}})
               : Entry()},
          {"magnification_error", errors.magnification.error()},
          {"delay_error", errors.delay_error},
          {"probability", errors.probability}};
}

Entry system_entry(const Job& job, const SystemReport& system,
                   std::span<const ImageErrors> errors) {
  Entry images = Entry::array();
  for (std::size_t i = 0; i < system.predicted.size(); ++i) {
    images.push_back(listed_image(job, system.listed->images[i], system.predicted[i]));
  }
  Entry unlisted = Entry::array();
  for (const LensedImage& image : system.unlisted) {
    unlisted.push_back(image_entry(job, image));
  }
  for (std::size_t made = 0; Entry * list : {&images, &unlisted}) {
    for (Entry& image : *list) {
      const bool is_made = !image["parity"].is_null();
      image["delay"] =
          is_made && made < system.delays.size() ? Entry(system.delays[made]) : Entry();
      if (!errors.empty()) {
        image.update(errors_entry(is_made ? errors[made] : ImageErrors()));
      }
      made += is_made ? 1 : 0;
    }
  }
  Entry section;
  for (const SourcePlane& source : job.scene.sources) {
    if (source.system && &job.scene.positions->systems[*source.system] == system.listed) {
      section = source.section;
    }
  }
  return {{"name", system.listed->name},
          {"key", system.listed->alias.empty() ? system.listed->name : system.listed->alias},
          {"section", section},
          {"redshift", system.redshift > 0 ? Entry(system.redshift) : Entry()},
          {"rms", system.rms},
          {"source", place_of(job, system.source)},
          {"images", images},
          {"unlisted", unlisted}};
}

/// The mean and the width of the part of a Gaussian that lies above zero.
std::pair<double, double> above_zero(double mean, double width) {
  const double sigmas = mean / width;
  // Far out, that part is an exponential.
  if (sigmas < -30) {
    return {-width / sigmas, -width / sigmas};
  }
  const double lift = std::exp(-sigmas * sigmas / 2) * std::sqrt(2 / std::numbers::pi) /
                      std::erfc(-sigmas / std::numbers::sqrt2);
  return {mean + width * lift, width * std::sqrt(1 - lift * (lift + sigmas))};
}

/// What brings a flux to the unit of an exposure's own file.
double response_at(const Job& job, std::size_t exposure, Point place) {
  const ImageOrigin& origin = job.geometry->images[exposure];
  const Grid& grid = origin.frame.grid;
  const auto x = static_cast<int>(std::lround(grid.column_of(place.x)));
  const auto y = static_cast<int>(std::lround(grid.row_of(place.y)));
  return origin.response && Rect::of(grid.size).contains(x, y)
             ? origin.response->read({x, y, x + 1, y + 1}).values.front()
             : 1;
}

}  // namespace

void add_points(Summary& summary, const Job& job, ConstValues point,
                const Reconstruction::PointFigures& fitted, const Matrix& errors) {
  const Scene& scene = job.scene;
  const auto add = [&](const std::string& section, const LensedPoint& lensed, const auto& flux_of) {
    Entry images = Entry::array();
    for (std::size_t i = 0; i < lensed.images.size(); ++i) {
      Entry& image = images.emplace_back(place_of(job, lensed.images[i]));
      image.update(flux_of(i));
      image["magnification"] = lensed.magnifications[i];
      image["delay"] = lensed.delays.empty() ? Entry() : Entry(lensed.delays[i]);
    }
    std::string name = "points" + section.substr(section.find('.'));
    summary.set_json(name + ".source", place_of(job, lensed.source));
    summary.set_json(name + ".images", images);
    return name;
  };
  for (const GivenPoint& given : scene.points->given) {
    const LensedPoint lensed = lensed_point(scene, given);
    add(given.section, lensed, [&](std::size_t i) {
      return Entry{{"flux", given.flux * std::abs(lensed.magnifications[i])}};
    });
  }
  if (scene.points->sources.empty()) {
    return;
  }
  const PointLens lens(scene, fitted.places);
  const std::vector<LensedPoint> predicted = lens.predict(point);
  for (std::size_t k = 0, first = 0; k < predicted.size(); first += predicted[k++].images.size()) {
    const PointSource& source = scene.points->sources[k];
    const std::string name = add(source.section, predicted[k], [&](std::size_t i) {
      Entry entry{{"name", scene.positions->systems[source.system].images[i].name},
                  {"flux", nullptr},
                  {"flux_error", nullptr}};
      if (errors.columns > 0) {
        entry["magnification_error"] = errors(0, first + i);
        entry["delay_error"] = predicted[k].delays.empty() ? Entry() : Entry(errors(1, first + i));
      }
      for (std::size_t n = 0; n < source.sightings.size(); ++n) {
        const Sighting& seen = source.sightings[n][i];
        if (std::isfinite(seen.flux_error)) {
          const double response = response_at(job, n, seen.place);
          const double error = fitted.flux_errors.empty() ? 0 : fitted.flux_errors[n][first + i];
          const auto [flux, flux_error] = above_zero(
              response * (fitted.fluxes.empty() ? seen.flux : fitted.fluxes[n][first + i]),
              response * (error > 0 ? error : seen.flux_error));
          if (entry["flux"].is_null()) {
            entry.update({{"flux", flux}, {"flux_error", flux_error}});
          }
          if (has_several_images(scene)) {
            entry["fluxes"][name_of(scene.exposures[n])] = flux;
            entry["flux_errors"][name_of(scene.exposures[n])] = flux_error;
          }
        }
      }
      return entry;
    });
    if (!fitted.fluxes.empty()) {
      summary.set(name + ".psf_error", fitted.psf_error);
      summary.set(name + ".noise_share", fitted.noise_share);
    }
  }
}

void add_distance(Summary& summary, const Scene& scene, ConstValues point,
                  const Matrix& covariance) {
  const std::vector<Parameters::Entry>& entries = scene.parameters.sections().at("cosmology");
  const Parameters::Entry& given = entries.front();
  const double value = scene.parameters.of("cosmology", point).at(given.spec.name);
  // Each is a constant over the other.
  const double other = scene.planes->universe.h0 * fiducial_distance(scene, point) / value;
  const std::string name = given.spec.name == "h0" ? "time_delay_distance" : "h0";
  summary.set("cosmology." + name, other);
  if (covariance.rows > 0 && given.axis >= 0) {
    summary.set("errors.cosmology." + name,
                other * std::sqrt(covariance(given.axis, given.axis)) / value);
  }
}

void add_positions(Summary& summary, const Job& job, const ImageReport& report,
                   const std::vector<std::vector<ImageErrors>>& errors) {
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
    systems.push_back(system_entry(
        job, system, errors.empty() ? std::vector<ImageErrors>() : errors[systems.size()]));
  }
  summary.set_json("positions.systems", systems);
}

void add_left_out(Summary& summary, const Scene& scene, const LeftOutFigures& figures) {
  summary.set("positions.left_out.median", figures.median);
  summary.set("positions.left_out.within_68", figures.within_68);
  summary.set("positions.left_out.within_95", figures.within_95);
  Entry images = Entry::array();
  for (std::size_t i = 0; const ListedSystem& system : scene.positions->systems) {
    for (const ListedImage& image : system.images) {
      if (const auto& own = i < figures.images.size() ? figures.images[i++] : std::nullopt) {
        images.push_back({{"name", image.name}, {"miss", own->miss}, {"chi2", own->chi2}});
      }
    }
  }
  summary.set_json("positions.left_out.images", images);
}

void add_mass_profile(Summary& summary, const Job& job, const MassProfile& profile) {
  const ScenePlanes& planes = *job.scene.planes;
  Vector kpc = profile.radii;
  scale(kpc, planes.universe.kpc_per_arcsecond(planes.planes[planes.main].redshift));
  summary.set_json("mass_profile", {{"centre", place_of(job, profile.centre)},
                                    {"radius", profile.radii},
                                    {"radius_kpc", kpc},
                                    {"mass", profile.masses},
                                    {"mass_error", profile.errors}});
}

nlohmann::ordered_json prediction_entry(const Job& job, const Prediction& made) {
  static const std::array flags{Entry(), Entry("no_redshift"), Entry("foreground"),
                                Entry("outside")};
  Spread size = made.errors.empty() ? Spread() : made.errors.front().magnification;
  const double best = made.images.empty() ? std::nan("") : made.images.front().magnification;
  if (made.flag == Prediction::Flag::foreground) {
    size = {1, 1, 1};
  }
  Entry images = Entry::array();
  for (std::size_t i = 1; i < made.images.size(); ++i) {
    Entry& image = images.emplace_back(image_entry(job, made.images[i]));
    image["delay"] = made.delays[i];
    image.update(errors_entry(made.errors.empty() ? ImageErrors() : made.errors[i]));
  }
  return {{"flag", flags.at(static_cast<std::size_t>(made.flag))},
          {"magnification", std::isnan(size.median) ? best : size.median * (best < 0 ? -1 : 1)},
          {"magnification_low", size.low},
          {"magnification_high", size.high},
          {"source", place_of(job, made.source)},
          {"images", images}};
}

}  // namespace lenstile

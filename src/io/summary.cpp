#include "io/summary.hpp"

#include <nlohmann/json.hpp>

#include "data/exposures.hpp"
#include "io/geometry.hpp"
#include "likelihood/scene_planes.hpp"
#include "stars/learn_psf.hpp"

namespace lenstile {

using Json = nlohmann::ordered_json;

namespace {

Json rows_of(const Affine& map) {
  const auto& [linear, shift] = map;
  return {{linear.xx, linear.xy, shift.x}, {linear.yx, linear.yy, shift.y}};
}

Json json_of(const StarReport& report, const PsfField& psf) {
  return {{"used", std::ranges::count(report.stars, Fate::used, &Star::fate)},
          {"objects", report.stars.size()},
          {"order", report.field.order},
          {"oversample", report.field.oversample},
          {"left_out_error", report.left_out_error},
          {"tiles", {psf.tiles.nx, psf.tiles.ny}},
          {"size", {psf.kernel.nx, psf.kernel.ny}}};
}

}  // namespace

Summary::Summary(const std::string& command, int ranks, const Job& job)
    : root_(std::make_shared<Json>()) {
  set_count("format_version", 1);
  set_text("command", command);
  set_text("version", LENSTILE_VERSION);
  set_count("ranks", ranks);
  set_count("pixels", job.scene.first().observation.used);
  for (const std::string& name :
       split("chi2 effective_dof reduced_chi2 iterations lambda log_evidence magnification "
             "magnification_error "
             "evaluations engine errors history.chi2 seconds.solve seconds.total")) {
    at(name);
  }
  at("lens") = Json::object();
  set_count("blank_pixels", job.blank_pixels);
  set("pixel_scale", job.scene.first().observation.grid.pixel_scale);
  at("placement") = rows_of(job.scene.first().placement);
  for (const Exposure& exposure :
       job.geometry->images.empty() ? std::vector<Exposure>() : job.scene.exposures) {
    const std::string prefix =
        has_several_images(job.scene) ? text("images.", name_of(exposure), '.') : "";
    if (!prefix.empty()) {
      set_text(prefix + "band", job.scene.bands[exposure.band]);
      set(prefix + "pixel_scale", exposure.observation.grid.pixel_scale);
      at(prefix + "placement") = rows_of(exposure.placement);
    }
    if (const auto& stars = job.geometry->images[exposure.number].stars) {
      at(prefix + "stars") = json_of(*stars, exposure.psf);
    }
  }
  if (const std::shared_ptr<const ScenePlanes>& planes = job.scene.planes) {
    const Universe& universe = planes->universe;
    at("cosmology") = {{"h0", universe.h0},
                       {"omega_m", universe.omega_m},
                       {"omega_k", universe.omega_k},
                       {"w0", universe.w0},
                       {"wa", universe.wa}};
    set("redshifts.reference", planes->reference);
    for (const LensComponent& lens : job.scene.lenses) {
      at("redshifts")[lens.section] = planes->planes[planes->plane_of(lens.section)].redshift;
    }
    for (std::size_t k = 0; k < planes->sources.size(); ++k) {
      at("redshifts")[job.scene.sources[k].section] =
          planes->sources[k] > 0 ? planes->sources[k] : planes->reference;
    }
  }
  set_count("supersample", job.scene.supersample);
  set_text("precision", job.scene.single_precision ? "single" : "double");
}

Json& Summary::at(const std::string& name) {
  Json* node = root_.get();
  for (const std::string& part : split(name, ".")) {
    node = &(*node)[part];
  }
  return *node;
}

void Summary::set(const std::string& name, std::optional<double> value) {
  at(name) = value ? Json(*value) : Json();
}
void Summary::set_count(const std::string& name, double value) { at(name) = std::llround(value); }
void Summary::set_text(const std::string& name, const std::string& value) { at(name) = value; }
void Summary::set_list(const std::string& name, const Vector& values) { at(name) = values; }
void Summary::set_list(const std::string& name, const Words& values) { at(name) = values; }
void Summary::set_json(const std::string& name, const Json& value) { at(name) = value; }

void Summary::set_rows(const std::string& name, const Matrix& columns) {
  for (std::size_t j = 0; j < columns.columns; ++j) {
    at(name).push_back(Vector(columns.column(j).begin(), columns.column(j).end()));
  }
}

void Summary::add_parameters(const Scene& scene, ConstValues point) {
  const Parameters& parameters = scene.parameters;
  at("models") = Json::object();
  for (const auto& [section, model, distance_ratio] : scene.lenses) {
    at("models")[section] = model.name;
    if (const Arguments arguments = parameters.of(section, point); arguments.contains("sigma_v")) {
      set(section + ".theta_e", isothermal_einstein_radius(arguments, distance_ratio));
    }
  }
  for (const Exposure& exposure : scene.exposures) {
    const Json rows = rows_of(seen_in(scene, exposure, point).first().placement);
    if (has_several_images(scene)) {
      at(text("images.", name_of(exposure), ".placement")) = rows;
    }
    if (exposure.number == 0) {
      at("placement") = rows;
    }
  }
  for (const auto& [section, entries] : parameters.sections()) {
    for (const auto& [name, value] : parameters.of(section, point)) {
      set(text(section, '.', name), value);
    }
  }
}

void Summary::add_errors(const Parameters& parameters, ConstValues errors) {
  for (const auto& [section, entries] : parameters.sections()) {
    const std::string name = section.substr(std::min(section.find('.'), section.size()));
    const std::string prefix =
        section.starts_with("light.")
            ? "light_errors" + name
            : "errors" + (section.starts_with("lens.") ? name : '.' + section);
    for (const Parameters::Entry& entry : entries) {
      set(text(prefix, '.', entry.spec.name), entry.axis >= 0 && errors[entry.axis] > 0
                                                  ? std::optional(errors[entry.axis])
                                                  : std::nullopt);
    }
  }
}

void Summary::add_sources(const Scene& scene, const std::vector<SourceImage>& sources) {
  for (const SourceImage& source : sources) {
    const Grid& grid = source.grid;
    at("sources")[source.section] = {{"size", {grid.size.nx, grid.size.ny}},
                                     {"pixel_scale", grid.pixel_scale},
                                     {"x", grid.centre.x},
                                     {"y", grid.centre.y}};
    if (has_several_images(scene)) {
      at("sources")[source.section]["band"] = scene.bands[source.band];
    }
    for (const auto& [name, measured] : {std::pair{"flux", source.flux},
                                         {"half_light_radius", source.half_light_radius},
                                         {"magnification", source.magnification}}) {
      if (measured) {
        Json& entry = at("sources")[source.section];
        entry[name] = measured->value;
        entry[text(name, "_error")] = measured->error ? Json(*measured->error) : Json();
      }
    }
  }
}

void Summary::add_reconstruction(const Scene& scene, const Reconstruction& result) {
  const Inversion& solution = result.solution;
  set("chi2", solution.chi2);
  set("effective_dof", solution.effective_dof);
  set("reduced_chi2", result.reduced_chi2);
  set_count("pixels", result.pixels);
  set_count("iterations", solution.iterations);
  set("lambda", solution.lambda);
  if (solution.log_evidence) {
    set("log_evidence", solution.log_evidence->value);
    set("log_evidence_error", solution.log_evidence->error);
  }
  set("magnification",
      result.magnification > 0 ? std::optional(result.magnification) : std::nullopt);
  set("magnification_error", result.magnification_error);
  set("noise_scale", result.noise_scale);
  set_text("engine", name_of(result.engine));
  set("psf_error", result.psf_error);
  set("seconds.solve", solution.seconds);
  for (const auto& [name, column] : solution.history.columns()) {
    at(text("history.", name)) =
        column->empty() && solution.iterations > 0 ? Json() : Json(*column);
  }
  for (std::size_t k = 0; k < result.images.size(); ++k) {
    const std::string prefix = text("images.", name_of(scene.exposures[k]), '.');
    set_count(prefix + "pixels", result.images[k].pixels);
    set(prefix + "chi2", result.images[k].solution.chi2);
  }
  add_sources(scene, result.sources);
}

void Summary::add_verdict(const std::vector<Check>& checks) {
  set_text("verdict", name_of(verdict_of(checks)));
  for (const Check& check : checks) {
    at("checks").push_back({{"name", check.name},
                            {"passed", check.passed()},
                            {"what", check.what},
                            {"figure", check.figure},
                            {"limit", check.limit},
                            {"limit_is", check.is_upper_limit ? "upper" : "lower"},
                            {"advice", check.advice}});
  }
}

void Summary::add_tallies(const Communicator& comm, const Tallies& own) {
  for (std::size_t i = 0; i < own.size(); ++i) {
    set_list(text("by_rank.", tally_names[i]), comm.concatenate({&own[i], 1}));
  }
  set_list("by_rank.peak_memory_bytes", comm.concatenate(Vector{peak_memory_bytes()}));
}

std::string Summary::json() const {
  return root_->dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace lenstile

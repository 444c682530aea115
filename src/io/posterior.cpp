#include "io/posterior.hpp"

#include <nlohmann/json.hpp>

#include "data/exposures.hpp"
#include "io/geometry.hpp"

namespace lenstile {

void summarise_convergence(const Parameters& parameters, std::span<const Convergence> found,
                           Summary& summary, Warnings& warnings) {
  const Words names = searched_names(parameters);
  Vector r_hats;
  Vector sizes;
  for (std::size_t k = 0; k < found.size(); ++k) {
    r_hats.push_back(found[k].r_hat);
    sizes.push_back(found[k].effective_size);
    if (!(found[k].r_hat < converged_r_hat)) {
      warnings.push_back(text("the chains have not converged: R-hat of ", names[k], " is ",
                              found[k].r_hat, "; raise sample.steps and use --resume"));
    }
  }
  summary.set_list("sample.parameters", names);
  summary.set_list("sample.r_hat", r_hats);
  summary.set_list("sample.effective_sample_size", sizes);
}

Matrix summarise_fit(const Parameters& parameters, const LensFit& fit, Summary& summary) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const Moments moments = moments_of(parameters, fit);
  const Matrix& covariance = moments.covariance;
  if (!fit.chains.empty()) {
    summary.set_list("sample.mean", moments.mean);
  }
  Vector errors(parameters.free().size());
  Matrix of_all(errors.size(), errors.size());
  for (std::size_t k = 0; k < axes.size(); ++k) {
    errors[axes[k]] = std::sqrt(covariance(k, k));
    for (std::size_t i = 0; i < axes.size(); ++i) {
      of_all(axes[i], axes[k]) = covariance(i, k);
    }
  }
  summary.add_errors(parameters, errors);
  summary.set_list("covariance.parameters", searched_names(parameters));
  summary.set_rows("covariance.matrix", covariance);
  summary.set("search.objective", fit.best.value);
  summary.set("search.lambda", fit.lambda);
  summary.set("search.envelope", fit.envelope);
  summary.set("search.error_scale", fit.error_scale);
  return of_all;
}

Vector carry_samples(const nlohmann::ordered_json& earlier, Summary& summary) {
  for (const std::string& key : split("sample errors light_errors covariance points "
                                      "model_evidence model_evidence_error")) {
    if (earlier.contains(key)) {
      summary.set_json(key, earlier[key]);
    }
  }
  Vector r_hats;
  for (const auto& r_hat : earlier.at("sample").at("r_hat")) {
    r_hats.push_back(r_hat.is_number() ? r_hat.get<double>() : HUGE_VAL);
  }
  return r_hats;
}

Config best_config(Config config, const Job& job, const LensFit& fit) {
  const Scene& scene = job.scene;
  for (const auto& [section, entries] : scene.parameters.sections()) {
    const Arguments values = scene.parameters.of(section, fit.best.point);
    for (const Parameters::Entry& entry : entries) {
      // A light's defaults depend on which of its parameters have priors, so all are written.
      if (entry.axis >= 0 || section.starts_with("light.")) {
        config.set(text(section, '.', entry.spec.name), exact(values.at(entry.spec.name)));
      }
    }
  }
  for (std::size_t k = 0; k < fit.grids.size(); ++k) {
    const std::string& section = scene.sources[k].section;
    config.set(section + ".size", text(fit.grids[k].size));
    config.set(section + ".pixel_scale", exact(fit.grids[k].pixel_scale));
    config.set(section + ".x", exact(fit.grids[k].centre.x));
    config.set(section + ".y", exact(fit.grids[k].centre.y));
  }
  if (scene.has_pixels()) {
    config.set(scene.first().section + ".supersample", text(scene.supersample));
  }
  // Neither fixing the free redshifts nor asking for another source may change the lens.
  if (job.geometry && job.geometry->reference_redshift > 0) {
    config.set("cosmology.strength_redshift", exact(job.geometry->reference_redshift));
  }
  config.set("maps.redshift", "");
  config.set("output.directory", (config.path("output.directory") / "best").string());
  return config;
}

}  // namespace lenstile

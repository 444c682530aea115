#include "io/posterior.hpp"

#include "core/dense_blocks.hpp"
#include "io/geometry.hpp"
#include "likelihood/exposures.hpp"

namespace lenstile {
namespace {

/// Adds the mean, and returns the covariance. A chain at a time stays in the cache.
Matrix summarise_chains(const Parameters& parameters, const std::vector<Chain>& chains,
                        Summary& summary) {
  const auto count = static_cast<double>(chains.size() * chains.front().size());
  Vector mean(parameters.searched().free_axes().size());
  for (const Chain& chain : chains) {
    add_product(mean, 1 / count, samples_of(parameters, {&chain, 1}), Vector(chain.size(), 1));
  }
  summary.set_list("sample.mean", mean);
  Matrix covariance(mean.size(), mean.size());
  for (const Chain& chain : chains) {
    Matrix centred = samples_of(parameters, {&chain, 1});
    for (std::size_t step = 0; step < chain.size(); ++step) {
      add_scaled(centred.column(step), -1, mean);
    }
    add_scaled(covariance.values, 1 / (count - 1), gram(transposed(centred)).values);
  }
  return covariance;
}

}  // namespace

Words searched_names(const Parameters& parameters) {
  Words names;
  for (const std::size_t i : parameters.searched().free_axes()) {
    names.push_back(parameters.free()[i].name);
  }
  return names;
}

Matrix samples_of(const Parameters& parameters, std::span<const Chain> chains) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  Matrix samples(axes.size(), 0);
  samples.values.reserve(axes.size() * chains.size() * chains.front().size());
  Vector sample(axes.size());
  for (const Chain& chain : chains) {
    for (const Candidate& state : chain) {
      std::ranges::transform(axes, sample.begin(), [&](std::size_t i) {
        return parameters.free()[i].value(state.point[i]);
      });
      samples.append_column(sample);
    }
  }
  return samples;
}

std::vector<Convergence> diagnose_chains(TaskPool& pool, const Parameters& parameters,
                                         const std::vector<Chain>& chains,
                                         const SamplerOptions& options) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const Matrix figures = pool.map_alike(axes.size(), 2, [&](std::size_t k, Values column) {
    const FreeParameter& parameter = parameters.free()[axes[k]];
    std::vector<Vector> traces;
    for (const Chain& chain : chains) {
      std::ranges::transform(
          std::span(chain).subspan(options.burn, options.steps),
          traces.emplace_back(options.steps).begin(),
          [&](const Candidate& state) { return parameter.value(state.point[axes[k]]); });
    }
    const Convergence found = diagnose(traces);
    std::ranges::copy(std::array{found.r_hat, found.effective_size}, column.begin());
  });
  std::vector<Convergence> all(axes.size());
  for (std::size_t k = 0; k < all.size(); ++k) {
    all[k] = {figures(0, k), figures(1, k)};
  }
  return all;
}

void summarise_convergence(const Parameters& parameters, std::span<const Convergence> found,
                           Summary& summary, Warnings& warnings) {
  const Words names = searched_names(parameters);
  Vector r_hats;
  Vector sizes;
  for (std::size_t k = 0; k < found.size(); ++k) {
    r_hats.push_back(found[k].r_hat);
    sizes.push_back(found[k].effective_size);
    if (!(found[k].r_hat < 1.1)) {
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
  const auto slope = [&](std::size_t k) {
    return parameters.free()[axes[k]].slope(fit.best.point[axes[k]]);
  };
  Matrix covariance(axes.size(), axes.size());
  for (std::size_t j = 0; j < axes.size(); ++j) {
    for (std::size_t i = 0; i < axes.size(); ++i) {
      covariance(i, j) = slope(i) * slope(j) * fit.best.covariance(axes[i], axes[j]);
    }
  }
  if (!fit.chains.empty()) {
    covariance = summarise_chains(parameters, fit.chains, summary);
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
    config.set(exposures_of(scene).front().section + ".supersample", text(scene.supersample));
  }
  // Fixing the free redshifts must not move the source to which the lens's angles refer.
  if (scene.positions && job.geometry && job.geometry->reference_redshift > 0) {
    config.set("positions.reference_redshift", exact(job.geometry->reference_redshift));
  }
  config.set("output.directory", (config.path("output.directory") / "best").string());
  return config;
}

}  // namespace lenstile

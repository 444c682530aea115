#include "io/posterior.hpp"

#include "core/tuning.hpp"
#include "formats/hdf5.hpp"
#include "io/geometry.hpp"
#include "likelihood/exposures.hpp"

namespace lenstile {
namespace {

Words names_of(const Parameters& parameters, const std::vector<std::size_t>& axes) {
  Words names(axes.size());
  std::ranges::transform(axes, names.begin(),
                         [&](std::size_t i) { return parameters.free()[i].name; });
  return names;
}

/// One column for each sample, chain after chain.
Matrix samples_of(const Parameters& parameters, const std::vector<Chain>& chains) {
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

/// Of one parameter, over so many steps of each chain.
Convergence diagnose_axis(const Parameters& parameters, std::size_t axis,
                          const std::vector<Chain>& chains, std::size_t first, std::size_t steps) {
  const FreeParameter& parameter = parameters.free()[axis];
  std::vector<Vector> traces;
  for (const Chain& chain : chains) {
    std::ranges::transform(
        std::span(chain).subspan(first, steps), traces.emplace_back(steps).begin(),
        [&](const Candidate& state) { return parameter.value(state.point[axis]); });
  }
  return diagnose(traces);
}

Matrix summarise_chains(const Parameters& parameters, const std::vector<Chain>& chains,
                        Summary& summary, Warnings& warnings) {
  const Matrix samples = samples_of(parameters, chains);
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const Words names = names_of(parameters, axes);
  const auto count = static_cast<double>(samples.columns);
  Vector mean(samples.rows);
  add_product(mean, 1 / count, samples, Vector(samples.columns, 1));
  Matrix centred(samples.columns, samples.rows);
  Vector r_hats;
  Vector sizes;
  for (std::size_t k = 0; k < samples.rows; ++k) {
    for (std::size_t n = 0; n < samples.columns; ++n) {
      centred(n, k) = (samples(k, n) - mean[k]) / std::sqrt(count - 1);
    }
    const auto [r_hat, effective_size] =
        diagnose_axis(parameters, axes[k], chains, 0, chains.front().size());
    r_hats.push_back(r_hat);
    sizes.push_back(effective_size);
    if (!(r_hat < 1.1)) {
      warnings.push_back(text("the chains have not converged: R-hat of ", names[k], " is ", r_hat,
                              "; raise sample.steps and use --resume"));
    }
  }
  summary.set_list("sample.parameters", names);
  summary.set_list("sample.mean", mean);
  summary.set_list("sample.r_hat", r_hats);
  summary.set_list("sample.effective_sample_size", sizes);
  return gram(centred);
}

/// A chain at a time, since a thousand of them are hundreds of megabytes of text.
void write_tables(OutputDirectory& directory, const std::vector<Chain>& chains,
                  const Matrix& samples) {
  OutputFile all(directory.stage("chain.txt"));
  std::string table;
  for (std::size_t k = 0, sample = 0; k < chains.size(); ++k) {
    table.clear();
    for (const Candidate& state : chains[k]) {
      table += '1';
      append_exact(table += ' ', state.value / 2);
      for (const double value : samples.column(sample++)) {
        append_exact(table += ' ', value);
      }
      table += '\n';
    }
    all.write(table);
    OutputFile own(directory.stage(text("chains_", k + 1, ".txt")));
    own.write(table);
    own.close();
  }
  all.close();
  for (std::size_t k = chains.size() + 1; fs::exists(directory.path() / text("chains_", k, ".txt"));
       ++k) {
    directory.retire(text("chains_", k, ".txt"));
  }
}

}  // namespace

bool has_converged(TaskPool& pool, const Parameters& parameters, const std::vector<Chain>& chains,
                   const SamplerOptions& options, double samples) {
  const std::vector<std::size_t> axes = parameters.searched().free_axes();
  const Matrix failures = pool.map_alike(axes.size(), 1, [&](std::size_t k, Values failure) {
    const auto [r_hat, effective_size] =
        diagnose_axis(parameters, axes[k], chains, options.burn, options.steps);
    failure[0] = r_hat < tuning.sampler.most_r_hat && effective_size >= samples ? 0 : 1;
  });
  return std::ranges::count(failures.values, 1.0) == 0;
}

Matrix summarise_fit(const Parameters& parameters, const LensFit& fit, Summary& summary,
                     Warnings& warnings) {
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
    covariance = summarise_chains(parameters, fit.chains, summary, warnings);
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
  summary.set_list("covariance.parameters", names_of(parameters, axes));
  summary.set_rows("covariance.matrix", covariance);
  summary.set("search.objective", fit.best.value);
  summary.set("search.lambda", fit.lambda);
  summary.set("search.envelope", fit.envelope);
  summary.set("search.error_scale", fit.error_scale);
  return of_all;
}

void write_chains(OutputDirectory& directory, const Parameters& parameters,
                  const std::vector<Chain>& chains) {
  const Matrix samples = samples_of(parameters, chains);
  const Words names = names_of(parameters, parameters.searched().free_axes());
  Vector log_posterior;
  Vector chain_numbers;
  for (const Chain& chain : chains) {
    for (const Candidate& state : chain) {
      log_posterior.push_back(-state.value / 2);
      chain_numbers.push_back(static_cast<double>(&chain - chains.data()));
    }
  }
  Hdf5File file = Hdf5File::in_memory(samples.values.size() + 2 * samples.columns);
  file.set_attribute("format_version", 1);
  file.write("names", names);
  file.write("samples", samples);
  file.write("log_posterior", log_posterior);
  file.write("chain", chain_numbers);
  write_durably(directory.stage("chain.h5"), file.image());
  std::string labels;
  for (const std::string& name : names) {
    labels += replaced(name, " ", "_") + '\n';
  }
  write_durably(directory.stage("chain.paramnames"), labels);
  // GetDist would count chain.txt twice if these shared its root.
  write_durably(directory.stage("chains.paramnames"), labels);
  write_tables(directory, chains, samples);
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

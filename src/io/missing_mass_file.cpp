#include "io/missing_mass_file.hpp"

#include <nlohmann/json.hpp>
#include <numeric>

#include "core/dense_blocks.hpp"
#include "formats/hdf5.hpp"
#include "io/output_directory.hpp"
#include "lens/derivatives.hpp"

namespace lenstile {
namespace {

constexpr int missing_mass_version = 1;

/// Of the field alone, for the reference source.
Image field_convergence(const MissingMassBasis& basis, Vector weights, const Grid& grid) {
  std::fill_n(weights.begin(), basis.galaxies().size(), 0);
  std::fill_n(weights.rbegin(), basis.shape() ? Multipoles::count : 0, 0);
  Vector x;
  Vector y;
  for_each_pixel(Rect::of(grid.size), [&](int i, int j) {
    x.push_back(grid.x_of(i));
    y.push_back(grid.y_of(j));
  });
  const ScratchDerivatives scratch(x.size(), {});
  add_derivatives(basis.model(std::move(weights)), {}, 1, x, y, scratch.derivatives);
  Image kappa(grid.size);
  add_scaled(kappa.values, 0.5, scratch.derivatives.xx);
  add_scaled(kappa.values, 0.5, scratch.derivatives.yy);
  return kappa;
}

/// Each one's amplitudes and their errors.
nlohmann::ordered_json multipoles_of(const Scene& scene, const FittedMissingMass& mass,
                                     const FitState& state) {
  const MissingMassModes modes = mass.modes();
  const Scene whole = with_free_missing_mass(scene, state);
  std::vector<std::size_t> axes(modes.size());
  std::iota(axes.begin(), axes.end(), scene.parameters.free().size());
  Matrix by_mode;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    Vector unit(axes.size());
    unit[k] = whole.parameters.free()[axes[k]].derivative(0) * mass.strength(scene, state.best());
    by_mode.append_column(ConstValues(modes.weights(unit)).last(Multipoles::count));
  }
  const Matrix covariance =
      product(by_mode, product(block_of(state.covariance, axes, axes), transposed(by_mode)));
  const Vector weights = missing_mass_weights(scene, state);
  const ConstValues best = ConstValues(weights).last(Multipoles::count);
  nlohmann::ordered_json all = nlohmann::ordered_json::array();
  for (std::size_t k = 0; k < Multipoles::count; k += 2) {
    all.push_back({{"m", multipole_orders[k / 2]},
                   {"a", best[k]},
                   {"b", best[k + 1]},
                   {"a_error", std::sqrt(covariance(k, k))},
                   {"b_error", std::sqrt(covariance(k + 1, k + 1))}});
  }
  return all;
}

}  // namespace

void load_missing_mass(const Config& config, Scene& scene) {
  constexpr const char* key = "missing_mass.file";
  if (config.choice<int>("missing_mass.model") == 1 || !config.given(key)) {
    return;
  }
  const fs::path path = config.path(key);
  require_file(path);
  int version = 0;
  try {
    const Hdf5File file = Hdf5File::open(path);
    version = file.attribute("format_version");
    if (version == missing_mass_version) {
      return scene.set_missing_mass(
          MissingMassBasis::of(file.numbers("basis")).model(file.numbers("weights")));
    }
  } catch (const std::exception&) {
    version = 0;
  }
  config.fail(key, path.string(),
              version > missing_mass_version ? " is from a newer lenstile"
                                             : " is damaged, or is not a fit's missing_mass.h5");
}

void write_missing_mass(const fs::path& file, const Scene& scene, const FitState& state) {
  constexpr int side = 160;
  const MissingMassBasis basis = FittedMissingMass::of(state).value().basis;
  const Vector weights = missing_mass_weights(scene, state);
  const Grid grid{{side, side}, 2.5 * basis.reach() / side, basis.centre()};
  Hdf5File made = Hdf5File::in_memory();
  made.set_attribute("format_version", missing_mass_version);
  made.write("basis", basis.numbers());
  made.write("weights", weights);
  if (basis.levels() > 0) {
    made.write("kappa", field_convergence(basis, weights, grid));
    made.write("extent", Vector{grid.x_of(-0.5), grid.x_of(side - 0.5), grid.y_of(-0.5),
                                grid.y_of(side - 0.5)});
  }
  write_durably(file, made.image());
}

void add_missing_mass(Summary& summary, const Scene& scene, const FitState& state) {
  const std::optional<FittedMissingMass> mass = FittedMissingMass::of(state);
  if (!mass) {
    return summary.set("missing_mass", std::nullopt);
  }
  const MissingMassBasis::Sizes sizes = mass->sizes.of_parts();
  Vector spacings;
  while (spacings.size() < mass->basis.levels()) {
    spacings.push_back(mass->basis.spacing(spacings.size()));
  }
  nlohmann::ordered_json all{
      {"log_evidence_gain",
       state.figures.contains("missing_mass_gain") ? state.figures.at("missing_mass_gain") : 0},
      {"field_scales", spacings},
      {"field_deflections", Vector(sizes.begin(), sizes.begin() + std::ssize(spacings))},
      {"modes", mass->probes.size()}};
  if (mass->basis.shape()) {
    all["multipoles"] = multipoles_of(scene, *mass, state);
  } else {
    all["position_error"] = state.position_scale * median_sigma(scene.positions->systems);
    all["member_scatter"] = mass->basis.galaxies().empty() ? std::nan("") : mass->sizes.scatter;
    all["field_power"] = mass->sizes.power;
  }
  summary.set_json("missing_mass", all);
}

}  // namespace lenstile

#include "fit/imaging/scan.hpp"

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/galaxy_mass.hpp"
#include "fit/missing_mass.hpp"
#include "lens/derivatives.hpp"
#include "lenstile/io/text.hpp"
#include "likelihood/imaging/dense_spline_term.hpp"
#include "likelihood/imaging/light_shape.hpp"
#include "likelihood/main_lens.hpp"
#include "search/modes.hpp"

namespace lenstile {
namespace {

constexpr Tuning::Scan scanning = tuning.scan;
constexpr auto rungs = static_cast<std::size_t>(scanning.strengths);

MassModel subhalo_model(const SubhaloScan& scan, std::optional<double> tau) {
  return derived(
      "subhalo", {parameter::x(), parameter::y(), parameter::length("b")},
      *find_mass_model(tau ? "tnfw" : "dpie"),
      [tau, sizes = SubhaloScan{.deflection = scan.deflection}](Arguments own, double /*ratio*/) {
        const Subhalo subhalo = sizes.of_strength(own.at("b"));
        own.merge(
            tau ? truncated_nfw(subhalo, *tau)
                : Arguments{{"cut", subhalo.cut}, {"core", 0}, {"ellipticity", 0}, {"angle", 0}});
        return own;
      });
}

bool has_field(const FitState& state) {
  const std::optional<FittedMissingMass> mass = FittedMissingMass::of(state);
  return mass && mass->sizes.field > 0;
}

/// A field would take up a subhalo, so it is the subhalo's rival and not its companion.
class Baseline {
 public:
  /// The fit with its multipoles alone. Collective.
  const FitState& of(const Scene& scene, const Communicator& world, const FitState& fit) {
    if (!state_) {
      state_ = fit;
      if (has_field(fit)) {
        add_multipoles(scene, world, *state_);
        state_ = refit_source(world, scene, *state_);
      }
    }
    return *state_;
  }

 private:
  std::optional<FitState> state_;
};

/// Every band's source about the best lens, on this rank alone.
class Prober {
 public:
  Prober(const Scene& scene, const FitState& state) {
    const Domain domain = scene.parameters.searched(state.light_point);
    const std::vector<Adaptation> adaptations = adaptations_of(scene, state);
    for (std::size_t band = 0; band < adaptations.size(); ++band) {
      terms_.push_back(std::dynamic_pointer_cast<DenseSplineTerm>(
          BandModel(scene, band, Crew()).term(state, adaptations[band])));
      expansions_.push_back(terms_.back()->expand(domain, state.best()));
    }
    TaskPool alone(Communicator::self(), 1);
    Evaluator aside(alone);
    Posterior terms;
    for (const auto& term : terms_) {
      terms.add(term);
    }
    covariance_ = SampleBox(domain, state.best())
                      .part_of(polish(aside, domain, terms.cost(), state.best(), 0, 0).covariance);
  }

  /// For each mass its gain, and then the gain that it would give if it were there.
  void probe(std::span<const Deflector> masses, Values gains) {
    std::vector<DenseSplineTerm::Response> sums(masses.size(), {0, 0, Vector(covariance_.rows)});
    for (std::size_t band = 0; band < terms_.size(); ++band) {
      const std::vector<DenseSplineTerm::Response> own =
          terms_[band]->respond(expansions_[band], masses);
      for (std::size_t k = 0; k < masses.size(); ++k) {
        sums[k].gradient += own[k].gradient;
        sums[k].curvature += own[k].curvature;
        add_scaled(sums[k].crossed, 1, own[k].crossed);
      }
    }
    for (std::size_t k = 0; k < masses.size(); ++k) {
      const double curvature =
          sums[k].curvature - dot(sums[k].crossed, combination(covariance_, sums[k].crossed));
      gains[k] = -(sums[k].gradient + curvature) / 2;
      gains[masses.size() + k] = curvature / 2;
    }
  }

 private:
  std::vector<std::shared_ptr<DenseSplineTerm>> terms_;
  std::vector<DenseSplineTerm::Expansion> expansions_;
  Matrix covariance_;
};

Point place_at(const Grid& grid, std::size_t index) {
  const std::div_t at = std::div(static_cast<int>(index), grid.size.nx);
  return {grid.x_of(at.rem), grid.y_of(at.quot)};
}

/// The expected gain is a power of b between rungs, and goes as its square below them.
double limit_from(const std::vector<Subhalo>& ladder, ConstValues expected) {
  const double needed = scanning.threshold + scanning.occam;
  for (std::size_t k = 0; k < ladder.size(); ++k) {
    if (expected[k] >= needed) {
      const double power =
          k > 0 && expected[k - 1] > 0 ? std::log2(expected[k] / expected[k - 1]) : 2;
      return ladder[k].b * std::pow(needed / expected[k], 1 / power);
    }
  }
  return std::nan("");
}

void map_gains(const Scene& scene, std::optional<double> tau, Baseline& baseline,
               Evaluator& evaluator, FitState& state) {
  const Point centre = scene.first().placement(galaxy_centre(scene, state.light_point));
  const double radius = einstein_radius(scene, state.best(), centre);
  const double spacing =
      std::max(scanning.spacing * radius, scene.first().observation.grid.pixel_scale);
  state.scan["layout"] = evaluator.pool().world().from_root(
      {centre.x, centre.y, spacing, 2 * std::ceil(scanning.reach * radius / spacing) + 1, radius});
  const SubhaloScan scan = SubhaloScan::of(state);
  std::vector<std::size_t> places;
  const auto side = static_cast<std::size_t>(scan.grid.size.nx);
  for_each_pixel(Rect::of(scan.grid.size), [&, half = scan.grid.size.nx / 2](int i, int j) {
    if ((i - half) * (i - half) + (j - half) * (j - half) <= half * half) {
      places.push_back(j * side + i);
    }
  });
  state.scan["gains"] = evaluator.remember(state.best(), [&] {
    const FitState& plain = baseline.of(scene, evaluator.pool().world(), state);
    const Scene whole = with_mask(with_free_missing_mass(scene, plain), plain.mask_radius);
    Prober prober(whole, plain);
    const MassModel model = subhalo_model(scan, tau);
    const Matrix found =
        evaluator.pool().map(places.size(), 2 * rungs, [&](std::size_t k, Values gains) {
          const Point at = place_at(scan.grid, places[k]);
          std::vector<Deflector> masses;
          for (const Subhalo& rung : scan.ladder) {
            masses.push_back(model.make({{"x", at.x}, {"y", at.y}, {"b", rung.b}}, 1));
          }
          prober.probe(masses, gains);
        });
    Matrix all(2 * rungs, side * side);
    for (std::size_t k = 0; k < places.size(); ++k) {
      std::ranges::copy(found.column(k), all.column(places[k]).begin());
    }
    return all.values;
  });
}

/// The map's highest peaks. First order understates a subhalo on a bright arc, which the source has
/// bent to take in, so the very highest need not be the best.
std::vector<Subhalo> candidates_in(const SubhaloScan& scan) {
  const Rect all = Rect::of(scan.grid.size);
  std::vector<std::pair<double, Subhalo>> peaks;
  for (std::size_t rung = 0; rung < rungs; ++rung) {
    for_each_pixel(all, [&](int x, int y) {
      const double gain = scan.gains(all.index(x, y), rung);
      double highest = 0;
      for_each_pixel(intersection(Rect{x, y, x + 1, y + 1}.grown(1, 1), all), [&](int i, int j) {
        for (std::size_t k = rung - std::min(rung, 1UL); k < std::min(rung + 2, rungs); ++k) {
          highest = std::max(highest, scan.gains(all.index(i, j), k));
        }
      });
      if (gain >= highest) {
        peaks.emplace_back(gain, scan.ladder[rung]);
        peaks.back().second.centre = place_at(scan.grid, all.index(x, y));
      }
    });
  }
  std::ranges::stable_sort(peaks, {}, [](const auto& peak) { return -peak.first; });
  std::vector<Subhalo> found;
  for (const auto& [gain, subhalo] : peaks) {
    if (static_cast<double>(found.size()) < scanning.most_candidates &&
        gain >= scanning.least_share * peaks.front().first) {
      found.push_back(subhalo);
    }
  }
  return found;
}

/// A fit with a subhalo, whose priors span the whole map and ladder.
class SubhaloFit {
 public:
  SubhaloFit(Scene scene, FitState state, const Subhalo& start, const SubhaloScan& scan,
             const MassModel& model)
      : scene_(std::move(scene)),
        state_(std::move(state)),
        first_(scene_.parameters.free().size()) {
    const std::string section = "lens. subhalo";
    const Grid& grid = scan.grid;
    const int last = grid.size.nx - 1;
    const std::array<Prior, 3> priors{
        {{Prior::Kind::uniform, grid.x_of(0), grid.x_of(last)},
         {Prior::Kind::uniform, grid.y_of(0), grid.y_of(last)},
         {Prior::Kind::loguniform, scan.ladder.front().b / 2, 2 * scan.ladder.back().b}}};
    state_.basins.resize(1);
    for (std::size_t k = 0; k < priors.size(); ++k) {
      scene_.parameters.add(section, model.parameters[k], priors[k]);
      const double unit = scene_.parameters.free().back().unit(
          std::array{start.centre.x, start.centre.y, start.b}[k]);
      const auto place = static_cast<std::ptrdiff_t>(first_ + k);
      state_.basins.front().point.insert(state_.basins.front().point.begin() + place, unit);
      // The source was adapted with no subhalo, to which the weakest comes nearest.
      for (Vector* point : {&state_.light_point, &state_.anchor, &state_.frame_point}) {
        point->insert(point->begin() + place, k == 2 ? 0 : unit);
      }
    }
    scene_.lenses.push_back({section, model});
  }

  /// ln Z or, unless it is finished, ln posterior; the subhalo's x, y and b; and their errors.
  Vector fitted(const Communicator& group, Refit how) const {
    const FitState state = refit_source(group, scene_, state_, how);
    Vector figures(7, how == Refit::finished ? model_evidence(state, {}).value
                                             : -state.basins.front().value / 2);
    for (std::size_t k = 0; k < 3; ++k) {
      const std::size_t axis = first_ + k;
      const FreeParameter& parameter = scene_.parameters.free()[axis];
      figures[1 + k] = parameter.value(state.best()[axis]);
      figures[4 + k] =
          parameter.derivative(state.best()[axis]) * std::sqrt(state.covariance(axis, axis));
    }
    return figures;
  }

 private:
  Scene scene_;
  FitState state_;
  std::size_t first_;
};

/// More rounds of adaptation may raise ln Z by themselves, so the plain lens is given them too,
/// unless it had them on losing its field.
void fit_candidates(const Scene& scene, std::optional<double> tau, Baseline& baseline,
                    Evaluator& evaluator, FitState& state) {
  const SubhaloScan scan = SubhaloScan::of(state);
  const std::vector<Subhalo> starts = candidates_in(scan);
  const Communicator& world = evaluator.pool().world();
  state.scan["best"] = evaluator.remember(state.best(), [&] {
    const FitState& plain = baseline.of(scene, world, state);
    const auto run = [&](std::size_t tasks, const auto& task) {
      TaskPool pool(world, Crew::size_for(world.size(), scene.bands.size(), tasks));
      return pool.map_alike(tasks, 7, [&](std::size_t k, Values figures) {
        std::ranges::copy(task(k, pool.group()), figures.begin());
      });
    };
    const MassModel model = subhalo_model(scan, tau);
    Subhalo start = starts.front();
    if (starts.size() > 1) {
      const Matrix rough = run(starts.size(), [&](std::size_t k, const Communicator& group) {
        return SubhaloFit(scene, plain, starts[k], scan, model).fitted(group, Refit::rough);
      });
      std::size_t top = 0;
      for (std::size_t k = 1; k < starts.size(); ++k) {
        top = rough(0, k) > rough(0, top) || std::isnan(rough(0, top)) ? k : top;
      }
      start = {{rough(1, top), rough(2, top)}, rough(3, top)};
    }
    const Matrix fits = run(2, [&](std::size_t k, const Communicator& group) {
      return k == 0 ? SubhaloFit(scene, plain, start, scan, model).fitted(group, Refit::finished)
                    : Vector{model_evidence(
                                 has_field(state) ? plain : refit_source(group, scene, plain), {})
                                 .value};
    });
    Vector best(fits.column(0).begin(), fits.column(0).end());
    // The subhalo pays for its parameters, and so must a field for its sizes.
    const double sizes = has_field(state) ? tuning.missing_mass.least_gain : 0;
    best[0] -= std::fmax(fits(0, 1), model_evidence(state, {}).value - sizes);
    return best;
  });
}

}  // namespace

SubhaloScan SubhaloScan::of(const FitState& state) {
  const Vector& layout = state.scan.at("layout");
  const auto side = static_cast<int>(layout[3]);
  SubhaloScan scan{.grid = {{side, side}, layout[2], {layout[0], layout[1]}},
                   .deflection = layout[4]};
  for (std::size_t k = 0; k < rungs; ++k) {
    scan.ladder.push_back(
        scan.of_strength(std::ldexp(scanning.weakest * scan.deflection, static_cast<int>(k))));
  }
  if (state.scan.contains("gains")) {
    scan.gains = Matrix(scan.grid.size.count(), rungs);
    Pieces numbers(state.scan.at("gains"));
    for (std::size_t place = 0; place < scan.gains.rows; ++place) {
      const Vector gains = numbers.take(rungs);
      for (std::size_t k = 0; k < rungs; ++k) {
        scan.gains(place, k) = gains[k];
      }
      scan.limits.push_back(limit_from(scan.ladder, numbers.take(rungs)));
    }
  }
  if (state.scan.contains("best")) {
    const Vector& best = state.scan.at("best");
    scan.delta_evidence = best[0];
    scan.best = {{best[1], best[2]}, best[3], scan.of_strength(best[3]).cut};
    scan.errors = {{best[4], best[5]}, best[6]};
  }
  return scan;
}

bool SubhaloScan::is_detected() const { return delta_evidence > scanning.threshold; }

Arguments truncated_nfw(const Subhalo& subhalo, double tau) {
  const double square = tau * tau;
  const double total = square / std::pow(square + 1, 2) *
                       ((square - 1) * std::log(tau) + std::numbers::pi * tau - square - 1);
  return {{"kappa_s", subhalo.b * square / (4 * subhalo.cut * total)},
          {"r_s", subhalo.cut / tau},
          {"r_t", subhalo.cut}};
}

std::vector<Stage> scan_stages(const Scene& scene, std::optional<double> tau) {
  const auto with = [&scene, tau, baseline = std::make_shared<Baseline>()](auto step) {
    return [&scene, tau, baseline, step](Evaluator& evaluator, FitState& state) {
      step(scene, tau, *baseline, evaluator, state);
    };
  };
  // A stored scan of another profile does not stand for this one.
  const std::string profile = tau ? text(" for tnfw ", *tau) : "";
  return {{"scan" + profile, with(map_gains), false},
          {"subhalo" + profile, with(fit_candidates), false}};
}

}  // namespace lenstile

#include "fit/imaging/source_models.hpp"

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "fit/imaging/find_lens.hpp"
#include "fit/imaging/rough_view.hpp"
#include "fit/missing_mass.hpp"
#include "likelihood/linear_term.hpp"
#include "likelihood/main_lens.hpp"
#include "likelihood/positions.hpp"
#include "likelihood/slope_volume.hpp"

namespace lenstile {
namespace {

Vector concatenated(const std::vector<Vector>& parts) {
  Vector all;
  for (const Vector& part : parts) {
    all.insert(all.end(), part.begin(), part.end());
  }
  return all;
}

/// A field's lens and its images' pointings, and then its corrections.
Domain corrected_domain(const Scene& scene, const FitState& state) {
  Domain domain = lensing_domain(scene.parameters, state.light_point);
  const std::vector<bool> is_pointing = scene.parameters.axes_of("image");
  for (std::size_t i = 0; i < is_pointing.size(); ++i) {
    domain.axes[i] = is_pointing[i] ? scene.parameters.domain().axes[i] : domain.axes[i];
  }
  for (const SourceLens& lens : lenses_of(scene, state)) {
    std::ranges::copy(lens.corrections().axes(), std::back_inserter(domain.axes));
  }
  return domain;
}

/// The sum of the bands' terms, each of which only its own crew holds.
class BandsTerm : public Term {
 public:
  BandsTerm(Teams teams, std::vector<std::shared_ptr<SourceTerm>> terms)
      : teams_(std::move(teams)), terms_(std::move(terms)) {}

  bool is_expensive() const override { return terms_.front() && terms_.front()->is_expensive(); }

  void expect(const Points& points) override {
    sum_of([&](std::size_t band) {
      terms_[band]->expect(points);
      return Vector();
    });
  }

  Score evaluate(ConstValues point) override {
    const Vector sum = sum_of([&](std::size_t band) {
      const Score score = terms_[band]->evaluate(point);
      return Vector{score.value, score.converged ? 0.0 : 1.0};
    });
    return {.value = sum[0], .converged = sum[1] == 0};
  }

  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override {
    return summed(domain, [&](Term& term) { return term.linearise(pool, domain, point); });
  }

  Quadratic differentiate(const Domain& domain, ConstValues point) override {
    return summed(domain, [&](Term& term) { return term.differentiate(domain, point); });
  }

 private:
  Quadratic summed(const Domain& domain, const std::function<Quadratic(Term&)>& model_of) const {
    const std::size_t axes = domain.free_axes().size();
    Pieces sum(sum_of([&](std::size_t band) {
      Quadratic model = model_of(*terms_[band]);
      model.curvature.values.resize(axes * axes);
      return concatenated({{model.value}, model.gradient, model.curvature.values});
    }));
    Quadratic model{sum.take(1).front(), sum.take(static_cast<double>(axes)), Matrix(axes, axes)};
    model.curvature.values = sum.take(static_cast<double>(axes * axes));
    return model;
  }

  Vector sum_of(const std::function<Vector(std::size_t)>& job) const {
    const std::vector<Vector> parts = teams_.run(job);
    Vector sum(parts.front().size());
    for (const Vector& part : parts) {
      add_scaled(sum, 1, part);
    }
    return sum;
  }

  Teams teams_;
  std::vector<std::shared_ptr<SourceTerm>> terms_;
};

}  // namespace

SourceModels& WholeModels::models(const FitState& state) {
  if (!models_ || made_for_ != state.missing_mass || state.mask_radius > whole_.mask_radius) {
    models_.reset();
    whole_ = with_mask(with_free_missing_mass(smooth_, state), state.mask_radius);
    models_ = std::make_unique<SourceModels>(whole_);
    made_for_ = state.missing_mass;
  }
  return *models_;
}

SourceModels& SourceModels::on(const Communicator& group) {
  if (group.handle() != group_.handle()) {
    group_ = group;
    bands_.clear();
  }
  return *this;
}

void SourceModels::staff(std::size_t bands) {
  if (bands_.size() == bands) {
    return;
  }
  Vector costs(bands, tuning.source.pixels_a_source);
  for (const Exposure& exposure : scene_.exposures) {
    if (exposure.band < bands) {
      costs[exposure.band] += exposure.observation.used;
    }
  }
  // A field has tiles enough for every rank in each band.
  teams_ = Teams(group_, costs, scene_.has_tied_sources() ? 1 : group_.size());
  bands_.clear();
  for (std::size_t band = 0; band < bands; ++band) {
    bands_.emplace_back(scene_, band, teams_.crew());
  }
}

std::vector<Vector> SourceModels::for_bands(std::size_t count, const BandJob& job) {
  staff(count);
  return teams_.run([&](std::size_t band) { return job(bands_[band], band); });
}

/// The images of bands that are not yet taken up stay as they are.
Domain SourceModels::domain(const FitState& state) const {
  if (scene_.has_tied_sources()) {
    return corrected_domain(scene_, state);
  }
  Domain own = scene_.parameters.searched(state.light_point);
  const std::size_t taken = adaptations_of(scene_, state).size();
  for (std::size_t band = taken; band < scene_.bands.size(); ++band) {
    const std::vector<bool> is_waiting = pointing_axes(scene_, band);
    const std::vector<bool> is_shared = pointing_axes(scene_, 0);
    for (std::size_t axis = 0; axis < is_waiting.size(); ++axis) {
      own.axes[axis].frozen = own.axes[axis].frozen || (is_waiting[axis] && !is_shared[axis]);
    }
  }
  if (state.holds_slopes > 0) {
    own = with_slopes_held(std::move(own), scene_);
  }
  return ClumpAxes(scene_).extended(std::move(own), state.best());
}

Posterior SourceModels::terms_of(const FitState& state) {
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  std::vector<std::shared_ptr<SourceTerm>> terms(adaptations.size());
  for_bands(terms.size(), [&](BandModel& model, std::size_t band) {
    terms[band] = model.term(state, adaptations[band]);
    return Vector();
  });
  return position_terms(scene_, state.position_scale, point_places(scene_, state))
      .add(std::make_shared<BandsTerm>(teams_, std::move(terms)));
}

Target SourceModels::target(const FitState& state) {
  return {domain(state), terms_of(state).cost()};
}

Target SourceModels::marginal_target(const FitState& state, bool for_peak) {
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  const Domain searched = domain(state);
  const std::vector<std::size_t> axes = searched.free_axes();
  const auto of_band = [&](BandModel& model, std::size_t band) {
    return model.term(state, adaptations[band])->occam_gradient(state.best(), axes);
  };
  Vector gradient(axes.size());
  for (const Vector& own : for_bands(adaptations.size(), of_band)) {
    add_scaled(gradient, 1, own);
  }
  const auto determinants = std::make_shared<LinearTerm>(searched, state.best(), gradient,
                                                         tuning.source.most_occam_change);
  Posterior terms = terms_of(state);
  if (for_peak) {
    terms.add(std::make_shared<SlopeVolume>(scene_, searched));
  }
  return {searched, terms.add(determinants).cost()};
}

Estimate SourceModels::marginal_cost(const FitState& state) {
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  const auto of_band = [&](BandModel& model, std::size_t band) {
    return Vector{model.marginal_cost(state, adaptations[band])};
  };
  Estimate of_pixels;
  for (const Vector& cost : for_bands(adaptations.size(), of_band)) {
    of_pixels.value += cost.front();
  }
  of_pixels.error = std::isnan(of_pixels.value) ? of_pixels.value : 0;
  return of_pixels;
}

double SourceModels::peak_cost(const FitState& state) {
  const Domain searched = domain(state);
  Posterior others = position_terms(scene_, state.position_scale, point_places(scene_, state));
  others.add(std::make_shared<SlopeVolume>(scene_, searched));
  return marginal_cost(state).value + others.evaluate(state.best()).value +
         searched.prior_cost(state.best());
}

std::vector<Point> SourceModels::bright_places(const FitState& state) {
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  const auto of_band = [&](BandModel& model, std::size_t band) {
    const std::shared_ptr<SourceTerm> term = model.term(state, adaptations[band]);
    const Vector arcs = term->source_at(state.best()).arcs;
    const Vector& weights = term->pixels().at(state.best()).weights();
    Vector flat;
    for (std::size_t i = 0; i < arcs.size(); ++i) {
      const Point at = scene_.first().placement(term->pixels().cutout().place_of(i));
      flat.insert(flat.end(), {std::pow(arcs[i] * weights[i], 2), at.x, at.y});
    }
    return flat;
  };
  const Vector flat = concatenated(for_bands(adaptations.size(), of_band));
  std::vector<std::pair<double, Point>> pixels;
  double left = 0;
  for (std::size_t k = 0; k < flat.size(); k += 3) {
    pixels.emplace_back(flat[k], Point{flat[k + 1], flat[k + 2]});
    left += 0.9 * flat[k];
  }
  std::ranges::stable_sort(pixels, {}, [](const auto& pixel) { return -pixel.first; });
  std::vector<Point> places;
  for (auto pixel = pixels.begin(); left > 0; left -= pixel++->first) {
    places.push_back(pixel->second);
  }
  return places;
}

Vector SourceModels::adapt(Evaluator& evaluator, const Vector& question, std::size_t bands,
                           const std::function<Adaptation(BandModel&, std::size_t)>& make) {
  return evaluator.remember(question, [&] {
    return concatenated(for_bands(
        bands, [&](BandModel& model, std::size_t band) { return make(model, band).numbers(); }));
  });
}

void SourceModels::measure_noise(Evaluator& evaluator, FitState& state, bool refits_light) {
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  // The search pointed the images by their light alone. From then on the light follows them.
  const std::vector<bool> is_pointing = scene_.parameters.axes_of("image");
  if (state.adaptation.empty()) {
    copy_axes(is_pointing, state.light_point, state.basins.front().point);
  } else {
    copy_axes(is_pointing, state.best(), state.light_point);
  }
  if (has_rigid_light(scene_) ||
      ((refits_light || state.adaptation.empty()) && !scene_.first().lights.empty())) {
    state.light_point = evaluator.remember(state.best(), [&] {
      const auto of_first = [&](BandModel& model, std::size_t band) {
        return band == 0 ? model.weights_and_arcs(state, adaptations[band]) : Vector();
      };
      const Vector beside = for_bands(adaptations.size(), of_first).front();
      return bands_.front().refit_light(group_, state, adaptations.front(), beside);
    });
  }
  domain(state).confine(state.basins.front().point);
  state.adaptation =
      adapt(evaluator, state.best(), adaptations.size(), [&](BandModel& model, std::size_t band) {
        return model.with_noise(state, adaptations[band], state.best());
      });
}

void SourceModels::adapt_splines(Evaluator& evaluator, FitState& state) {
  const Vector start = state.best();
  const std::vector<Adaptation> adaptations = adaptations_of(scene_, state);
  state.basins.front().point.resize(scene_.parameters.free().size());
  state.frame_point = state.anchor = state.best();
  state.adaptation =
      adapt(evaluator, start, adaptations.size(), [&](BandModel& model, std::size_t band) {
        return model.with_splines(state, adaptations[band], start);
      });
}

void SourceModels::outline_sources(Evaluator& evaluator, FitState& state, bool rough) {
  const std::vector<Adaptation> known = adaptations_of(scene_, state);
  state.adaptation =
      adapt(evaluator, state.best(), scene_.bands.size(), [&](BandModel& model, std::size_t band) {
        return model.outlined(
            evaluator, state,
            band < known.size() ? known[band] : blank_adaptation(scene_, state, band), rough);
      });
  state.frame_point = state.anchor = state.best();
}

std::vector<Vector> SourceModels::survey_bands(Evaluator& evaluator, FitState& state) {
  constexpr std::size_t most_clumps = 8;
  const std::size_t axes = state.light_point.size();
  copy_axes(scene_.parameters.axes_of("image"), state.best(), state.light_point);
  Points light_points{state.light_point};
  const auto survey = [&](std::size_t band, Values column) {
    FitState own = state;
    own.light_point = light_points[band];
    own.basins = {{with_new_clumps(Communicator::self(), scene_, own, band)}};
    const Vector discs = scene_.neighbours || (band == 0 && scene_.points)
                             ? Vector()
                             : further_neighbours(scene_, own, band);
    const Vector clumps(own.best().begin() + std::ssize(own.light_point), own.best().end());
    const Vector sizes{static_cast<double>(clumps.size()), static_cast<double>(discs.size())};
    std::ranges::copy(concatenated({sizes, own.light_point, clumps, discs}), column.begin());
  };
  const std::size_t width = 2 + axes + most_clumps * ClumpAxes::each +
                            3 * static_cast<std::size_t>(tuning.search.most_neighbours);
  Pieces columns(evaluator.remember(state.best(), [&] {
    const Communicator& world = evaluator.pool().world();
    while (light_points.size() < scene_.bands.size()) {
      light_points.push_back(pointed_by_light(world, scene_, state, light_points.size()));
    }
    return TaskPool(world, 1).map(scene_.bands.size(), width, survey).values;
  }));
  std::vector<Vector> clumps;
  const std::size_t known_before = state.neighbours.size();
  for (std::size_t band = 0; band < scene_.bands.size(); ++band) {
    Pieces column(columns.take(static_cast<double>(width)));
    const Vector sizes = column.take(2);
    const Vector pointed = column.take(static_cast<double>(axes));
    copy_axes(pointing_axes(scene_, band), pointed, state.light_point);
    copy_axes(pointing_axes(scene_, band), pointed, state.basins.front().point);
    clumps.push_back(column.take(sizes[0]));
    for (const Neighbour& seen : neighbours_of({.neighbours = column.take(sizes[1])})) {
      if (std::ranges::none_of(neighbours_of(state), [&](const Neighbour& known) {
            return length(known.centre - seen.centre) < known.radius;
          })) {
        state.neighbours.insert(state.neighbours.end(),
                                {seen.centre.x, seen.centre.y, seen.radius});
      }
    }
  }
  return state.neighbours.size() == known_before ? clumps : std::vector<Vector>(clumps.size());
}

void SourceModels::renew_sources(Evaluator& evaluator, FitState& state, bool surveys) {
  const std::vector<Adaptation> known = adaptations_of(scene_, state);
  const std::vector<Vector> clumps =
      surveys ? survey_bands(evaluator, state) : std::vector<Vector>(known.size());
  const bool has_splines = known.front().has_splines();
  if (has_splines) {
    state.frame_point = state.anchor = state.best();
  }
  state.adaptation =
      adapt(evaluator, state.best(), scene_.bands.size(), [&](BandModel& model, std::size_t band) {
        const bool is_known = band < known.size();
        const Adaptation old = is_known ? known[band] : blank_adaptation(scene_, state, band);
        return has_splines ? model.renewed(state, old, is_known, clumps[band])
                           : model.with_noise(state, old, state.best());
      });
}

}  // namespace lenstile

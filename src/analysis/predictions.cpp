#include "analysis/predictions.hpp"

#include <bit>

#include "core/pieces.hpp"
#include "core/points.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile {
namespace {

/// In units of the listed images' reach, beyond which the lens is only extrapolated.
constexpr double constrained = 2;

class Predictor {
 public:
  Predictor(const Scene& scene, ConstValues point, double error_scale, const LensDraws& draws,
            std::size_t most_solved)
      : scene_(scene),
        point_(point),
        draws_(draws),
        most_solved_(most_solved),
        tracer_(tracer_at(scene, point)),
        circle_(constrained_circle(scene)),
        sigma_(scene.positions ? error_scale * median_sigma(scene.positions->systems) : 0),
        finder_(tracer_, circle_.first, depth_at(HUGE_VAL), 1.3 * circle_.second,
                tuning.lens_equation.cells) {}

  /// `first` is the place of the first of these in the whole catalogue.
  std::vector<Prediction> operator()(std::span<const CatalogueObject> objects,
                                     std::size_t first) const {
    std::vector<Prediction> all;
    std::vector<std::size_t> lensed;
    Bundle seen;
    for (const auto& [place, redshift] : objects) {
      using enum Prediction::Flag;
      if (std::isnan(redshift)) {
        all.push_back({no_redshift});
      } else if (redshift <= scene_.planes->planes.front().redshift) {
        all.push_back({foreground, place});
      } else {
        lensed.push_back(all.size());
        seen.add(place, depth_at(redshift));
        all.push_back(
            {length(place - circle_.first) > constrained * circle_.second ? outside : none});
      }
    }
    std::vector<SourceImages> sources;
    for (Prediction& best : under_best_lens(seen)) {
      Prediction& own = all[lensed[sources.size()]];
      best.flag = own.flag;
      own = std::move(best);
      sources.push_back({own.images, sigma_});
    }
    const auto sources_under = [&](const LensDraws::Lens& lens, std::size_t draw) {
      Bundle rays;
      for (std::size_t k = 0; k < seen.size(); ++k) {
        const double error = sources[k].images.size() > 1 ? sigma_ : 0;
        rays.add(seen.start(k) + error * draws_.jitter(draw, first + lensed[k]), seen.depths[k]);
      }
      const Traced traced = tracer_at(lens.scene, lens.point).focus(rays);
      std::vector<DrawnSource> drawn;
      for (std::size_t k = 0; k < rays.size(); ++k) {
        drawn.push_back({traced.landings[k], rays.depths[k],
                         LensedImage{rays.start(k), 1 / traced.jacobians[k].determinant()}});
      }
      return drawn;
    };
    for (std::size_t k = 0;
         auto& errors : image_errors(draws_, sources, sources_under, stride(), most_solved_)) {
      all[lensed[k++]].errors = std::move(errors);
    }
    return all;
  }

 private:
  double stride() const { return circle_.second / 15; }
  Depth depth_at(double redshift) const {
    return {.scale = scene_.planes->weight(scene_.planes->main, redshift), .redshift = redshift};
  }

  std::vector<Prediction> under_best_lens(const Bundle& seen) const {
    const Traced traced = tracer_.focus(seen);
    Bundle sources;
    for (std::size_t k = 0; k < seen.size(); ++k) {
      sources.add(traced.landings[k], seen.depths[k]);
    }
    std::vector<Prediction> all;
    Bundle timed;
    std::vector<Point> timed_sources;
    for (const std::vector<LensedImage>& found : finder_.images_of(sources)) {
      const std::size_t k = all.size();
      Prediction& made = all.emplace_back(
          Prediction{.source = traced.landings[k],
                     .images = {{seen.start(k), 1 / traced.jacobians[k].determinant()}}});
      std::ranges::copy_if(found, std::back_inserter(made.images), [&](const LensedImage& image) {
        return length(image.position - seen.start(k)) > 1e-3 * stride();
      });
      for (const LensedImage& image : made.images) {
        timed.add(image.position, seen.depths[k]);
        timed_sources.push_back(made.source);
      }
    }
    const Vector times = tracer_.arrival_times(timed, timed_sources);
    for (std::size_t first = 0; Prediction & made : all) {
      for (std::size_t i = 0; i < made.images.size(); ++i) {
        made.delays.push_back(delay_factor(scene_, point_) * (times[first + i] - times[first]));
      }
      first += made.images.size();
    }
    return all;
  }

  const Scene& scene_;
  ConstValues point_;
  const LensDraws& draws_;
  std::size_t most_solved_;
  Tracer tracer_;
  std::pair<Point, double> circle_;
  double sigma_;
  ImageFinder finder_;
};

/// For the way between ranks, of lists whose items are all numbers.
template <class Item>
using Numbers = std::array<double, sizeof(Item) / sizeof(double)>;

template <class Item>
void pack(const std::vector<Item>& items, Vector& flat) {
  flat.push_back(static_cast<double>(items.size()));
  for (const Item& item : items) {
    std::ranges::copy(std::bit_cast<Numbers<Item>>(item), std::back_inserter(flat));
  }
}

template <class Item>
void unpack(Pieces& flat, std::vector<Item>& items) {
  items.resize(static_cast<std::size_t>(flat.take(1).front()));
  for (Item& item : items) {
    Numbers<Item> numbers{};
    std::ranges::copy(flat.take(numbers.size()), numbers.begin());
    item = std::bit_cast<Item>(numbers);
  }
}

}  // namespace

std::vector<Prediction> predict(const Communicator& comm, const Scene& scene, ConstValues point,
                                double error_scale, const LensDraws& draws,
                                std::span<const CatalogueObject> objects) {
  // Each batch makes the draws again, and holds all that they give. In a longer catalogue the other
  // images are solved under only as many as their delays.
  constexpr std::size_t batch = 2500;
  const Predictor predictor(scene, point, error_scale, draws,
                            objects.size() > batch
                                ? static_cast<std::size_t>(tuning.missing_mass.delay_draws)
                                : draws.size());
  Vector flat;
  comm.agree([&] {
    const std::size_t end = objects.size() * (comm.rank() + 1) / comm.size();
    for (std::size_t first = objects.size() * comm.rank() / comm.size(); first < end;
         first += batch) {
      for (const Prediction& made :
           predictor(objects.subspan(first, std::min(batch, end - first)), first)) {
        flat.insert(flat.end(), {static_cast<double>(made.flag), made.source.x, made.source.y});
        pack(made.images, flat);
        pack(made.delays, flat);
        pack(made.errors, flat);
      }
    }
  });
  std::vector<Prediction> all;
  for (Pieces pieces(comm.concatenate(flat)); comm.is_root() && !pieces.is_spent();) {
    const Vector head = pieces.take(3);
    Prediction& made = all.emplace_back(
        Prediction{static_cast<Prediction::Flag>(static_cast<int>(head[0])), {head[1], head[2]}});
    unpack(pieces, made.images);
    unpack(pieces, made.delays);
    unpack(pieces, made.errors);
  }
  return all;
}

}  // namespace lenstile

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
  Predictor(const Scene& scene, ConstValues point, double error_scale, const LensDraws& draws)
      : scene_(scene),
        point_(point),
        draws_(draws),
        tracer_(tracer_at(scene, point)),
        circle_(constrained_circle(scene)),
        sigma_(scene.positions ? error_scale * median_sigma(scene.positions->systems) : 0),
        finder_(tracer_, circle_.first, depth_at(HUGE_VAL), 1.3 * circle_.second,
                tuning.lens_equation.cells / 2) {}

  /// `first` is the place of the first of these in the whole catalogue.
  std::vector<Prediction> operator()(std::span<const CatalogueObject> objects,
                                     std::size_t first) const {
    std::vector<Prediction> all;
    std::vector<std::size_t> lensed;
    std::vector<SourceImages> sources;
    Bundle seen;
    for (const CatalogueObject& object : objects) {
      if (const Prediction& best = all.emplace_back(under_best_lens(object));
          !best.images.empty()) {
        lensed.push_back(all.size() - 1);
        sources.push_back({best.images, sigma_});
        seen.add(object.place, depth_at(object.redshift));
      }
    }
    const auto sources_under = [&](const LensDraws::Lens& lens, std::size_t draw) {
      Bundle rays;
      for (std::size_t k = 0; k < seen.size(); ++k) {
        const double error = sources[k].images.size() > 1 ? sigma_ : 0;
        rays.add(seen.start(k) + error * draws_.jitter(draw, first + lensed[k]), seen.depths[k]);
      }
      std::vector<DrawnSource> drawn;
      for (const Point landing : tracer_at(lens.scene, lens.point).land(rays)) {
        drawn.push_back({landing, rays.depths[drawn.size()]});
      }
      return drawn;
    };
    for (std::size_t k = 0; auto& errors : image_errors(draws_, sources, sources_under, stride())) {
      all[lensed[k++]].errors = std::move(errors);
    }
    return all;
  }

 private:
  double stride() const { return circle_.second / 15; }
  Depth depth_at(double redshift) const {
    return {.scale = scene_.planes->weight(scene_.planes->main, redshift), .redshift = redshift};
  }

  Prediction under_best_lens(const CatalogueObject& object) const {
    using enum Prediction::Flag;
    if (std::isnan(object.redshift)) {
      return {no_redshift};
    }
    if (object.redshift <= scene_.planes->planes.front().redshift) {
      return {foreground, object.place};
    }
    const Depth depth = depth_at(object.redshift);
    Bundle ray;
    ray.add(object.place, depth);
    const Traced traced = tracer_.focus(ray);
    Prediction made{
        length(object.place - circle_.first) > constrained * circle_.second ? outside : none,
        traced.landings.front(),
        {{object.place, 1 / traced.jacobians.front().determinant()}},
        {0}};
    std::vector<Point> places{object.place};
    for (const LensedImage& image : finder_.images_of(made.source, depth)) {
      if (length(image.position - object.place) > 1e-3 * stride()) {
        made.images.push_back(image);
        places.push_back(image.position);
      }
    }
    if (places.size() > 1) {
      made.delays = lensed_point(scene_, point_, tracer_, depth, made.source, places).delays;
    }
    return made;
  }

  const Scene& scene_;
  ConstValues point_;
  const LensDraws& draws_;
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
  // Each batch makes the draws again, and holds all that they give.
  constexpr std::size_t batch = 2500;
  const Predictor predictor(scene, point, error_scale, draws);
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

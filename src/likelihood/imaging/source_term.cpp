#include "likelihood/imaging/source_term.hpp"

namespace lenstile {

/// The fit counts correlated pixels for less. Their correlation is measured anew in each fit, so it
/// is taken out again, to first order: the result is a variational bound.
double SourceTerm::marginal_cost(ConstValues point) {
  const FittedSource source = source_at(point);
  const Vector light = pixels_->light_beside(point, source.arcs);
  const Foreground& foreground = pixels_->at(point);
  const double correlation = pixels_->noise().correlation;
  double cost = 0;
  for (std::size_t i = 0; i < light.size(); ++i) {
    if (const double weight = foreground.weights()[i]; weight > 0) {
      const double miss = weight * (pixels_->cutout().data()[i] - source.arcs[i] - light[i]);
      cost += (correlation - 1) * miss * miss +
              std::log(2 * std::numbers::pi / (correlation * weight * weight));
    }
  }
  cost = pixels_->cutout().comm().sum(cost);
  return cost + evaluate(point).value + source.occam + foreground.occam() +
         (correlation - 1) * (source.unknowns + foreground.unknowns());
}

}  // namespace lenstile

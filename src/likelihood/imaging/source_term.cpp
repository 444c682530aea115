#include "likelihood/imaging/source_term.hpp"

namespace lenstile {

double SourceTerm::marginal_cost(ConstValues point) {
  const FittedSource source = source_at(point);
  const double of_pixels = pixels_->normalisation(point, source.arcs, source.unknowns);
  return of_pixels + evaluate(point).value + source.occam;
}

}  // namespace lenstile

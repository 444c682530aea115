#pragma once

#include <list>
#include <map>

#include "light/log_prior.hpp"
#include "likelihood/imaging/clump_axes.hpp"
#include "likelihood/imaging/source_term.hpp"

namespace lenstile {

/// The χ² of a source of a few Sérsic clumps, whose amplitudes are solved together with the light
/// and cannot be negative. Such a source cannot copy the image, as a free one does under a lens
/// that is too weak.
class ClumpTerm : public SourceTerm {
 public:
  struct Fit : SmoothSource {
    /// In the data's units: on the rays, and on the pixels.
    Vector sky;
    Vector arcs;
    /// Each clump's arcs as the foreground sees them, and what they leave.
    Matrix seen;
    Vector residual;
  };

  explicit ClumpTerm(std::shared_ptr<BandPixels> pixels)
      : SourceTerm(std::move(pixels)), axes_(this->pixels().scene()) {}

  Fit fit(ConstValues point) const;
  void expect(const Points& points) override;
  Score evaluate(ConstValues point) override;
  Quadratic linearise(TaskPool& pool, const Domain& domain, ConstValues point) override;
  FittedSource source_at(ConstValues point) override;

 private:
  /// Each clump at unit amplitude: on the rays, and on the pixels.
  struct Drawn {
    std::vector<Clump> clumps;
    Matrix sharp;
    Matrix blurred;
  };
  struct Tried {
    Vector point;
    std::size_t foregrounds;
    Fit fit;
  };

  Bundle sites(ConstValues point) const;
  std::vector<Drawn> draw(const Points& points) const;
  Fit fit(ConstValues point, Drawn drawn) const;
  Fit recall_or_fit(ConstValues point);
  /// The change of the sky on some rays along each free axis: the lens's first, and then each
  /// clump's.
  Matrix sky_changes(const std::vector<std::size_t>& axes, ConstValues point,
                     const SmoothSource& source, const Bundle& rays) const;

  ClumpAxes axes_;
  std::map<Vector, Drawn> expected_;
  /// A descent linearises at one of the last two points that it tried.
  std::list<Tried> latest_;
};

}  // namespace lenstile

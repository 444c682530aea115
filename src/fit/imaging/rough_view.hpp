#pragma once

#include "core/tuning.hpp"
#include "fit/stage.hpp"
#include "likelihood/imaging/clump_term.hpp"
#include "likelihood/imaging/peaks.hpp"

namespace lenstile {

std::vector<Neighbour> neighbours_of(const FitState& state);

/// The binned pixels on which a lens is found, under a source of clumps. It works on one rank.
class RoughView {
 public:
  /// Many images are kept apart only while they are being pointed.
  enum class Images { stacked, apart };
  /// With `samples`² rays a pixel. The scene must outlive it. Making it is collective.
  RoughView(const Communicator& comm, const Scene& scene, const FitState& state, int samples,
            std::size_t band = 0, Images images = Images::stacked);
  /// For comparing lenses whose sources are still crude. Bright peaks all look alike in it.
  static RoughView lenient(const Communicator& comm, const Scene& scene, const FitState& state,
                           int samples);

  const Scene& scene() const { return pixels_->scene(); }
  const Cutout& cutout() const { return pixels_->cutout(); }
  BandPixels& pixels() const { return *pixels_; }
  const Foreground& foreground() const { return pixels_->at(light_point_); }
  /// The lens's axes, with priors that keep the mass near the light, and the point's clumps.
  Domain domain(ConstValues point) const { return axes_.extended(guided_, point); }
  std::size_t clumps_in(ConstValues point) const { return axes_.count(point); }
  Vector with_clump(Vector point, Point site) const;

  /// Widens σ by the correlation of what a point's clumps leave. An image that was resampled to
  /// finer pixels has lumps of noise that look like faint galaxies.
  void allow_for_correlation(ConstValues point);
  /// From now on only clumps move.
  void hold_lens(ConstValues point);
  /// With the likeliest lens, by its priors, that makes two places images of one source.
  Vector joining(Vector point, Point first, Point second) const;
  Point site_of(ConstValues point, std::size_t clump) const { return axes_.site(point, clump); }

  /// Those that may be an arc, highest first. There is always one.
  std::vector<Peak> peaks_in(ConstValues residual) const;
  ClumpTerm::Fit fit(ConstValues point) const { return term_->fit(point); }
  /// With a `weight` below one on the pixels, the priors hold the lens more firmly.
  Candidate descend_from(Vector start, double weight = 1) const;
  /// Whether a place is so far out that its light need have no bright counter-image.
  bool is_beyond_ring(ConstValues point, Point place,
                      double reach = tuning.search.ring_reach) const;
  /// χ², but with a gain over no source only as far as the other images bear the brightest one out.
  /// So a neighbour, which any lens can make a single image of, scores nothing.
  double lensing_cost(ConstValues point) const;
  /// The (S/N)² of the arcs of the parity that has less. It is zero unless the lens makes several
  /// images of its source.
  double counter_power(ConstValues point, const ClumpTerm::Fit& fit) const;
  /// The fall in χ² from one residual to another, on the pixels that are far from a site.
  double far_gain(Point site, ConstValues before, ConstValues after) const;
  /// Whether two lenses send the rays of the arcs to much the same places.
  bool are_twins(ConstValues a, ConstValues b) const;
  bool share_site(ConstValues a, ConstValues b) const;

 private:
  Vector light_point_;
  Point centre_;
  ClumpAxes axes_;
  std::shared_ptr<BandPixels> pixels_;
  std::shared_ptr<ClumpTerm> term_;
  Posterior positions_;
  Domain guided_;
};

}  // namespace lenstile

#pragma once

#include "lenstile/solve/system.hpp"
#include "likelihood/grid/envelope.hpp"
#include "likelihood/grid/grid_term.hpp"
#include "likelihood/grid/ray_tracer.hpp"
#include "likelihood/grid/source_grid.hpp"

namespace lenstile {

/// The data and PSFs of a scene at one resolution.
struct Resolution {
  Observation observation;
  PsfField psf;
  BlurOptions blur;
  int supersample = 1;
  /// How many of the scene's pixels lie along a side of one of these.
  int binning = 1;

  /// Its PSF lacks as much of the pixel's width as the mean of a pixel's rays has.
  static Resolution full(const Scene& scene);
  /// Binned, with short PSFs on few tiles: quick, and good enough to find a basin.
  static Resolution rough(const Scene& scene, int binning);
};

/// What a star shows after the scene's rays are averaged and blurred.
PsfField psf_as_seen(const Exposure& exposure, int supersample);

struct SourcePrior {
  Regularisation regularisation = Regularisation::none;
  /// The steepness of the envelope; zero for none.
  double envelope = 0;
};

/// A scene's operators on a group of ranks, made once and given one lens after another. Vectors
/// over the data hold this rank's used pixels, divided by σ. All calls but the accessors are
/// collective.
class ForwardModel {
 public:
  ForwardModel(Communicator comm, const Scene& scene, Resolution resolution);

  const Communicator& comm() const { return comm_; }
  const Scene& scene() const { return scene_; }
  const Resolution& resolution() const { return resolution_; }
  Imaging& imaging() { return *imaging_; }
  /// From the unknowns to the data: the imaging, with the prior's envelope if it has one.
  LinearOperator& forward();
  const Vector& data() const { return data_; }
  const Vector& weights() const { return weights_; }
  const Projection& projection() const { return *projection_; }
  const std::vector<GridRule>& rules() const { return rules_; }
  const std::vector<Grid>& grids() const { return grids_; }

  /// Takes lens light, as fitted by the full-resolution `fine`, out of the data before binning.
  void subtract_light(const ForwardModel& fine, ConstValues light);
  /// Projects out the lens light. A `rigid` one has no dipoles or quadrupoles.
  void shape_light(ConstValues point, bool rigid = false);
  Vector light(ConstValues point, ConstValues amplitudes);
  /// The light's best amplitudes, given the sources.
  Vector amplitudes_beside(ConstValues sources);

  /// Finds the arcs in the data less this light. Grids that are not fully given need them.
  void find_arcs(ConstValues light);
  double bright_pixels() const;
  std::vector<GridRule> choose_rules(ConstValues point, std::span<const GridRequest> requests);
  void set_rules(std::vector<GridRule> rules);
  /// An envelope takes effect at the next `set_lens`.
  void set_prior(SourcePrior prior);

  /// Traces the lens, and places the grids. With `round`, a grid that is wholly ours to choose lies
  /// on a stretched source plane (see make_round), which suits comparing lenses but not showing a
  /// source.
  void set_lens(ConstValues point, bool round = false);
  /// Those of the last lens traced. They are valid until the next call.
  Landings landings(std::size_t source, bool lensed = true);
  /// Where `set_lens` would put a source's grid for these landings, of which only the bright
  /// pixels' count. It appends any envelope, and sets `stretched` if there is a stretch.
  struct Layout {
    Grid grid;
    std::optional<Affine> stretch;
  };
  Layout lay_out(std::size_t source, const Landings& plain, bool round, Rays& stretched,
                 Vector& envelope) const;
  /// Whether a source may light one of this rank's pixels.
  bool may_light(std::size_t source, std::size_t pixel) const {
    return regions_[source].empty() || regions_[source][pixel];
  }
  /// How far apart the arcs' rays land: the geometric mean of the sources' spreads.
  double spread(ConstValues point, bool lensed = true);
  Problem problem();
  /// The sources that the last lens carries beyond their grids.
  std::vector<std::size_t> cut_sources();

  /// A vector over the data as an image, with or without its division by σ.
  Patch patch(ConstValues values) const;
  Patch unweighted_patch(ConstValues values) const;
  double correlation_of(ConstValues residual) const;
  std::vector<Patch> source_patches(ConstValues sources) const;
  /// This rank's part of the true sources, if all are known.
  std::optional<Vector> true_sources() const;

 private:
  Rect owned_part(Size source) const;
  Matrix light_columns(ConstValues point, bool rigid) const;

  Communicator comm_;
  const Scene& scene_;
  Resolution resolution_;
  Rect owned_;
  Rect output_;
  Vector data_;
  Vector weights_;
  std::vector<std::uint32_t> data_ids_;
  std::vector<std::uint32_t> unknown_ids_;
  std::unique_ptr<Imaging> imaging_;
  std::optional<RayTracer> tracer_;
  std::optional<Projection> projection_;
  std::optional<std::pair<std::vector<Arguments>, bool>> light_shape_;
  SourcePrior prior_;
  std::optional<Enveloped> enveloped_;
  std::optional<Regulariser> regulariser_;
  /// For each source. An empty region is the whole image.
  std::vector<std::vector<bool>> regions_;
  std::vector<Arcs> arcs_;
  std::vector<GridRule> rules_;
  std::vector<Grid> grids_;
  Rays adjusted_;
};

}  // namespace lenstile

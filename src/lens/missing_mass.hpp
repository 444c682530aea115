#pragma once

#include <array>
#include <memory>

#include "lens/multipoles.hpp"
#include "lenstile/core/dense.hpp"

/// The mass that a smooth model lacks. Its potential is linear in its weights:
///
///     ψ(θ) = Σ_members δ ψ_member(θ) + Σ_octaves Σ_nodes w B(θ) + Σ_multipoles a ψ_multipole(θ).
///
/// B is a quintic spline on a square lattice, whose spacing doubles with each octave. Independent
/// Gaussian weights then make a Gaussian random field. A cluster has members, and a galaxy has
/// multipoles.
namespace lenstile {

/// One component of the deflection at one place.
struct Probe {
  Point at;
  bool is_along_y;
};
std::vector<Probe> probes_at(std::span<const Point> places);

class MissingMassBasis {
 public:
  static constexpr std::size_t octaves = 7;
  /// The parts are the octaves, finest first, the members that follow their scaling relation, and
  /// those that were measured. Each has a size: an rms deflection in arcseconds, the scatter of the
  /// masses, and a factor on the measured errors.
  using Sizes = std::array<double, octaves + 2>;

  /// The images lie within `reach` of the centre. The field ends at a few times that. It has only
  /// the finest `levels` of the octaves.
  MissingMassBasis(Point centre, double reach, std::vector<ScaledGalaxy> galaxies,
                   std::size_t levels = octaves, std::optional<GalaxyShape> shape = {});

  /// Makes the field's size go as a power of a lens's convergence, smoothed over each octave.
  void follow(const Deflector& lens, double power);

  Vector numbers() const;
  static MissingMassBasis of(ConstValues numbers);

  Point centre() const { return centre_; }
  double reach() const { return reach_; }
  const std::vector<ScaledGalaxy>& galaxies() const { return galaxies_; }
  const std::optional<GalaxyShape>& shape() const { return shape_; }
  std::size_t levels() const { return lattices_.size(); }
  double spacing(std::size_t octave) const { return reach_ * (1 << octave) / 32; }
  /// The number of weights. The members' come first, and the multipoles' last.
  std::size_t size() const { return size_; }
  /// The standard deviation of each weight.
  Vector widths(const Sizes& sizes) const;
  Matrix covariance(std::span<const Probe> probes, const Sizes& sizes) const;

  /// It has no parameters.
  MassModel model(Vector weights) const;

  /// A weight's share in each probe. Most are zero.
  struct Shares;
  Shares shares(std::span<const Probe> probes) const;

 private:
  struct Lattice {
    double spacing;
    /// Nodes on each side of the centre.
    int half;
    std::size_t first;
  };
  /// Calls `visit` with each lattice's 6×6 splines that reach a place.
  template <class Visit>
  void for_stencils(double x, double y, const Visit& visit) const;

  Point centre_;
  double reach_;
  std::vector<ScaledGalaxy> galaxies_;
  std::optional<GalaxyShape> shape_;
  /// Each alone, at unit amplitude.
  std::vector<Multipoles> multipoles_;
  std::vector<Lattice> lattices_;
  std::size_t size_;
  /// A factor on the width of each node's weight, or empty for one.
  Vector relief_;
};

/// Of all the ways in which the mass may vary, the few that some probes can feel. Each has a
/// standard normal amplitude. What is left is independent of them, and moves no probe.
class MissingMassModes {
 public:
  MissingMassModes(MissingMassBasis basis, const MissingMassBasis::Sizes& sizes,
                   std::vector<Probe> probes);

  /// Takes the probe that is least known from those before it, until all are known to `precision`.
  static std::vector<Probe> sufficient(const MissingMassBasis& basis,
                                       const MissingMassBasis::Sizes& sizes,
                                       std::span<const Probe> offered, double precision,
                                       std::size_t most);

  const MissingMassBasis& basis() const;
  std::size_t size() const;
  /// The likeliest weights that have these amplitudes.
  Vector weights(ConstValues amplitudes) const;
  /// A draw among all that have them, from a standard normal number for each weight.
  Vector weights(ConstValues amplitudes, Vector normals) const;
  /// Those that bend the probes' rays as another lens does.
  Vector amplitudes_of(const Deflector& lens) const;
  /// Its parameters are the amplitudes. If it `has_slope`, one more is that of a power law, and the
  /// mass goes as that less one.
  MassModel model(bool has_slope = false) const;

 private:
  struct Held;
  std::shared_ptr<Held> held_;
};

}  // namespace lenstile

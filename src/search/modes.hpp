#pragma once

#include "lenstile/search/sampler.hpp"

/// A rough picture of a posterior, from which a sampler draws its proposals.
namespace lenstile {

/// The free axes of a domain, as a box. A periodic one spans one turn about an optimum.
class SampleBox {
 public:
  SampleBox(const Domain& domain, Vector optimum);

  const Domain& domain() const { return *domain_; }
  std::size_t size() const { return axes_.size(); }
  double low(std::size_t k) const { return low_[k]; }
  double high(std::size_t k) const { return high_[k]; }
  bool contains(ConstValues place) const;

  /// Between a point of the whole cube and its place in the box.
  Vector place_of(ConstValues point) const;
  Vector point_at(ConstValues place) const;
  /// That point, wrapped into the cube for a cost.
  Vector confined(ConstValues place) const;
  Matrix part_of(const Matrix& covariance) const;

 private:
  const Domain* domain_;
  Vector optimum_;
  std::vector<std::size_t> axes_;
  Vector low_;
  Vector high_;
};

/// The random draws of one chain's step, one after another.
class RandomStream {
 public:
  RandomStream(Random random, std::uint64_t chain, std::uint64_t step)
      : random_(random), chain_(chain), step_(step) {}

  double uniform() { return random_.uniform(chain_, step_, ++drawn_); }
  Vector normals(std::size_t count);

 private:
  Random random_;
  std::uint64_t chain_;
  std::uint64_t step_;
  std::uint64_t drawn_ = 0;
};

/// A Student-t, whose tails are heavier than a posterior's.
struct Mode {
  Vector centre;
  /// Of its covariance.
  Cholesky factor;
  double weight = 1;

  /// Between an offset from the centre and one in σ.
  Vector whitened(ConstValues place) const;
  Vector moved(Vector place, double length, ConstValues white) const;
  Vector draw(RandomStream& stream) const;
  double log_density(ConstValues place) const;
};

class Modes {
 public:
  /// The first must have a covariance. Any other is left out if it has none, or lies within one
  /// that came before.
  Modes(const SampleBox& box, std::span<const Optimum> optima);

  std::size_t size() const { return modes_.size(); }
  const Mode& operator[](std::size_t k) const { return modes_[k]; }

  Vector draw(RandomStream& stream) const;
  double log_density(ConstValues place) const;
  /// The part of that density that is from each mode.
  Vector shares_at(ConstValues place) const;

  /// Moves each mode towards the samples that are nearest to it, as far as their number warrants.
  Modes refitted(const Points& places) const;
  Modes changed(const std::function<Mode(const Mode&)>& change) const;

 private:
  Modes() = default;
  void add_if_distinct(Mode mode);
  /// No mode's weight is so low that it is never tried.
  void balance();

  std::vector<Mode> modes_;
};

/// An index, with chances that sum to one.
std::size_t pick(ConstValues chances, RandomStream& stream);

/// The places of the chains' steps from `first` to `last`, evenly thinned if they are many.
Points places_in(const SampleBox& box, const std::vector<Chain>& chains, std::size_t first,
                 std::size_t last);

}  // namespace lenstile

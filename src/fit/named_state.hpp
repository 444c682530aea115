#pragma once

#include "fit/stage.hpp"

/// A FitState apart from the config that made it: listed, hashed and reordered by parameter name.
namespace lenstile {

/// What the first entries of a point mean. Any that follow keep their places.
using Axes = std::vector<FreeParameter>;

/// `axes.size()` if the name is not there.
std::size_t place_of(const Axes& axes, const std::string& name);
/// Whether they have the same names and ranges, in any order.
bool same_axes(const Axes& a, const Axes& b);

/// Takes points from one order of the same axes to another.
class Reordering {
 public:
  Reordering(const Axes& from, const Axes& to);

  Vector operator()(const Vector& point) const;
  std::vector<Candidate> operator()(std::vector<Candidate> candidates) const;
  Domain operator()(const Domain& domain) const;
  FitState operator()(FitState state) const;

 private:
  std::size_t origin(std::size_t i) const { return i < origins_.size() ? origins_[i] : i; }

  std::vector<std::size_t> origins_;
};

std::string hash_of(std::string_view bytes);
/// The same in any order of the axes.
std::string hash_of(const FitState& state, const Axes& axes);

/// The numbers of a state, by name.
using Fields = std::map<std::string, Vector>;

Fields fields_of(const FitState& state);
FitState state_of(const Fields& fields, Warnings warnings);

}  // namespace lenstile

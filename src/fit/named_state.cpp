#include "fit/named_state.hpp"

#include <boost/crc.hpp>

#include "core/require.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {
namespace {

/// The one list of a state's numbers. The binding stops compiling when FitState gains a field; name
/// it here, and in Reordering if it lies along the axes. Older checkpoints leave it at its default.
template <class State, class Visit>
void visit_fields(State& state, const Visit& visit) {
  auto& [basins, light_point, anchor, covariance, position_scale, lambda, envelope, error_scale,
         grids, sites, neighbours, frame_point, adaptation, mask_radius, finding_band, holds_slopes,
         missing_mass, gradient, scan, figures, warnings] = state;
  visit("basins", basins);
  visit("light_point", light_point);
  visit("anchor", anchor);
  visit("covariance", covariance);
  visit("position_scale", position_scale);
  visit("lambda", lambda);
  visit("envelope", envelope);
  visit("error_scale", error_scale);
  visit("grids", grids);
  visit("sites", sites);
  visit("neighbours", neighbours);
  visit("frame_point", frame_point);
  visit("adaptation", adaptation);
  visit("mask_radius", mask_radius);
  visit("finding_band", finding_band);
  visit("holds_slopes", holds_slopes);
  visit("missing_mass", missing_mass);
  visit("gradient", gradient);
  visit("scan", scan);
  visit("figures", figures);
}

struct FieldWriter {
  Fields& fields;

  void operator()(const std::string& name, const Vector& values) const { fields[name] = values; }
  void operator()(const std::string& name, double value) const { fields[name] = {value}; }
  void operator()(const std::string& name, const Matrix& square) const {
    fields[name] = square.values;
  }
  void operator()(const std::string& name, const Grid& grid) const {
    fields[name] = {static_cast<double>(grid.size.nx), static_cast<double>(grid.size.ny),
                    grid.pixel_scale, grid.centre.x, grid.centre.y};
  }
  void operator()(const std::string& name, const std::vector<Candidate>& candidates) const {
    for (std::size_t i = 0; i < candidates.size(); ++i) {
      fields[text(name, '/', i)] = candidates[i].point;
      fields[name + "/values"].push_back(candidates[i].value);
    }
  }
  template <class Value>
  void operator()(const std::string& name, const std::map<std::string, Value>& entries) const {
    for (const auto& [key, value] : entries) {
      (*this)(text(name, '/', key), value);
    }
  }
};

struct FieldReader {
  const Fields& fields;

  void operator()(const std::string& name, Vector& values) const {
    values = fields.contains(name) ? fields.at(name) : values;
  }
  void operator()(const std::string& name, double& value) const {
    value = fields.contains(name) ? fields.at(name).at(0) : value;
  }
  void operator()(const std::string& name, Matrix& square) const {
    (*this)(name, square.values);
    square.rows = square.columns = static_cast<std::size_t>(std::sqrt(square.values.size()));
  }
  void operator()(const std::string& name, Grid& grid) const {
    const Vector& numbers = fields.at(name);
    grid = {{static_cast<int>(numbers.at(0)), static_cast<int>(numbers.at(1))},
            numbers.at(2),
            {numbers.at(3), numbers.at(4)}};
  }
  void operator()(const std::string& name, std::vector<Candidate>& candidates) const {
    Vector values;
    (*this)(name + "/values", values);
    for (const double value : values) {
      candidates.push_back({fields.at(text(name, '/', candidates.size())), value});
    }
  }
  template <class Value>
  void operator()(const std::string& name, std::map<std::string, Value>& entries) const {
    for (const auto& field : fields) {
      if (field.first.starts_with(name + '/')) {
        (*this)(field.first, entries[field.first.substr(name.size() + 1)]);
      }
    }
  }
};

Axes sorted_by_name(Axes axes) {
  std::ranges::sort(axes, {}, &FreeParameter::name);
  return axes;
}

std::string names_and_ranges(const Axes& axes) {
  std::string lines;
  for (const FreeParameter& axis : sorted_by_name(axes)) {
    lines += text(axis.name, ' ', exact(axis.low), ' ', exact(axis.high),
                  axis.logarithmic ? " log\n" : "\n");
  }
  return lines;
}

}  // namespace

Fields fields_of(const FitState& state) {
  Fields fields;
  visit_fields(state, FieldWriter{fields});
  return fields;
}

FitState state_of(const Fields& fields, Warnings warnings) {
  FitState state{.warnings = std::move(warnings)};
  visit_fields(state, FieldReader{fields});
  return state;
}

std::size_t place_of(const Axes& axes, const std::string& name) {
  return std::ranges::find(axes, name, &FreeParameter::name) - axes.begin();
}

bool same_axes(const Axes& a, const Axes& b) { return names_and_ranges(a) == names_and_ranges(b); }

Reordering::Reordering(const Axes& from, const Axes& to) {
  require(same_axes(from, to), "the same axes in two orders");
  for (const FreeParameter& axis : to) {
    origins_.push_back(place_of(from, axis.name));
  }
}

Vector Reordering::operator()(const Vector& point) const {
  Vector moved(point.size());
  for (std::size_t i = 0; i < point.size(); ++i) {
    moved[i] = point.at(origin(i));
  }
  return moved;
}

std::vector<Candidate> Reordering::operator()(std::vector<Candidate> candidates) const {
  for (Candidate& candidate : candidates) {
    candidate.point = (*this)(candidate.point);
  }
  return candidates;
}

Domain Reordering::operator()(const Domain& domain) const {
  Domain moved = domain;
  for (std::size_t i = 0; i < domain.size(); ++i) {
    moved.axes[i] = domain.axes.at(origin(i));
  }
  for (EllipseAxes& ellipse : moved.ellipses) {
    ellipse.ratio = std::ranges::find(origins_, ellipse.ratio) - origins_.begin();
    ellipse.angle = std::ranges::find(origins_, ellipse.angle) - origins_.begin();
  }
  return moved;
}

FitState Reordering::operator()(FitState state) const {
  state.basins = (*this)(std::move(state.basins));
  state.light_point = (*this)(state.light_point);
  state.gradient = (*this)(state.gradient);
  state.anchor = (*this)(state.anchor);
  state.frame_point = (*this)(state.frame_point);
  const Matrix before = state.covariance;
  for (std::size_t j = 0; j < before.columns; ++j) {
    for (std::size_t i = 0; i < before.rows; ++i) {
      state.covariance(i, j) = before(origin(i), origin(j));
    }
  }
  return state;
}

std::string hash_of(std::string_view bytes) {
  // The polynomial of ECMA-182.
  boost::crc_optimal<64, 0x42F0E1EBA9EA3693, ~std::uint64_t{0}> crc;
  crc.process_bytes(bytes.data(), bytes.size());
  return text(std::hex, crc.checksum());
}

std::string hash_of(const FitState& state, const Axes& axes) {
  std::string lines = names_and_ranges(axes) + joined(state.warnings, "\n");
  // Defaults are left out, so that a field added later changes no stored hash.
  const Fields defaults = fields_of({});
  for (const auto& [name, values] : fields_of(Reordering(axes, sorted_by_name(axes))(state))) {
    if (!defaults.contains(name) || defaults.at(name) != values) {
      lines += '\n' + name;
      for (const double value : values) {
        lines += ' ' + exact(value);
      }
    }
  }
  return hash_of(lines);
}

}  // namespace lenstile

#include "lenstile/model/parameters.hpp"

#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

/// A normal prior is cut at this many standard deviations.
constexpr double normal_reach = 6;

void check_range(const std::string& name, const ParameterSpec& spec, double value) {
  if (value < spec.lowest) {
    refuse(name, ": ", value, " is below the lowest allowed value, ", spec.lowest);
  }
  if (value > spec.highest) {
    refuse(name, ": ", value, " is above the highest allowed value, ", spec.highest);
  }
}

/// An odd number, so that the median does not lie on a kink.
constexpr int quantile_steps = 23;

/// The step that holds a place on the axis, and how far along that it lies.
std::pair<std::size_t, double> step_at(double unit) {
  const double step = std::clamp(std::floor(unit * quantile_steps), 0.0, quantile_steps - 1.0);
  return {static_cast<std::size_t>(step), unit * quantile_steps - step};
}

}  // namespace

Vector quantiles_of(Vector samples) {
  constexpr double fewest_beyond = 5;
  std::ranges::sort(samples);
  const auto count = static_cast<double>(samples.size());
  const auto share_at = [](int step) {
    return std::erfc(normal_reach * (1 - 2.0 * step / quantile_steps) / std::numbers::sqrt2) / 2;
  };
  int first = 0;
  while (share_at(first) * count < fewest_beyond && first < quantile_steps / 2) {
    ++first;
  }
  const int last = quantile_steps - first;
  Vector values(quantile_steps + 1);
  for (int step = first; step <= last; ++step) {
    values[step] = samples[static_cast<std::size_t>(share_at(step) * count)];
  }
  for (int step = first; step-- > 0;) {
    values[step] = 2 * values[step + 1] - values[step + 2];
    values[quantile_steps - step] =
        2 * values[quantile_steps - step - 1] - values[quantile_steps - step - 2];
  }
  return values;
}

double FreeParameter::value(double unit) const {
  if (!quantiles.empty()) {
    const auto [step, along] = step_at(unit);
    return std::lerp(quantiles[step], quantiles[step + 1], along);
  }
  return logarithmic ? low * std::pow(high / low, unit) : std::lerp(low, high, unit);
}

double FreeParameter::unit(double value) const {
  if (!quantiles.empty()) {
    const auto above = std::upper_bound(quantiles.begin() + 1, quantiles.end() - 1, value);
    return (static_cast<double>(above - quantiles.begin()) -
            (*above - value) / (*above - above[-1])) /
           quantile_steps;
  }
  return logarithmic ? std::log(value / low) / std::log(high / low) : (value - low) / (high - low);
}

double FreeParameter::derivative(double unit) const {
  if (!quantiles.empty()) {
    const std::size_t step = step_at(unit).first;
    return (quantiles[step + 1] - quantiles[step]) * quantile_steps;
  }
  return logarithmic ? value(unit) * std::log(high / low) : high - low;
}

void Parameters::add(const std::string& section, const ParameterSpec& spec, const Prior& prior) {
  using enum Prior::Kind;
  const std::string name = section + "." + spec.name;
  Entry& entry = sections_[section].emplace_back(Entry{spec, prior});
  if (prior.kind == tied) {
    return;
  }
  check_range(name, spec, prior.a);
  if (prior.kind == fixed) {
    return;
  }

  FreeParameter range{name, prior.a, prior.b, prior.kind == loguniform, prior.implicit};
  Axis axis;
  if (prior.kind == samples) {
    // Tails that would leave the parameter's range close in on its ends.
    Vector values = prior.quantiles;
    for (std::size_t k = values.size() / 2; k < values.size(); ++k) {
      const std::size_t low = values.size() - 1 - k;
      values[k] = values[k] > spec.highest ? (values[k - 1] + spec.highest) / 2 : values[k];
      values[low] = values[low] < spec.lowest ? (values[low + 1] + spec.lowest) / 2 : values[low];
    }
    if (std::ranges::adjacent_find(values, std::greater_equal()) != values.end()) {
      refuse(name, ": the samples in ", prior.target,
             " are mostly alike, and so are no prior; give a number");
    }
    range = {name, values.front(), values.back(), false, false, values};
    axis.width = 0.5 / normal_reach;
  } else if (prior.kind == normal) {
    if (prior.b <= 0) {
      refuse(name, ": the standard deviation of a normal prior must be positive, not ", prior.b);
    }
    const double reach = spec.period > 0 ? std::min(normal_reach * prior.b, spec.period / 2)
                                         : normal_reach * prior.b;
    range.low = std::max(prior.a - reach, spec.lowest);
    range.high = std::min(prior.a + reach, spec.highest);
    axis.mean = (prior.a - range.low) / (range.high - range.low);
    axis.width = prior.b / (range.high - range.low);
  } else {
    if (prior.a >= prior.b) {
      refuse(name, ": the prior is reversed or empty: its lower bound ", prior.a,
             " must be below its upper bound ", prior.b);
    }
    if (range.logarithmic && prior.a <= 0) {
      refuse(name, ": the bounds of a loguniform prior must be positive");
    }
    check_range(name, spec, prior.b);
  }
  axis.periodic = spec.period > 0 && !range.logarithmic && prior.kind != samples &&
                  range.high - range.low >= spec.period * (1 - 1e-12);
  range.high = axis.periodic ? range.low + spec.period : range.high;
  if (const double turns = (range.high - range.low) * spec.repeats / spec.period;
      spec.repeats > 1 && !range.logarithmic && prior.kind != samples && turns > 1 - 1e-9) {
    axis.periodic = std::abs(turns - std::round(turns)) < 1e-9;
    axis.period = 1 / (axis.periodic ? std::round(turns) : turns);
  }
  entry.axis = static_cast<int>(free_.size());
  free_.push_back(range);
  domain_.axes.push_back(axis);
}

const Parameters::Entry* Parameters::find(const std::string& name) const {
  const std::size_t dot = name.rfind('.');
  const auto section = sections_.find(name.substr(0, dot));
  if (section == sections_.end()) {
    return nullptr;
  }
  const auto found = std::ranges::find_if(
      section->second, [&](const Entry& entry) { return entry.spec.name == name.substr(dot + 1); });
  return found == section->second.end() ? nullptr : &*found;
}

void Parameters::resolve() {
  for (auto& [section, entries] : sections_) {
    for (Entry& entry : entries) {
      const std::string name = section + "." + entry.spec.name;
      std::vector<const Entry*> path{&entry};
      while (path.back()->prior.kind == Prior::Kind::tied) {
        const Entry* next = find(path.back()->prior.target);
        if (next == nullptr) {
          refuse(name, ": there is no parameter ", path.back()->prior.target, " to tie it to");
        }
        if (std::ranges::count(path, next) > 0) {
          refuse(name, ": it is tied in a circle, through ", next->prior.target);
        }
        path.push_back(next);
      }
      entry.axis = path.back()->axis;
      entry.prior.a = path.back()->prior.a;
      check_range(name, entry.spec, entry.axis < 0 ? entry.prior.a : free_[entry.axis].low);
      check_range(name, entry.spec, entry.axis < 0 ? entry.prior.a : free_[entry.axis].high);
    }
  }
  find_ellipses();
}

void Parameters::find_ellipses() {
  domain_.ellipses.clear();
  for (const auto& section : sections_) {
    const Entry* ratio = find(section.first + ".q");
    const Entry* angle = find(section.first + ".angle");
    if (ratio == nullptr || angle == nullptr || ratio->axis < 0 || angle->axis < 0) {
      continue;
    }
    const FreeParameter& q = free_[ratio->axis];
    const EllipseAxes ellipse{static_cast<std::size_t>(ratio->axis),
                              static_cast<std::size_t>(angle->axis), q.low, q.high};
    const bool tied = std::ranges::any_of(domain_.ellipses, [&](const EllipseAxes& other) {
      return other.ratio == ellipse.ratio || other.angle == ellipse.angle;
    });
    if (!tied && !q.logarithmic && q.quantiles.empty() && q.high <= 1 &&
        domain_.axes[angle->axis].periodic) {
      domain_.ellipses.push_back(ellipse);
    }
  }
}

std::vector<bool> Parameters::axes_of(std::string_view prefix) const {
  std::vector<bool> used(free_.size());
  for (const auto& [section, entries] : sections_) {
    for (const Entry& entry : entries) {
      if (entry.axis >= 0 && section.starts_with(prefix)) {
        used[entry.axis] = true;
      }
    }
  }
  return used;
}

Domain Parameters::searched(ConstValues point) const {
  std::vector<bool> moves = axes_of("lens.");
  for (std::size_t i = 0; i < moves.size(); ++i) {
    moves[i] = moves[i] || !free_[i].implicit;
  }
  return domain_.only(moves, point.empty() ? ConstValues(domain_.centre()) : point);
}

bool Parameters::varies(const std::string& section) const {
  return std::ranges::any_of(sections_.at(section),
                             [](const Entry& entry) { return entry.axis >= 0; });
}

Arguments Parameters::of(const std::string& section, ConstValues point) const {
  Arguments arguments;
  for (const Entry& entry : sections_.at(section)) {
    arguments[entry.spec.name] =
        entry.axis < 0 ? entry.prior.a : free_[entry.axis].value(point[entry.axis]);
  }
  return arguments;
}

}  // namespace lenstile

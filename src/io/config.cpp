#include "lenstile/io/config.hpp"

#include <cmath>

#include "lenstile/lens/mass_model.hpp"
#include "lenstile/model/light.hpp"

namespace lenstile {
namespace {

bool is_of_image(const std::string& key) {
  return key.starts_with("image.") || key.starts_with("psf.");
}

/// `lens.cluster` of `lens.cluster.o1.v_disp`, and `image` of `image.file`.
std::string section_of(const std::string& key) {
  const Words parts = split(key, ".");
  return parts.size() > 2 && may_be_named(parts[0]) ? parts[0] + "." + parts[1]
                                                    : key.substr(0, key.find('.'));
}

/// The parameters that a section may hold beside the keys of the table. With a model that is
/// unknown, which is reported later, they are those of every model.
Words parameters_for(const std::string& kind, const std::string& model_name) {
  Words names;
  const auto add = [&](const auto& models, bool only_named) {
    only_named = only_named && std::ranges::any_of(models, [&](const auto& model) {
                   return model.name == model_name;
                 });
    for (const auto& model : models) {
      if (only_named && model.name != model_name) {
        continue;
      }
      for (const ParameterSpec& spec : model.parameters) {
        names.push_back(spec.name);
      }
    }
  };
  if (kind == "lens") {
    add(mass_models(), true);
  }
  if (kind == "light") {
    add(light_models(), true);
  }
  if (kind == "source") {
    add(source_models(), false);
  }
  return names;
}

}  // namespace

void Config::set(const std::string& key, const std::string& value, const std::string& origin,
                 const fs::path& directory) {
  const std::string name = lower(trimmed(key));
  if (value.empty()) {
    settings_.erase(name);
    return;
  }
  settings_[name] = {value, origin, directory};
  if (const std::string section = section_of(name);
      std::ranges::find(section_order_, section) == section_order_.end()) {
    if (section_order_.size() >= limits::components) {
      refuse(origin, ": there are more sections than the limit of ", limits::components);
    }
    section_order_.push_back(section);
  }
}

void Config::attach(const std::string& key, Array array) {
  set(key, "(array)", "arguments");
  settings_[lower(key)].array = std::make_shared<const Array>(std::move(array));
}

void Config::check_keys() const {
  for (const auto& [key, setting] : settings_) {
    const std::string section = section_of(key);
    const std::string kind = key.substr(0, key.find('.'));
    if (needs_name(section)) {
      fail(key, "the section needs a name, such as [", section, ".main]");
    }
    const std::string model = given(section + ".model") ? lower(word(section + ".model")) : "";
    if (find_key(key) != nullptr || kind == "positions" ||
        (model == "lenstool" && split(key, ".").size() > 3)) {
      continue;
    }
    Words known;
    for (const std::string& name : parameters_for(kind, model)) {
      known.push_back(text(section, '.', name));
    }
    if (std::ranges::count(known, key) > 0) {
      continue;
    }
    const Words parts = split(section, ".");
    for (const Key& other : config_keys()) {
      const Words wanted = split(other.name, ".");
      const bool is_named = needs_name(wanted[0]) || (wanted[0] == kind && parts.size() > 1);
      known.push_back(
          is_named ? text(wanted[0], '.', parts.size() > 1 ? parts[1] : "main", '.', wanted[1])
                   : std::string(other.name));
    }
    fail(key, "unknown key", model.empty() ? "" : " for model = " + model, "; did you mean ",
         nearest(key, known), "?");
  }
}

Words Config::sections(const std::string& kind) const {
  Words found;
  for (const std::string& section : section_order_) {
    if (section.substr(0, section.find('.')) == kind && !keys_in(section).empty()) {
      found.push_back(section);
    }
  }
  return found;
}

Words Config::keys_in(const std::string& section) const {
  Words keys;
  for (auto at = settings_.lower_bound(section + ".");
       at != settings_.end() && at->first.starts_with(section + "."); ++at) {
    if (section_of(at->first) == section) {
      keys.push_back(at->first.substr(section.size() + 1));
    }
  }
  return keys;
}

Config Config::for_image(const std::string& name, const Words& inherited) const {
  Config view = *this;
  view.image_name_ = name;
  view.inherited_ = inherited;
  std::erase_if(view.settings_, [&](const auto& setting) {
    return is_of_image(setting.first) && std::ranges::count(inherited, setting.first) == 0;
  });
  for (const std::string kind : {"image", "psf"}) {
    for (const std::string& own : keys_in(text(kind, '.', name))) {
      view.set(text(kind, '.', own), "-");
      view.settings_[text(kind, '.', own)] = settings_.at(text(kind, '.', name, '.', own));
      std::erase(view.inherited_, text(kind, '.', own));
    }
  }
  return view;
}

std::string Config::as_written(const std::string& key) const {
  if (image_name_.empty() || !is_of_image(key) || std::ranges::count(inherited_, key) > 0) {
    return key;
  }
  const std::size_t dot = key.find('.');
  return text(key.substr(0, dot), '.', image_name_, key.substr(dot));
}

std::string Config::place(const std::string& key) const {
  return settings_.contains(key) ? text(settings_.at(key).origin, ": ", as_written(key))
                                 : as_written(key);
}

bool Config::given(const std::string& key) const {
  return settings_.contains(key) && lower(settings_.at(key).value) != "auto";
}

std::string Config::word(const std::string& key) const {
  if (settings_.contains(key)) {
    return settings_.at(key).value;
  }
  const Key* known = find_key(key);
  if (known == nullptr || known->fallback.empty()) {
    fail(key, "it is needed, and was not given");
  }
  return std::string(known->fallback);
}

double Config::checked(const std::string& key, const std::string& digits) const {
  const std::optional<double> value = to_number(digits);
  if (!value) {
    fail(key, "'", digits, "' is not a number",
         to_number(replaced(digits, ",", ".")) ? "; write decimals with a point, and no separators"
                                               : "");
  }
  if (const Key* known = find_key(key)) {
    if (*value <= 0 && known->lowest > 0) {
      fail(key, "it must be positive, not ", digits);
    }
    if (*value < known->lowest) {
      fail(key, digits, " is below the least allowed, ", known->lowest);
    }
    if (*value > known->highest) {
      fail(key, digits, " is above the limit of ", known->highest);
    }
  }
  return *value;
}

double Config::number(const std::string& key) const { return checked(key, word(key)); }

long Config::integer(const std::string& key) const {
  const double value = number(key);
  if (value != std::floor(value)) {
    fail(key, "it must be a whole number, not ", word(key));
  }
  return static_cast<long>(value);
}

Vector Config::numbers(const std::string& key, std::size_t fewest, std::size_t most) const {
  const Words pieces = split(replaced(replaced(word(key), ", ", " "), " ,", " "), " \t()");
  // "2,35" is one number to some users and two to others; with a point or a fixed count it is
  // clear.
  const bool commas_separate = fewest > 1 || word(key).find('.') != std::string::npos;
  Vector values;
  for (const std::string& digits : commas_separate ? split(joined(pieces, " "), " ,") : pieces) {
    values.push_back(checked(key, digits));
  }
  if (values.size() < fewest || values.size() > most) {
    fail(key, "'", word(key), "' has ", values.size(), " numbers, and needs ",
         values.size() < fewest ? "at least " : "at most ", values.size() < fewest ? fewest : most);
  }
  return values;
}

bool Config::flag(const std::string& key) const {
  const std::string value = lower(word(key));
  if (value == "true" || value == "yes" || value == "on" || value == "1") {
    return true;
  }
  if (value == "false" || value == "no" || value == "off" || value == "0") {
    return false;
  }
  fail(key, "'", word(key), "' is neither true nor false");
}

Size Config::size(const std::string& key) const {
  const std::string value = replaced(replaced(lower(word(key)), "\xC3\x97", "x"), "\xD7", "x");
  const Words sides = split(value, "x");
  if (sides.size() > 2 ||
      sides.size() != 1 + static_cast<std::size_t>(std::ranges::count(value, 'x')) ||
      std::ranges::any_of(sides, [](const std::string& side) {
        return std::fmod(to_number(side).value_or(0.5), 1) != 0;
      })) {
    fail(key, "'", word(key), "' is not a size; write NXxNY, such as 120x80, or one whole number");
  }
  return {static_cast<int>(checked(key, sides.front())),
          static_cast<int>(checked(key, sides.back()))};
}

fs::path Config::path(const std::string& key) const {
  const std::string value = word(key);
  if (const char* home = std::getenv("HOME"); home != nullptr && value.starts_with("~/")) {
    return home + value.substr(1);
  }
  return fs::absolute(settings_.contains(key) ? settings_.at(key).directory / value
                                              : fs::path(value));
}

bool Config::names_file(const std::string& key) const {
  const Key* known = find_key(key);
  // A parameter's prior may be a file of samples.
  if ((key.starts_with("lens.") || key.starts_with("cosmology.")) && settings_.contains(key) &&
      std::ranges::count(split(".txt .dat .csv"),
                         lower(fs::path(settings_.at(key).value).extension().string())) > 0) {
    return true;
  }
  return known != nullptr && known->kind == "file" && settings_.contains(key) &&
         !settings_.at(key).array && !(known->name == "image.noise" && to_number(word(key)));
}

std::size_t Config::choice_index(const std::string& key) const {
  const Words choices = split(find_key(key)->kind, "|");
  const auto found = std::ranges::find(choices, lower(word(key)));
  if (found == choices.end()) {
    fail(key, "'", word(key), "' is not one of ", joined(choices, ", "));
  }
  return found - choices.begin();
}

}  // namespace lenstile

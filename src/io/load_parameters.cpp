#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// A number on each line. The first line may name them.
Prior prior_of_samples(const Config& config, const std::string& key) {
  constexpr std::size_t fewest = 100;
  const std::string name = config.path(key).string();
  Vector samples;
  bool may_be_header = true;
  for (std::size_t number = 0;
       const std::string& line : read_lines(config.path(key), limits::table_bytes)) {
    ++number;
    const Words words = split(line.substr(0, line.find('#')), " \t,;");
    if (words.empty()) {
      continue;
    }
    const std::optional<double> value = to_number(words.front());
    if (words.size() > 1 || (!value && (!may_be_header || lower(words.front()) == "nan"))) {
      config.fail(key, name, ':', number, ": a file of samples has one finite number on each line");
    }
    may_be_header = false;
    samples.insert(samples.end(), value ? 1 : 0, value.value_or(0));
  }
  if (samples.size() < fewest) {
    config.fail(key, name, " has ", samples.size(), " samples, and a prior needs ", fewest);
  }
  Prior prior{
      .kind = Prior::Kind::samples, .target = name, .quantiles = quantiles_of(std::move(samples))};
  prior.a = FreeParameter{.name = "", .quantiles = prior.quantiles}.value(0.5);
  return prior;
}

}  // namespace

Prior read_prior(const Config& config, const std::string& key) {
  if (config.names_file(key)) {
    return prior_of_samples(config, key);
  }
  const std::string value = lower(config.word(key));
  if (value.starts_with("lens.") || value.starts_with("light.") ||
      value.starts_with("positions.") || value.starts_with("image.")) {
    return {.kind = Prior::Kind::tied, .target = value};
  }
  if (value == "true" || value == "false") {
    return {.a = config.flag(key) ? 1.0 : 0.0};
  }
  const std::size_t open = value.find('(');
  if (open == std::string::npos) {
    return {.a = config.number(key)};
  }
  static const std::map<std::string, Prior::Kind> kinds{{"uniform", Prior::Kind::uniform},
                                                        {"loguniform", Prior::Kind::loguniform},
                                                        {"normal", Prior::Kind::normal}};
  const auto kind = kinds.find(trimmed(value.substr(0, open)));
  const Words numbers = split(value.substr(open + 1, value.size() - open - 2), ", \t");
  if (kind == kinds.end() || !value.ends_with(')') || numbers.size() != 2 ||
      !to_number(numbers[0]) || !to_number(numbers[1])) {
    config.fail(key, "'", config.word(key),
                "' is not a number, uniform(a, b), loguniform(a, b), normal(mean, sd), a .txt, "
                ".dat or .csv file of samples, or another "
                "parameter's name");
  }
  return {kind->second, *to_number(numbers[0]), *to_number(numbers[1])};
}

double middle_of(const Prior& prior) {
  if (prior.kind == Prior::Kind::loguniform) {
    return std::sqrt(prior.a * prior.b);
  }
  return prior.kind == Prior::Kind::uniform ? (prior.a + prior.b) / 2 : prior.a;
}

void add_parameters(const Config& config, const std::string& section,
                    const std::vector<ParameterSpec>& specs,
                    const std::map<std::string, Prior>& presets, Scene& scene) {
  for (const ParameterSpec& spec : specs) {
    const std::string key = text(section, '.', spec.name);
    Prior prior{.a = spec.fallback};
    if (config.given(key)) {
      prior = read_prior(config, key);
    } else if (presets.contains(spec.name)) {
      prior = presets.at(spec.name);
    } else if (std::isnan(spec.fallback)) {
      continue;
    } else if (std::isinf(spec.fallback)) {
      config.fail(key, "it is needed, and was not given");
    }
    if (spec.unit == "count" &&
        (prior.kind != Prior::Kind::fixed || prior.a != std::floor(prior.a))) {
      config.fail(key, "it must be a fixed whole number");
    }
    try {
      scene.parameters.add(section, spec, prior);
    } catch (const InputError& error) {
      refuse(config.given(key) ? config.settings().at(key).origin + ": " : "", error.what());
    }
  }
}

}  // namespace lenstile

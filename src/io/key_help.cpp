// The table of keys as --help and the manual show it.

#include "lenstile/core/error.hpp"
#include "lenstile/io/keys.hpp"
#include "lenstile/lens/mass_model.hpp"
#include "lenstile/model/light.hpp"

namespace lenstile {
namespace {

/// Which commands read the keys that start with any of some words.
struct Readers {
  std::string_view commands;
  std::string_view keys;
};

/// The first row that has a key decides. A $ marks the end of a key.
constexpr std::array key_readers{
    Readers{"sample", "sample. maps.samples"},
    Readers{"predict", "predict."},
    Readers{"scan", "scan."},
    Readers{"fit sample scan", "missing_mass.model"},
    Readers{"sample trace", "maps."},
    Readers{"fit sample scan", "search."},
    Readers{"simulate", "image.seed source.file source.model point.flux$"},
    Readers{"simulate trace", "point.x point.y"},
    Readers{"simulate trace psf", "image.size"},
    Readers{"simulate invert fit sample scan trace psf",
            "output. frame. image.file image.band image.pixel_scale image.cutout image.centre"},
    Readers{"simulate invert fit sample scan trace",
            "lens. missing_mass. cosmology. positions. image.offset image.rotation source.redshift "
            "point.redshift "
            "point.positions point.system"},
    Readers{"invert fit sample scan",
            "psf.refine psf.noise point. image.neighbours source.kind source.clumps source.system "
            "source.corrections source.truth"},
    Readers{"simulate invert fit sample scan", "source. light. image.supersample solver.precision"},
    Readers{"invert fit sample scan", "solver."},
    Readers{"simulate invert fit sample scan psf", "image. psf."}};

/// An empty command reads everything.
bool is_read_by(const std::string& command, std::string_view key) {
  for (const auto& [commands, keys] : key_readers) {
    for (const std::string& start : split(keys)) {
      if (text(key, '$').starts_with(start)) {
        return command.empty() ||
               std::ranges::any_of(split(commands), [&](const std::string& reader) {
                 return reader == command || (reader == "fit" && command == "predict");
               });
      }
    }
  }
  return true;
}

std::string describe(const std::vector<ParameterSpec>& parameters) {
  Words parts;
  for (const ParameterSpec& spec : parameters) {
    parts.push_back(spec.name + (std::isfinite(spec.fallback) ? text(" = ", spec.fallback) : "") +
                    (spec.unit.empty() ? "" : " (" + spec.unit + ")"));
  }
  return joined(parts, ", ");
}

std::string describe_models(const std::string& command, bool markdown) {
  std::string out;
  const auto add = [&](std::string_view section, std::string_view key, const auto& models) {
    if (!is_read_by(command, key)) {
      return;
    }
    out += markdown ? text("\n## Models of `[", section,
                           "]`\n\n| model | parameters, with defaults and units |\n|---|---|\n")
                    : text("\nModels of [", section, "]:\n");
    for (const auto& model : models) {
      out += markdown ? text("| `", model.name, "` | ", describe(model.parameters), " |\n")
                      : text("  ", model.name, ": ", describe(model.parameters), '\n');
    }
  };
  add("lens.NAME", "lens.model", mass_models());
  add("light.NAME", "light.model", light_models());
  add("source", "source.model", source_models());
  return out;
}

/// Indented, and in lines that suit a terminal.
std::string paragraph_of(std::string_view help) {
  constexpr std::size_t width = 94;
  std::string out;
  std::string line;
  for (const std::string& word : split(help)) {
    if (line.size() + word.size() >= width) {
      out += text("     ", line, '\n');
      line.clear();
    }
    line += ' ' + word;
  }
  return text(out, "     ", line, '\n');
}

std::string describe_keys_for(const std::string& command, bool markdown) {
  std::string out;
  std::string section;
  for (const Key& key : config_keys()) {
    if (!is_read_by(command, key.name)) {
      continue;
    }
    const Words parts = split(key.name, ".");
    const std::string title = parts[0] + (needs_name(parts[0]) ? ".NAME" : "");
    if (title != section) {
      out += markdown
                 ? text("\n## `[", title,
                        "]`\n\n| key | unit or values | default | meaning |\n|---|---|---|---|\n")
                 : "\n";
    }
    section = title;
    const std::string kind = replaced(std::string(key.kind), "|", ", ");
    if (markdown) {
      out += text("| `", parts[1], "` | ", kind, " | ", key.fallback, " | ", key.help, " |\n");
    } else {
      out += text("  --", title, '.', parts[1], kind.empty() ? "" : " (" + kind + ")",
                  key.fallback.empty() ? "" : " = ", key.fallback, '\n', paragraph_of(key.help));
    }
  }
  return out + describe_models(command, markdown);
}

}  // namespace

std::string describe_keys(bool markdown) { return describe_keys_for("", markdown); }

std::string describe_keys_of(const std::string& command) {
  return describe_keys_for(command == "init" || command == "check" ? "" : command, false);
}

}  // namespace lenstile

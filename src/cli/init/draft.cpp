#include "cli/init/draft.hpp"

#include <algorithm>
#include <iomanip>
#include <utility>

namespace lenstile {

void Draft::suggest(const std::string& key, const std::string& value, const std::string& comment) {
  if (!config.settings().contains(key)) {
    config.set(key, value, "init");
    suggested_.push_back(key);
    // A file's name or a card may be quoted in it.
    comments_[key] = joined(split(comment, "\r\n"), " ");
  }
}

void Draft::guess(const std::string& key, const std::string& value, const std::string& reason) {
  if (!config.settings().contains(key)) {
    suggest(key, value, reason);
    report.push_back(text(key, " = ",
                          config.names_file(key) ? fs::path(value).filename().string() : value,
                          "  # ", reason));
  }
}

void Draft::guess_wildly(const std::string& key, const std::string& value,
                         const std::string& reason) {
  if (!config.settings().contains(key)) {
    suggest(key, value, "A GUESS: " + reason);
    warnings.push_back(text(key, " = ", value, " is a guess: ", reason));
  }
}

void Draft::adopt(Draft& other, const std::string& name) {
  const auto renamed = [&](const std::string& line) {
    const std::size_t dot = line.find('.');
    const bool is_own = !name.empty() && (line.starts_with("image.") || line.starts_with("psf."));
    return is_own ? text(line.substr(0, dot), '.', name, line.substr(dot)) : line;
  };
  for (const std::string& key : std::exchange(other.suggested_, {})) {
    if (other.config.settings().contains(key)) {
      suggest(renamed(key), other.config.word(key), other.comments_.at(key));
    }
  }
  std::ranges::transform(std::exchange(other.report, {}), std::back_inserter(report), renamed);
  std::ranges::transform(std::exchange(other.warnings, {}), std::back_inserter(warnings), renamed);
}

std::string Draft::ini(const std::string& heading) const {
  std::string out = "# " + heading + "\n# `lenstile --help` lists every key.\n";
  std::string section;
  for (const std::string& line : split(config.to_ini(fs::current_path()), "\n")) {
    if (line[0] == '[') {
      section = line.substr(1, line.size() - 2);
    }
    const auto comment = comments_.find(text(section, '.', line.substr(0, line.find(' '))));
    out +=
        text(line[0] == '[' ? "\n" : "", line,
             comment == comments_.end() || comment->second.empty() ? "" : "  # " + comment->second,
             '\n');
  }
  return out;
}

std::string rounded(double value) { return text(std::setprecision(3), value); }

}  // namespace lenstile

#pragma once

#include "lenstile/io/config.hpp"

namespace lenstile {

/// A config that is being written for a user, with the reasons for what it holds.
class Draft {
 public:
  explicit Draft(Config given) : config(std::move(given)) {}

  /// None of these three overrides a key that the user gave. A guess is also printed, and a wild
  /// one is warned of.
  void suggest(const std::string& key, const std::string& value, const std::string& comment = "");
  void guess(const std::string& key, const std::string& value, const std::string& reason);
  void guess_wildly(const std::string& key, const std::string& value, const std::string& reason);

  /// Takes in another's suggestions that are not yet taken. With a `name`, those for [image] and
  /// [psf] go to its sections.
  void adopt(Draft& other, const std::string& name = "");

  /// With paths relative to the working directory.
  std::string ini(const std::string& heading) const;

  Config config;
  /// Where it was written.
  fs::path file;
  /// What to print.
  Words report;
  Warnings warnings;

 private:
  std::map<std::string, std::string> comments_;
  Words suggested_;
};

/// To three figures.
std::string rounded(double value);

}  // namespace lenstile

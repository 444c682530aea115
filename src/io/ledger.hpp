#pragma once

#include <map>

#include "lenstile/io/text.hpp"

/// Which files in a directory lenstile wrote, and in which run. A file counts only while it still
/// holds what was written; any other is the user's.
namespace lenstile {

struct StoredRun {
  /// As `family_of` gives it.
  std::string family;
  /// A hash of what it was given. Empty if that is not known.
  std::string inputs = {};
  /// The checksum of each, by name. A checkpoint is not among them.
  std::map<std::string, std::string> files = {};
};

/// `sample` and `scan` add to a fit, and so belong to "fit". Any other command stands alone.
std::string family_of(const std::string& command);

std::string quick_checksum(std::string_view bytes);
/// Empty unless it is a regular file that can be read.
std::string quick_checksum_of_file(const fs::path& file);

/// From the directory's ledger or, if it has none, from the marks that our files carry.
std::vector<StoredRun> stored_runs(const fs::path& directory);
/// Replaces the ledger in one step. With no runs it is removed.
void write_ledger(const fs::path& directory, const std::vector<StoredRun>& runs);

/// The report of lenstile-plot, and its pictures.
Words stored_plots(const fs::path& directory);

}  // namespace lenstile

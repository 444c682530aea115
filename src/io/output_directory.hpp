#pragma once

#include "lenstile/io/config.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// A new file. Any failure removes it, and throws.
class OutputFile {
 public:
  explicit OutputFile(fs::path path);
  ~OutputFile();
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;

  void write(std::string_view bytes);
  void sync();
  void close();

 private:
  void check(bool succeeded) const;

  fs::path path_;
  std::FILE* file_;
};

/// Writes and syncs a whole file, or throws.
void write_durably(const fs::path& file, std::string_view bytes);
/// Makes the renames within a directory last.
void sync_directory(const fs::path& directory);

/// A run's output directory, locked against other runs. Files are written under temporary names and
/// take their places together at the end, so a run that fails leaves earlier outputs as they were.
class OutputDirectory {
 public:
  /// Refuses a directory that cannot be written or is in use, or where one of `products` would
  /// replace the file of one of the keys `inputs`. Collective.
  OutputDirectory(const Communicator& comm, const Config& config, const Words& products,
                  const Words& inputs);
  ~OutputDirectory();
  OutputDirectory(const OutputDirectory&) = delete;
  OutputDirectory& operator=(const OutputDirectory&) = delete;

  const fs::path& path() const { return path_; }
  /// Where to write `name` for now.
  fs::path stage(const std::string& name);
  /// A file that another rank will stage and sync.
  void expect(const std::string& name) { staged_.push_back(name); }
  /// The ranks that may stage files, in order: not those with a disk of their own. Collective.
  std::vector<int> writers(const Communicator& comm) const;
  /// Only on the root.
  void commit();
  /// An earlier run's file that `commit` will remove.
  void retire(const std::string& name) { retired_.push_back(name); }

 private:
  void claim(const Config& config);
  fs::path temporary(const std::string& name) const { return path_ / ("." + name + ".partial"); }

  fs::path path_;
  bool is_root_;
  int lock_ = -1;
  Words staged_;
  Words retired_;
};

}  // namespace lenstile

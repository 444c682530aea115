#pragma once

#include "io/ledger.hpp"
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

/// The files of `sample` beyond a fit's, with each chains_N.txt that the directory now has.
Words sample_file_names(const fs::path& directory);

/// What a run asks of its directory.
struct Claim {
  std::string command;
  /// Every file that it may write.
  Words products;
  /// The keys of the files that it reads.
  Words input_keys;
  /// A hash of what it was given. For a search, that of its checkpoint's fingerprint.
  std::string inputs = {};
  bool overwrite = false;
  /// Whether it goes on from the directory's checkpoint, and so adds to that fit's results.
  bool resumes = false;
  /// What `admit` gave the run that began that checkpoint.
  std::string permit = {};
};

/// A run's output directory, locked against other runs. Files are written under temporary names and
/// take their places together at the end, so a run that fails leaves earlier outputs as they were.
///
/// It holds the one rule for replacing files: without `overwrite`, a run replaces only the files of
/// a run that it repeats or resumes. With it, no file of an earlier model stays. An input is never
/// replaced or removed.
class OutputDirectory {
 public:
  /// Refuses a directory that cannot be written or is in use. Collective.
  OutputDirectory(const Communicator& comm, const Config& config);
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

  // The rest are for the root alone.

  /// Refuses a run that would break the rule, and settles what `commit` will replace. Returns a
  /// permit, with which a run that is stopped can finish overwriting the same files on resuming.
  std::string admit(const Config& config, Claim claim);
  /// Whether the file is a result of the run that this one resumes.
  bool inherits(const std::string& name) const { return own_.files.contains(name); }
  /// That run's file of this name is then kept under another name, if the new one differs.
  void spare(const std::string& name) { spared_.push_back(name); }
  /// Copies those results and the checkpoint to a new folder within, and returns its path.
  fs::path archive() const;
  void commit();

 private:
  void guard_inputs(const Config& config);
  bool is_product(const std::string& name) const;
  std::string permit_for(const std::vector<StoredRun>& runs) const;
  void settle(const Config& config, StoredRun run);
  void give_up(const std::string& name);
  std::string move_aside(const std::string& name, const std::string& label) const;
  bool remove_unless_input(const fs::path& file) const;
  void remove_derived() const;
  fs::path temporary(const std::string& name) const { return path_ / ("." + name + ".partial"); }

  fs::path path_;
  bool is_root_;
  int lock_ = -1;
  Words staged_;
  Words spared_;
  Claim claim_;
  std::vector<fs::path> inputs_;
  /// The earlier runs: those that stay, those that go, and the one that this repeats or resumes.
  std::vector<StoredRun> staying_;
  std::vector<StoredRun> going_;
  StoredRun own_;
  /// The files that may be replaced or removed, with the time of their last change.
  std::map<std::string, fs::file_time_type> spent_;
};

}  // namespace lenstile

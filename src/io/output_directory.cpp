#include "io/output_directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstring>
#include <fstream>
#include <thread>
#include <utility>

#include "formats/fits.hpp"
#include "io/checkpoint.hpp"

namespace lenstile {
namespace {

/// Returns the error, or zero.
int sync_path(const fs::path& path) {
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const int error = descriptor >= 0 && fsync(descriptor) == 0 ? 0 : errno;
  if (descriptor >= 0) {
    close(descriptor);
  }
  return error;
}

/// A run that was just killed may hold the lock for a moment yet. Where the file system has no
/// locks at all, the run goes on without one.
bool take_lock(int descriptor) {
  for (int attempt = 0; attempt < 10; ++attempt) {
    if (flock(descriptor, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) {
      return true;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(30));
  }
  return false;
}

/// Returns the descriptor that holds the lock. Failing that it is negative, and errno says why.
int lock_directory(const fs::path& directory) {
  const int descriptor =
      access(directory.c_str(), W_OK) == 0
          ? open((directory / ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666)
          : -1;
  if (descriptor >= 0 && !take_lock(descriptor)) {
    close(descriptor);
    errno = EWOULDBLOCK;
    return -1;
  }
  return descriptor;
}

/// A link that leads nowhere counts too.
bool is_taken(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(fs::symlink_status(path, ignored));
}

fs::file_time_type last_change(const fs::path& path) {
  std::error_code ignored;
  return fs::last_write_time(path, ignored);
}

/// The first of STEM.EXTENSION, STEM.2.EXTENSION, … that is not taken.
std::string free_name(const fs::path& directory, const std::string& stem,
                      const std::string& extension) {
  std::string name = stem + extension;
  for (int k = 2; is_taken(directory / name); ++k) {
    name = text(stem, '.', k, extension);
  }
  return name;
}

}  // namespace

OutputFile::OutputFile(fs::path path)
    : path_(std::move(path)), file_(std::fopen(path_.c_str(), "wbe")) {
  check(file_ != nullptr);
}

OutputFile::~OutputFile() {
  if (file_ != nullptr) {
    std::fclose(file_);
  }
}

void OutputFile::check(bool succeeded) const {
  if (!succeeded) {
    const std::string cause = std::strerror(errno);
    std::error_code ignored;
    fs::remove(path_, ignored);
    throw std::runtime_error(text(path_.string(), ": cannot write it: ", cause));
  }
}

void OutputFile::write(std::string_view bytes) {
  check(std::fwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size());
}

void OutputFile::sync() { check(std::fflush(file_) == 0 && fsync(fileno(file_)) == 0); }

void OutputFile::close() { check(std::fclose(std::exchange(file_, nullptr)) == 0); }

void write_durably(const fs::path& file, std::string_view bytes) {
  OutputFile out(file);
  out.write(bytes);
  out.sync();
  out.close();
}

void sync_directory(const fs::path& directory) { sync_path(directory); }

Words sample_file_names(const fs::path& directory) {
  Words names = split(
      "chain.h5 chain.txt chain.paramnames chains.paramnames kappa_median.fits kappa_error.fits "
      "magnification_median.fits magnification_error.fits chain.ranges chains.ranges");
  std::error_code ignored;
  for (const fs::path& file : fs::directory_iterator(directory, ignored)) {
    const std::string stem = file.stem().string();
    if (file.extension() == ".txt" && stem.starts_with("chains_") &&
        stem.find_first_not_of("0123456789", std::strlen("chains_")) == std::string::npos) {
      names.push_back(file.filename().string());
    }
  }
  return names;
}

OutputDirectory::OutputDirectory(const Communicator& comm, const Config& config)
    : path_(config.path("output.directory")), is_root_(comm.is_root()) {
  comm.on_root([&] {
    std::error_code error;
    fs::create_directories(path_, error);
    if (error) {
      config.fail("output.directory", "cannot make ", path_.string(), ": ", error.message());
    }
    lock_ = lock_directory(path_);
    if (lock_ < 0 && errno == EWOULDBLOCK) {
      config.fail("output.directory", path_.string(), " is in use: another run holds its lock");
    }
    if (lock_ < 0) {
      config.fail("output.directory", "cannot write in ", path_.string(), ": ",
                  std::strerror(errno));
    }
  });
}

OutputDirectory::~OutputDirectory() {
  if (!is_root_) {
    return;
  }
  std::error_code ignored;
  for (const std::string& name : staged_) {
    fs::remove(temporary(name), ignored);
  }
  close(lock_);
}

fs::path OutputDirectory::stage(const std::string& name) {
  std::error_code ignored;
  fs::remove(temporary(name), ignored);  // left by a run that was killed
  expect(name);
  return temporary(name);
}

/// Another node may have its own directory of this name, so each rank looks for the root's mark.
std::vector<int> OutputDirectory::writers(const Communicator& comm) const {
  const fs::path marked = temporary("mark");
  std::string mark;
  comm.on_root([&] {
    mark = text(getpid(), '-', std::chrono::system_clock::now().time_since_epoch().count());
    write_durably(marked, mark);
  });
  comm.broadcast(mark);
  std::string found;
  std::ifstream(marked) >> found;
  const bool can_write = found == mark && access(path_.c_str(), W_OK) == 0;
  const Vector ranks = comm.concatenate(Vector(is_root_ || can_write ? 1 : 0, comm.rank()));
  comm.on_root([&] { fs::remove(marked); });
  return {ranks.begin(), ranks.end()};
}

bool OutputDirectory::is_product(const std::string& name) const {
  return std::ranges::count(claim_.products, name) > 0;
}

void OutputDirectory::guard_inputs(const Config& config) {
  std::error_code ignored;
  for (const std::string& key : claim_.input_keys) {
    const std::string& origin = config.settings().at(key).origin;
    inputs_.emplace_back(origin.substr(0, origin.rfind(':')));  // the config's own file
    if (!config.names_file(key)) {
      continue;
    }
    inputs_.push_back(FitsName::of(config.path(key)).file);
    for (const std::string& product : claim_.products) {
      if (fs::equivalent(inputs_.back(), path_ / product, ignored)) {
        config.fail("output.directory", "writing ", product, " there would replace the input ",
                    key);
      }
    }
  }
  for (const std::string& product : claim_.products) {
    if (fs::is_directory(path_ / product, ignored)) {
      config.fail("output.directory", (path_ / product).string(),
                  " is a directory, and cannot be written");
    }
  }
}

/// It names the files with their contents, and so lapses once any of them changes.
std::string OutputDirectory::permit_for(const std::vector<StoredRun>& runs) const {
  std::map<std::string, std::string> files;
  for (const StoredRun& run : runs) {
    files.insert(run.files.begin(), run.files.end());
  }
  for (const std::string& name : claim_.products) {
    if (!files.contains(name) && is_taken(path_ / name)) {
      files[name] = quick_checksum_of_file(path_ / name);
    }
  }
  std::string lines;
  for (const auto& [name, checksum] : files) {
    lines += text(name, ' ', checksum, '\n');
  }
  return files.empty() ? "" : quick_checksum(lines);
}

void OutputDirectory::give_up(const std::string& name) { spent_[name] = last_change(path_ / name); }

void OutputDirectory::settle(const Config& config, StoredRun run) {
  const bool is_kin = run.family == own_.family;
  const bool is_own = run.family == "fit"
                          ? claim_.resumes && (run.inputs.empty() || run.inputs == claim_.inputs)
                          : run.inputs == claim_.inputs && !claim_.overwrite;
  if (is_kin && is_own) {
    for (const auto& [name, checksum] : run.files) {
      own_.files[name] = checksum;
      if (is_product(name) || run.family != "fit") {
        give_up(name);
      }
    }
    return;
  }
  // A simulation is the data of what follows it, and no model.
  if (claim_.overwrite && (is_kin || run.family != "simulate")) {
    for (const auto& file : run.files) {
      give_up(file.first);
    }
    going_.push_back(std::move(run));
    return;
  }
  // Any other run's summary can step aside, as can the look at a PSF that comes before a fit.
  const bool stands_firm = is_kin || run.family == "fit";
  for (const auto& file : run.files) {
    const std::string& name = file.first;
    const bool steps_aside = name == "summary.json" || run.family == "psf";
    if (claim_.overwrite && is_product(name) && !steps_aside) {
      give_up(name);
    } else if (is_product(name) && (stands_firm || !steps_aside)) {
      config.fail("output.directory", (path_ / name).string(), " is the result of an earlier ",
                  run.family, "; name another directory, or add --overwrite to ",
                  run.family == "simulate" && !is_kin ? "replace it" : "remove all its results");
    }
  }
  staying_.push_back(std::move(run));
}

std::string OutputDirectory::admit(const Config& config, Claim claim) {
  claim_ = std::move(claim);
  own_ = {family_of(claim_.command), claim_.inputs};
  guard_inputs(config);
  const std::vector<StoredRun> runs = stored_runs(path_);
  const std::string permit = permit_for(runs);
  if (!permit.empty() && permit == claim_.permit) {
    claim_.overwrite = true;
    claim_.resumes = false;
  }
  for (const StoredRun& run : runs) {
    settle(config, run);
  }
  for (const std::string& name : claim_.products) {
    const auto has_it = [&](const StoredRun& run) { return run.files.contains(name); };
    if (!claim_.overwrite && is_taken(path_ / name) && std::ranges::none_of(runs, has_it)) {
      config.fail("output.directory", (path_ / name).string(),
                  " was not written by lenstile, or has been changed since; move it, name another "
                  "directory, or add --overwrite to replace it");
    }
  }
  return claim_.overwrite && !claim_.resumes ? permit : "";
}

fs::path OutputDirectory::archive() const {
  fs::path folder = path_ / free_name(path_, "earlier", "");
  fs::create_directory(folder);
  std::error_code not_saved;
  fs::copy_file(path_ / checkpoint_names[0], folder / checkpoint_names[0], not_saved);
  if (not_saved) {
    fs::copy_file(path_ / checkpoint_names[1], folder / checkpoint_names[0]);
  }
  for (const auto& file : own_.files) {
    fs::copy_file(path_ / file.first, folder / file.first);
  }
  return folder;
}

/// Returns its new name, such as summary.LABEL.json.
std::string OutputDirectory::move_aside(const std::string& name, const std::string& label) const {
  const fs::path file = path_ / name;
  std::string moved =
      free_name(path_, text(file.stem().string(), '.', label), file.extension().string());
  fs::rename(file, path_ / moved);
  return moved;
}

/// Returns whether it is gone.
bool OutputDirectory::remove_unless_input(const fs::path& file) const {
  std::error_code ignored;
  const auto is_it = [&](const fs::path& input) { return fs::equivalent(input, file, ignored); };
  return std::ranges::none_of(inputs_, is_it) && fs::remove(file);
}

/// What came of the runs that go: their plots, a fit's checkpoint, and what its best.ini wrote.
void OutputDirectory::remove_derived() const {
  const auto remove_plots = [&](const fs::path& directory) {
    for (const std::string& name : stored_plots(directory)) {
      remove_unless_input(directory / name);
    }
  };
  if (!going_.empty() || (claim_.overwrite && !spent_.empty())) {
    remove_plots(path_);
  }
  if (std::ranges::count(going_, "fit", &StoredRun::family) == 0) {
    return;
  }
  if (own_.family != "fit" && has_whole_checkpoint(path_)) {
    for (const char* name : checkpoint_names) {
      remove_unless_input(path_ / name);
    }
  }
  const fs::path best = path_ / "best";
  std::vector<StoredRun> runs = stored_runs(best);
  const bool is_derived = !runs.empty() && std::ranges::count(runs, "fit", &StoredRun::family) == 0;
  if (const int lock = is_derived ? lock_directory(best) : -1; lock >= 0) {
    remove_plots(best);
    for (StoredRun& run : runs) {
      std::erase_if(run.files, [&](auto& file) { return remove_unless_input(best / file.first); });
    }
    std::erase_if(runs, [](const StoredRun& run) { return run.files.empty(); });
    write_ledger(best, runs);
    fs::remove(best / ".lock");
    close(lock);
    rmdir(best.c_str());  // only if it is empty
  }
}

void OutputDirectory::commit() {
  StoredRun fresh{own_.family, own_.inputs};
  for (const std::string& name : staged_) {
    // Some file systems cannot sync at all, but these three mean that the data were lost.
    if (const int error = sync_path(temporary(name));
        error == EIO || error == ENOSPC || error == EDQUOT) {
      throw std::runtime_error(
          text((path_ / name).string(), ": cannot write it: ", std::strerror(error)));
    }
    fresh.files[name] = quick_checksum_of_file(temporary(name));
  }
  // With both the old and the new listed, a run that is killed below leaves no file unknown.
  std::vector<StoredRun> both = staying_;
  both.insert(both.end(), going_.begin(), going_.end());
  both.insert(both.end(), {own_, fresh});
  write_ledger(path_, both);

  remove_derived();
  // A file that was changed during the run has become the user's.
  std::erase_if(spent_, [&](auto& file) { return last_change(path_ / file.first) != file.second; });
  for (const std::string& name : spared_) {
    if (spent_.contains(name) && inherits(name) && own_.files[name] != fresh.files.at(name)) {
      own_.files[move_aside(name, "earlier")] = own_.files[name];
    }
  }
  for (const auto& file : spent_) {
    if (!fresh.files.contains(file.first)) {
      remove_unless_input(path_ / file.first);
    }
    own_.files.erase(file.first);
  }
  for (const auto& written : fresh.files) {
    const std::string& name = written.first;
    const auto owner = std::ranges::find_if(
        staying_, [&](const StoredRun& run) { return run.files.contains(name); });
    if (is_taken(path_ / name) && !spent_.contains(name)) {
      if (owner == staying_.end() && !claim_.overwrite) {
        move_aside(name, "kept");
      } else if (owner != staying_.end() && owner->files.at(name) != written.second) {
        owner->files[move_aside(name, owner->family)] = owner->files.at(name);
      }
    }
    if (owner != staying_.end()) {
      owner->files.erase(name);
    }
    fs::rename(temporary(name), path_ / name);
  }
  staged_.clear();
  fresh.files.merge(own_.files);
  staying_.push_back(fresh);
  write_ledger(path_, staying_);
  sync_directory(path_);
}

}  // namespace lenstile

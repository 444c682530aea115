#include "io/output_directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstring>
#include <thread>

#include "formats/fits.hpp"

namespace lenstile {
namespace {

void sync_path(const fs::path& path) {
  if (const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC); descriptor >= 0) {
    fsync(descriptor);
    close(descriptor);
  }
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

}  // namespace

void write_durably(const fs::path& file, std::string_view bytes) {
  std::FILE* out = std::fopen(file.c_str(), "wbe");
  bool written = out != nullptr &&
                 std::fwrite(bytes.data(), 1, bytes.size(), out) == bytes.size() &&
                 std::fflush(out) == 0 && fsync(fileno(out)) == 0;
  const std::string cause = std::strerror(errno);
  written = out != nullptr && std::fclose(out) == 0 && written;
  if (!written) {
    std::error_code ignored;
    fs::remove(file, ignored);
    throw std::runtime_error(text(file.string(), ": cannot write it: ", cause));
  }
}

void sync_directory(const fs::path& directory) { sync_path(directory); }

OutputDirectory::OutputDirectory(const Communicator& comm, const Config& config,
                                 const Words& products, const Words& inputs)
    : path_(config.path("output.directory")), is_root_(comm.is_root()) {
  comm.on_root([&] {
    std::error_code ignored;
    for (const std::string& product : products) {
      if (fs::is_directory(path_ / product, ignored)) {
        config.fail("output.directory", (path_ / product).string(),
                    " is a directory, and cannot be written");
      }
      for (const std::string& key : inputs) {
        if (config.names_file(key) &&
            fs::equivalent(FitsName::of(config.path(key)).file, path_ / product, ignored)) {
          config.fail("output.directory", "writing ", product, " there would replace the input ",
                      key);
        }
      }
    }
    claim(config);
  });
}

void OutputDirectory::claim(const Config& config) {
  std::error_code error;
  fs::create_directories(path_, error);
  if (error) {
    config.fail("output.directory", "cannot make ", path_.string(), ": ", error.message());
  }
  lock_ = access(path_.c_str(), W_OK) == 0
              ? open((path_ / ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666)
              : -1;
  if (lock_ < 0) {
    config.fail("output.directory", "cannot write in ", path_.string(), ": ", std::strerror(errno));
  }
  if (!take_lock(lock_)) {
    close(lock_);
    config.fail("output.directory", path_.string(), " is in use: another run holds its lock");
  }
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
  if (is_root_) {
    fs::remove(temporary(name), ignored);
  }  // left by a run that was killed
  staged_.push_back(name);
  return temporary(name);
}

void OutputDirectory::commit() {
  for (const std::string& name : staged_) {
    sync_path(temporary(name));
  }
  for (const std::string& name : staged_) {
    fs::rename(temporary(name), path_ / name);
  }
  for (const std::string& name : retired_) {
    fs::remove(path_ / name);
  }
  staged_.clear();
  retired_.clear();
  sync_directory(path_);
}

}  // namespace lenstile

#include "io/output_directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstring>
#include <fstream>
#include <thread>
#include <utility>

#include "formats/fits.hpp"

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
  fs::remove(temporary(name), ignored);  // left by a run that was killed
  expect(name);
  return temporary(name);
}

/// Another node may have its own directory of this name, so each rank looks for the root's mark.
std::vector<int> OutputDirectory::writers(const Communicator& comm) const {
  const fs::path marked = path_ / ".mark";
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

void OutputDirectory::commit() {
  for (const std::string& name : staged_) {
    // Some file systems cannot sync at all, but these three mean that the data were lost.
    if (const int error = sync_path(temporary(name));
        error == EIO || error == ENOSPC || error == EDQUOT) {
      throw std::runtime_error(
          text((path_ / name).string(), ": cannot write it: ", std::strerror(error)));
    }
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

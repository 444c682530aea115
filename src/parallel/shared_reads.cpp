#include "parallel/shared_reads.hpp"

#include <deque>

#include "core/require.hpp"

namespace lenstile {
namespace {

/// The reads of one `agree_on_reads`, in their order.
struct Transcript {
  static thread_local Transcript* current;

  explicit Transcript(bool records) : is_recording(records) { current = this; }
  ~Transcript() { current = nullptr; }
  Transcript(const Transcript&) = delete;
  Transcript& operator=(const Transcript&) = delete;

  bool is_recording;
  std::deque<std::string> files;
};

thread_local Transcript* Transcript::current = nullptr;

}  // namespace

void agree_on_reads(const Communicator& comm, const std::function<void()>& work) {
  if (comm.size() == 1) {
    return comm.agree(work);
  }
  Transcript transcript(comm.is_root());
  comm.on_root(work);
  transcript.files.resize(
      static_cast<std::size_t>(comm.max(static_cast<double>(transcript.files.size()))));
  for (std::string& bytes : transcript.files) {
    comm.broadcast(bytes);
  }
  comm.agree([&] {
    if (!comm.is_root()) {
      work();
    }
  });
}

std::string shared_read(const std::function<std::string()>& read) {
  Transcript* transcript = Transcript::current;
  if (transcript == nullptr) {
    return read();
  }
  if (transcript->is_recording) {
    return transcript->files.emplace_back(read());
  }
  require(!transcript->files.empty(), "each rank to read the files that the root does");
  std::string bytes = std::move(transcript->files.front());
  transcript->files.pop_front();
  return bytes;
}

}  // namespace lenstile

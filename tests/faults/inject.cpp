// Preloaded by tests/cli/test_failures.py. On the ranks in FAULT_RANKS, the collective call number
// FAULT_CALL throws, or with FAULT_KIND=mpi is made to fail within MPI. With no FAULT_CALL, each
// rank prints how many it made. A file whose name holds FAULT_SYNC is lost when it is synced.

#include <mpi.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <stdexcept>
#include <string>

namespace {

long calls = 0;

std::string setting(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

/// The count that the call should go on with.
int count_after_fault(int count) {
  int rank = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (std::to_string(++calls) != setting("FAULT_CALL") ||
      setting("FAULT_RANKS").find(std::to_string(rank)) == std::string::npos) {
    return count;
  }
  if (setting("FAULT_KIND") != "mpi") {
    throw std::runtime_error("an injected fault");
  }
  return -1;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
extern "C" int MPI_Allreduce(const void* sent, void* received, int count, MPI_Datatype type,
                             MPI_Op operation, MPI_Comm comm) {
  return PMPI_Allreduce(sent, received, count_after_fault(count), type, operation, comm);
}

extern "C" int fsync(int descriptor) {
  const std::string name =
      std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor)).filename();
  if (!setting("FAULT_SYNC").empty() && name.find(setting("FAULT_SYNC")) != std::string::npos) {
    errno = EIO;
    return -1;
  }
  return static_cast<int>(syscall(SYS_fsync, descriptor));
}

extern "C" int MPI_Finalize() {
  if (setting("FAULT_CALL").empty()) {
    std::cout << "calls " + std::to_string(calls) + '\n';
  }
  return PMPI_Finalize();
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)

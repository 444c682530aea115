#include "core/memory_limit.hpp"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <string>

namespace lenstile {
namespace {

double least_limit(std::filesystem::path group, const std::filesystem::path& below,
                   const char* file) {
  double least = HUGE_VAL;
  for (const std::filesystem::path& step : below) {
    group /= step.relative_path();
    // No limit is the word "max".
    if (double limit = 0; std::ifstream(group / file) >> limit) {
      least = std::min(least, limit);
    }
  }
  return least;
}

}  // namespace

double cgroup_memory_limit(const std::filesystem::path& root) {
  double least = HUGE_VAL;
  std::ifstream groups(root / "proc/self/cgroup");
  std::string id;
  std::string controllers;
  for (std::string path; std::getline(groups, id, ':') && std::getline(groups, controllers, ':') &&
                         std::getline(groups, path);) {
    if (controllers.empty()) {
      least = std::min(least, least_limit(root / "sys/fs/cgroup", path, "memory.max"));
    } else if (controllers.find("memory") != std::string::npos) {
      least = std::min(
          least, least_limit(root / "sys/fs/cgroup" / controllers, path, "memory.limit_in_bytes"));
    }
  }
  return least;
}

double installed_memory_bytes() {
  return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGE_SIZE));
}

}  // namespace lenstile

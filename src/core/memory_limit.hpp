#pragma once

#include <filesystem>

namespace lenstile {

/// The least limit, in bytes, of this process's control group and those above it, as Slurm and
/// containers set them. Infinite if there is none. `root` holds proc and sys.
double cgroup_memory_limit(const std::filesystem::path& root = "/");

double installed_memory_bytes();

}  // namespace lenstile

#pragma once

#include "io/output_directory.hpp"
#include "io/summary.hpp"

namespace lenstile {

/// chain.h5, the same as chain.txt, and chains_N.txt for GetDist. A thousand chains are a gigabyte,
/// so the files are dealt among the ranks that can see the directory, the root last.
class ChainFiles {
 public:
  /// Collective. The chains, which may be none, must outlive it.
  ChainFiles(const Communicator& comm, OutputDirectory& directory, const Parameters& parameters,
             const std::vector<Chain>& chains);

  /// Writes this rank's files, with no messages, and adds the time that they took.
  void write(Summary& summary) const;

 private:
  struct File {
    std::string name;
    std::function<void(const fs::path&)> write;
  };
  static std::vector<File> files_of(const Parameters& parameters, const std::vector<Chain>& chains);

  OutputDirectory& directory_;
  std::vector<File> own_;
};

}  // namespace lenstile

#pragma once

#include <memory>

#include "lenstile/core/dense.hpp"
#include "lenstile/io/text.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// An HDF5 file of double arrays and text. Names may hold '/', and failures throw.
class Hdf5File {
 public:
  /// Built in memory with checksums throughout, for `image`.
  static Hdf5File in_memory();
  /// Written through MPI-IO if `comm` has several ranks; every call is then collective.
  static Hdf5File create(const fs::path& path, const Communicator& comm);
  static Hdf5File open(const fs::path& path);

  void set_attribute(const std::string& name, int value);
  void write(const std::string& name, ConstValues values);
  /// Each column of the matrix becomes a row of the array.
  void write(const std::string& name, const Matrix& rows);
  void write(const std::string& name, const Words& words);
  /// Each rank writes its own part.
  void write(const std::string& name, const Patch& patch);
  /// Closes a file in memory, and returns its bytes.
  std::string image();
  void close();

  bool has(const std::string& name) const;
  int attribute(const std::string& name) const;
  Vector numbers(const std::string& name) const;
  Words words(const std::string& name) const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

std::string hdf5_version();

}  // namespace lenstile

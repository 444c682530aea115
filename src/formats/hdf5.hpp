#pragma once

#include <memory>

#include "lenstile/core/dense.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

/// An HDF5 file of double arrays and text. Names may hold '/', and failures throw.
class Hdf5File {
 public:
  /// Built in memory with checksums throughout, for `image`. Room for so many doubles spares
  /// it the copies of growing.
  static Hdf5File in_memory(std::size_t numbers = 0);
  static Hdf5File create(const fs::path& path);
  static Hdf5File from_image(std::string bytes);
  static Hdf5File open(const fs::path& path);

  void set_attribute(const std::string& name, int value);
  void write(const std::string& name, ConstValues values);
  /// One array of all the pieces, which are never copied whole.
  void write_joined(const std::string& name, std::span<const ConstValues> pieces);
  /// Each column of the matrix becomes a row of the array.
  void write(const std::string& name, const Matrix& rows);
  void write(const std::string& name, const Words& words);
  void write(const std::string& name, const Image& image);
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

/// HDF5's clean-up crashes on a file that a full disk kept from closing. This turns it off at exit
/// and, if MPI has not started yet, at MPI's end.
void start_hdf5();

std::string hdf5_version();

}  // namespace lenstile

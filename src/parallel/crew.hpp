#pragma once

#include "lenstile/core/dense.hpp"
#include "lenstile/parallel/communicator.hpp"

namespace lenstile {

/// Ranks that all hold one small problem, and share out its loops. A result has the same bits on
/// any number of them. Every call is collective.
class Crew {
 public:
  /// A sum is always made in this many parts, so more ranks than this gain little.
  static constexpr std::size_t lanes = 4;

  explicit Crew(Communicator comm = Communicator::self()) : comm_(std::move(comm)) {}

  const Communicator& comm() const { return comm_; }
  /// Whether this rank works on a lane.
  bool takes(std::size_t lane) const;

  /// Runs task(k) on one rank for each k < count, and gives all ranks every column.
  Matrix columns(std::size_t count, std::size_t rows,
                 const std::function<Vector(std::size_t)>& task) const;
  /// Each lane's task adds its part to zeros.
  Matrix sum(std::size_t rows, std::size_t columns,
             const std::function<void(std::size_t lane, Matrix&)>& add) const;
  /// AᵀA and A B, for a tall A.
  Matrix gram(const Matrix& a) const;
  Matrix product(const Matrix& a, const Matrix& b) const;
  /// Bᵀ A⁻¹ B
  Matrix inverse_form(const Cholesky& a, Matrix b) const;
  /// For what ranks on different processors might not have alike, such as eigenvectors.
  Matrix from_root(Matrix matrix) const;

 private:
  /// Those that share the lanes; any others repeat their work.
  std::size_t workers() const;
  /// Each rank has filled the columns from firsts[rank] to firsts[rank + 1].
  void share(Matrix& matrix, std::span<const std::size_t> firsts) const;
  /// Each lane's task sets the columns from its first to its last.
  void fill(Matrix& matrix, const std::function<void(std::size_t, std::size_t)>& columns) const;

  Communicator comm_;
};

}  // namespace lenstile

#pragma once

#include "lenstile/core/random.hpp"
#include "lenstile/solve/projection.hpp"
#include "lenstile/solve/regulariser.hpp"

namespace lenstile {

/// Find s that minimises ‖P (data − F s)‖² + λ‖H s‖². The data are already divided by σ.
struct Problem {
  const Communicator& comm;
  LinearOperator& forward;
  const Projection& nuisance;
  /// Null for none.
  Regulariser* regulariser;
  ConstValues data;
  /// Name the data and the unknowns in a way that does not depend on the ranks, for random draws.
  std::span<const std::uint32_t> data_ids;
  std::span<const std::uint32_t> unknown_ids;

  /// Collective.
  double data_count() const { return comm.sum(static_cast<double>(data.size())); }
  double unknown_count() const { return comm.sum(static_cast<double>(unknown_ids.size())); }
};

/// Random signs, one for each id.
Vector probe_vector(std::span<const std::uint32_t> ids, std::uint64_t seed, int probe);

/// A problem as one matrix, A = [P F; √λ H] D, where D is a Jacobi preconditioner or the identity.
/// Its unknown z gives the source D z. `adjoint` takes P as applied already, which holds for every
/// combination of right-hand sides and products.
class System final : public LinearOperator {
 public:
  System(const Problem& problem, double lambda, bool precondition);

  std::size_t rows() const override {
    return data_rows() + (lambda_ > 0 ? problem_.regulariser->rows() : 0);
  }
  std::size_t columns() const override { return problem_.forward.columns(); }
  void apply(ConstValues z, Values y) override;
  void adjoint(ConstValues y, Values z) override;
  /// y = [P F; √λ H] s
  void apply_to_source(ConstValues s, Values y);
  /// y = (Fᵀ P F + λ HᵀH) s. Returns this rank's part of s·y.
  double normal_product(ConstValues s, Values y);

  const Problem& problem() const { return problem_; }
  const Communicator& comm() const { return problem_.comm; }
  double lambda() const { return lambda_; }
  std::size_t data_rows() const { return problem_.data.size(); }

  /// [P data; 0]
  Vector right_hand_side(ConstValues data) const;
  /// D z, valid until the next call to this system.
  ConstValues source(ConstValues z);
  /// λ‖H s‖². Collective.
  double penalty(ConstValues source);
  /// The diagonal of D.
  Vector scaling() const { return scaling_.empty() ? Vector(columns(), 1) : scaling_; }
  /// log det D². Collective.
  double log_scaling() const;
  /// If not, `source` returns its own argument.
  bool is_scaled() const { return !scaling_.empty(); }

 private:
  Problem problem_;
  double lambda_;
  Vector scaling_;
  Vector scratch_;
  Vector image_;
};

}  // namespace lenstile

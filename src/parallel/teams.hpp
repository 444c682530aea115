#pragma once

#include "parallel/crew.hpp"

namespace lenstile {

/// Splits ranks into equal crews, and gives each crew some of a few lasting jobs. No result depends
/// on the split. All but the accessors are collective.
class Teams {
 public:
  Teams() = default;
  /// Chooses the split that should finish jobs of these costs soonest.
  Teams(Communicator comm, ConstValues costs, int most_crews);

  const Communicator& comm() const { return comm_; }
  const Crew& crew() const { return crew_; }
  std::size_t jobs() const { return is_own_.size(); }

  /// Runs each job on its crew, and gives all ranks every answer.
  std::vector<Vector> run(const std::function<Vector(std::size_t)>& job) const;

 private:
  Communicator comm_ = Communicator::self();
  Crew crew_;
  std::vector<bool> is_own_;
};

}  // namespace lenstile

#pragma once

#include <string>

#include "lenstile/parallel/task_pool.hpp"
#include "lenstile/search/domain.hpp"

namespace lenstile {

/// One costly step of a search: what was asked, and what came of it.
struct Record {
  std::string stage;
  /// Points one after another, with one result for each; or, if not `is_batch`, anything.
  bool is_batch = true;
  Vector question;
  Vector answer;
};

/// A search is a deterministic function of its records, so they are its whole checkpoint: it
/// resumes by running again from the start, and reading each answer that it already has.
using Journal = std::vector<Record>;

/// Does the costly steps of a search over a pool, and keeps their journal. Calls are collective.
class Evaluator {
 public:
  /// `after_step` is called on every rank after each step that was computed and not replayed.
  Evaluator(TaskPool& pool, Journal journal = {},
            std::function<void(const Evaluator&)> after_step = {})
      : pool_(&pool), journal_(std::move(journal)), after_step_(std::move(after_step)) {}

  TaskPool& pool() const { return *pool_; }
  /// Offers a pool of larger groups over the same ranks, for the stages that have few tasks.
  void set_wide_pool(TaskPool& pool) { wide_pool_ = &pool; }
  /// Moves to that pool for good. False if there is none to move to.
  bool widen();
  /// The steps taken so far.
  std::span<const Record> journal() const { return std::span(journal_).first(position_); }
  void begin_stage(std::string name) { stage_ = std::move(name); }

  /// The cost, with the prior's, at each point. NaN counts as infinite.
  Vector values(const Domain& domain, const Points& points, const Cost& cost);
  /// The root's version of points that each rank has worked out, with its own rounding.
  Points from_root(Points points) const;
  /// Any other step. All ranks run `compute`, and the root's answer stands.
  Vector remember(Vector question, const std::function<Vector()>& compute);

  /// Lets such a step end early. `is_asked` is a rank's own, and once it has been true on any rank,
  /// `stop` must throw on all.
  void allow_giving_up(std::function<bool()> is_asked, std::function<void()> stop) {
    is_asked_ = std::move(is_asked);
    stop_ = std::move(stop);
  }
  /// For the ranks that share a long `compute`. If true, it may return anything, since the search
  /// will stop without recording it. Collective on those ranks.
  bool gives_up(const Communicator& comm);

 private:
  Vector step(Record record, const std::function<Vector()>& compute);

  TaskPool* pool_;
  TaskPool* wide_pool_ = nullptr;
  Journal journal_;
  std::function<void(const Evaluator&)> after_step_;
  std::function<bool()> is_asked_;
  std::function<void()> stop_;
  bool has_given_up_ = false;
  std::size_t position_ = 0;
  std::string stage_;
};

}  // namespace lenstile

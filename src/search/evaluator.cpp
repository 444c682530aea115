#include "lenstile/search/evaluator.hpp"

namespace lenstile {

bool Evaluator::widen() {
  if (wide_pool_ == nullptr || wide_pool_ == pool_) {
    return false;
  }
  pool_ = wide_pool_;
  return true;
}

Vector Evaluator::step(Record record, const std::function<Vector()>& compute) {
  if (position_ < journal_.size()) {
    const Record& known = journal_[position_];
    // They part ways when, say, more generations are allowed; all before that still stands.
    const bool is_same = known.stage == record.stage && known.question == record.question;
    if (pool_->world().from_root(is_same ? 1 : 0) > 0) {
      ++position_;
      return known.answer;
    }
    journal_.resize(position_);
  }
  record.answer = compute();
  journal_.push_back(std::move(record));
  ++position_;
  if (after_step_) {
    after_step_(*this);
  }
  return journal_.back().answer;
}

Vector Evaluator::values(const Domain& domain, const Points& points, const Cost& cost) {
  Record record{stage_, true, {}, {}};
  for (const Vector& point : points) {
    record.question.insert(record.question.end(), point.begin(), point.end());
  }
  return step(std::move(record), [&] {
    const auto evaluate = [&](std::size_t i, Values result) {
      const double value = cost(points[i]) + domain.prior_cost(points[i]);
      result[0] = std::isnan(value) ? HUGE_VAL : value;
    };
    return pool_->map_alike(points.size(), 1, evaluate).values;
  });
}

Points Evaluator::from_root(Points points) const {
  Vector flat;
  for (const Vector& point : points) {
    flat.insert(flat.end(), point.begin(), point.end());
  }
  pool_->world().broadcast(flat);
  for (std::size_t i = 0; i < points.size(); ++i) {
    std::copy_n(flat.data() + i * points[i].size(), points[i].size(), points[i].begin());
  }
  return points;
}

Vector Evaluator::remember(Vector question, const std::function<Vector()>& compute) {
  return step({stage_, false, std::move(question), {}}, [&] {
    Vector answer = compute();
    if (stop_ && pool_->world().any(has_given_up_)) {
      stop_();
    }
    return pool_->world().from_root(std::move(answer));
  });
}

bool Evaluator::gives_up(const Communicator& comm) {
  has_given_up_ = is_asked_ && comm.any(is_asked_());
  return has_given_up_;
}

}  // namespace lenstile

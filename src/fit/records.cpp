#include "fit/records.hpp"

namespace lenstile {

std::vector<const StageRecord*> Checkpoint::records() const {
  std::vector<const StageRecord*> all;
  for (const StageRecord& stage : stages) {
    all.push_back(&stage);
  }
  if (chains) {
    all.push_back(&*chains);
  }
  return all;
}

ConstValues point_in(const Record& batch, std::size_t index) {
  const std::size_t length = batch.question.size() / batch.answer.size();
  return ConstValues(batch.question).subspan(index * length, length);
}

}  // namespace lenstile

#pragma once

#include "analysis/predictions.hpp"
#include "formats/tables/table.hpp"
#include "io/summary.hpp"

/// The [predict] section, and the answers to it.
namespace lenstile {

class PredictionTable {
 public:
  PredictionTable() = default;
  /// Refuses a table that cannot be read, and a lens that cannot be scaled to other redshifts.
  PredictionTable(const Config& config, const Job& job);

  const std::vector<CatalogueObject>& objects() const { return objects_; }
  /// Adds `predictions` to the summary, and returns the table's own rows with the answers, as ECSV.
  std::string answered(const Job& job, std::span<const Prediction> predictions,
                       Summary& summary) const;

 private:
  std::vector<TableRow> rows_;
  std::vector<CatalogueObject> objects_;
};

}  // namespace lenstile

#include "io/prediction_table.hpp"

#include <nlohmann/json.hpp>

#include "formats/image_list.hpp"
#include "formats/tables/places.hpp"
#include "io/config_values.hpp"
#include "io/geometry.hpp"
#include "io/position_summary.hpp"

namespace lenstile {
namespace {

using Entry = nlohmann::ordered_json;

/// Catalogues mark an unknown one by a blank, zero, a negative number, 9.99 or 99.
double redshift_in(const TableRow& row) {
  const double given = row.has_value("redshift") ? to_number(row.cell("redshift")).value_or(0) : 0;
  return given > 0 && !is_placeholder_redshift(given) ? given : std::nan("");
}

std::string cell_of(const Entry& value) {
  if (value.is_string()) {
    return value.get<std::string>();
  }
  return value.is_null() || !std::isfinite(value.get<double>()) ? "nan" : value.dump();
}

}  // namespace

PredictionTable::PredictionTable(const Config& config, const Job& job) {
  constexpr const char* key = "predict.file";
  if (!config.given(key)) {
    config.fail(key, "it is needed, and was not given");
  }
  if (!job.scene.planes) {
    config.fail(key, "to answer for other redshifts, the lens and its sources need their own");
  }
  static const TableLayout layout{
      {"id name number", "redshift z z_spec zspec z_phot zphot z_best zbest"},
      {"redshift"},
      "a b angle redshift"};
  TableOptions options = table_options(config, "predict");
  options.most_rows = limits::predictions;
  rows_ = read_table(config.path(key), layout, options);
  if (rows_.empty()) {
    config.fail(key, config.path(key).string(), " lists no object");
  }
  for (const RowPlace& place : locate(rows_, job.geometry->frame)) {
    objects_.push_back({place.position, redshift_in(rows_[objects_.size()])});
  }
}

std::string PredictionTable::answered(const Job& job, std::span<const Prediction> predictions,
                                      Summary& summary) const {
  std::vector<std::pair<Heading, Entry::json_pointer>> ours;
  for (const std::string& name :
       split("name flag magnification magnification_low magnification_high")) {
    ours.emplace_back(Heading{name}, '/' + name);
  }
  for (const std::string& axis : split(job.geometry->frame.on_sky() ? "x y ra dec" : "x y")) {
    ours.emplace_back(Heading{"source_" + axis, axis.size() == 1 ? "arcsec" : "deg"},
                      "/source/" + axis);
  }
  HeadedTable table;
  std::ranges::transform(ours, std::back_inserter(table.headings),
                         [](auto& one) { return one.first; });
  table.headings.push_back({"other_images"});
  const Columns& columns = *rows_.front().columns;
  std::vector<std::size_t> passed;
  for (std::size_t k = 0; k < columns.headings.size(); ++k) {
    Heading heading = columns.headings[k];
    if (heading.name != "name" || !columns.has("id") || columns.places.at("id") != k) {
      while (heading.name.empty() ||
             std::ranges::count(table.headings, heading.name, &Heading::name) > 0) {
        heading.name += "_given";
      }
      table.headings.push_back(heading);
      passed.push_back(k);
    }
  }

  Entry all = Entry::array();
  for (const TableRow& row : rows_) {
    Entry entry{{"name", row.has("id") ? row.cell("id") : text(all.size() + 1)}};
    entry.update(prediction_entry(job, predictions[all.size()]));
    Words& cells = table.rows.emplace_back().cells;
    for (const auto& [heading, pointer] : ours) {
      const Entry value = entry.contains(pointer) ? entry[pointer] : Entry();
      cells.push_back(heading.name == "flag" && value.is_null() ? "ok" : cell_of(value));
    }
    cells.push_back(text(entry["images"].size()));
    for (const std::size_t k : passed) {
      cells.push_back(k < row.cells.size() ? row.cells[k] : "");
    }
    all.push_back(std::move(entry));
  }
  summary.set_json("predictions", all);
  return ecsv_text(table);
}

}  // namespace lenstile

#include "formats/image_list.hpp"

#include <set>

namespace lenstile {
namespace {

/// The system that an id names, given how often the list uses each id.
std::string system_among(const std::string& id, const std::map<std::string, int>& uses) {
  // 4.10 follows 4.9. Without that, 4.11 and 4.12 are images of the knot 4.1.
  const std::string stem = id.substr(0, id.rfind('.'));
  const bool is_counted = to_number(id.substr(stem.size())) && uses.contains(stem + ".9");
  return is_counted ? stem : system_of_image(id);
}

void check_span(const TableRow& row, const FileSystem& system) {
  constexpr double widest_system = 900;
  const Point first = system.images.front().position;
  const Point last = system.images.back().position;
  if (const double span = std::hypot(last.x - first.x, last.y - first.y); span > widest_system) {
    row.fail("it is ", span, " arcsec from the first image of system ", system.name,
             row.has("x") ? "" : "; if these are arcseconds, name the columns x and y in a header");
  }
}

double sigma_of(const TableRow& row, ImageAxes axes) {
  const bool from_axes = axes != ImageAxes::shape && row.has("a") && row.has("b");
  if (from_axes && axes == ImageAxes::error_ellipse && row.number("a") != row.number("b")) {
    row.fail(
        "this forme makes a and b an ellipse of error, and only circles are modelled; write "
        "forme -10 for the circle of its area, or give positions.sigma");
  }
  if (!from_axes && !row.has_value("sigma")) {
    return 0;
  }
  const double sigma =
      from_axes ? std::sqrt(row.number("a") * row.number("b")) : row.arcseconds("sigma");
  if (!(sigma > 0 && std::isfinite(sigma))) {
    row.fail("the position's error must be positive, not ", sigma);
  }
  return sigma;
}

void take_redshift(const TableRow& row, FileSystem& system) {
  if (!row.has("redshift")) {
    return;
  }
  const double listed = !row.has_header || row.has_value("redshift") ? row.number("redshift") : 0;
  if (listed < 0) {
    row.fail("a redshift cannot be negative; write 0 for one that is not known");
  }
  refuse_placeholder_redshift(listed, row.place);
  const double earlier = system.redshift.value_or(0);
  if (listed > 0 && earlier > 0 && std::abs(listed - earlier) > 0.003 * (1 + earlier)) {
    row.fail("the redshift ", listed, " differs from the ", earlier,
             " of an earlier image of system ", system.name);
  }
  system.redshift = earlier > 0 ? earlier : listed;
}

/// Names are told apart by case, as in Lenstool, and a config's keys are not.
void settle_names(std::vector<FileSystem>& systems) {
  std::map<std::string, std::set<std::string>> spellings;
  for (const FileSystem& system : systems) {
    spellings[lower(system.written)].insert(system.written);
  }
  for (FileSystem& system : systems) {
    const std::set<std::string>& twins = spellings.at(lower(system.written));
    if (twins.size() == 1) {
      continue;
    }
    system.alias =
        text(system.name, '_', 1 + std::distance(twins.begin(), twins.find(system.written)));
    while (spellings.contains(system.alias)) {
      system.alias += '_';
    }
    system.name = system.written;
  }
}

}  // namespace

bool is_placeholder_redshift(double redshift) {
  // No galaxy had formed by then.
  constexpr double highest = 30;
  return redshift > highest || (redshift > 9.9899 && redshift < 10 &&
                                std::abs(std::remainder(std::log10(10 - redshift), 1)) < 0.01);
}

void refuse_placeholder_redshift(double redshift, const std::string& place) {
  if (is_placeholder_redshift(redshift)) {
    refuse(place, ": the redshift ", redshift,
           " can only mark one that is not known; in a list of images write 0 for that, and "
           "elsewhere give a value or a prior");
  }
}

const TableLayout& image_list_layout() {
  static const TableLayout layout{
      {"system family source", "id name image", "redshift z z_spec zspec z_source",
       "sigma error err sigma_pos", "a", "b"},
      {"system", "id"},
      "a b angle redshift mag"};
  return layout;
}

std::vector<TableRow> read_image_list(const fs::path& file, const TableOptions& options) {
  std::vector<TableRow> rows = read_table(file, image_list_layout(), options);
  if (rows.empty()) {
    refuse(file.string(), ": it lists no image");
  }
  return rows;
}

std::string system_of_image(const std::string& id) {
  const std::size_t last =
      id.size() < 2 ? std::string::npos : id.find_last_not_of("._-", id.size() - 2);
  return last == std::string::npos ? id : id.substr(0, last + 1);
}

std::vector<FileSystem> systems_of(const std::vector<TableRow>& rows, const ModelFrame& frame,
                                   ImageAxes axes) {
  const std::vector<RowPlace> places = locate(rows, frame);
  const auto id_of = [](const TableRow& row) { return row.has("id") ? row.cell("id") : ""; };
  std::map<std::string, int> uses;
  for (const TableRow& row : rows) {
    ++uses[id_of(row)];
  }
  // Some lists give all the images of a system the same id.
  const bool ids_name_systems =
      std::ranges::all_of(uses, [](const auto& use) { return use.second > 1; });
  std::vector<FileSystem> systems;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const TableRow& row = rows[i];
    const std::string id = id_of(row);
    const std::string from_id = ids_name_systems ? id : system_among(id, uses);
    const std::string name = row.has("system") ? row.cell("system") : from_id;
    if (name.empty() || name.find_first_of("=[]") != std::string::npos ||
        joined(split(name, "."), ".") != name) {
      row.fail("'", name, "' cannot be the name of a system");
    }
    auto system = std::ranges::find(systems, name, &FileSystem::written);
    if (system == systems.end()) {
      system = systems.insert(system, {.name = lower(name), .place = row.place, .written = name});
    }
    const bool is_own_name = !id.empty() && uses.at(id) == 1;
    system->images.push_back({is_own_name ? id : text(name, '.', system->images.size() + 1),
                              places[i].position, sigma_of(row, axes)});
    check_span(row, *system);
    take_redshift(row, *system);
  }
  settle_names(systems);
  return systems;
}

}  // namespace lenstile

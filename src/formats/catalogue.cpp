#include "formats/catalogue.hpp"

#include "formats/units.hpp"

namespace lenstile {
namespace {

/// The magnitude that SExtractor gives where it measures no flux.
constexpr double no_flux = 99;

const Words shape_roles = split("q a elongation flattening ellipticity");
const Words angle_roles = split("angle pa theta_world theta_image");

/// Empty if the table has none of them.
std::string first_role(const TableRow& row, const Words& roles) {
  const auto found = std::ranges::find_if(roles, [&](const std::string& role) {
    return row.has(role) && (role != "a" || row.has("b"));
  });
  return found == roles.end() ? "" : *found;
}

/// Under a header, a blank is a galaxy with no measured shape.
std::optional<double> measured(const TableRow& row, const std::string& role) {
  if (!row.has(role) || (row.has_header && !row.has_value(role))) {
    return std::nullopt;
  }
  const std::string& unit = row.columns->heading(role).unit;
  return row.number(role) * (role == "a" || role == "b" ? arcseconds_in(unit).value_or(1) : 1);
}

/// Over one if the axis called minor is the longer.
double axis_ratio_of(const TableRow& row) {
  if (const auto q = measured(row, "q")) {
    return *q;
  }
  // Equal axes often only fill the columns.
  if (const auto a = measured(row, "a"), b = measured(row, "b"); a && b && *a != *b) {
    return *b / *a;
  }
  if (const auto elongation = measured(row, "elongation")) {
    return 1 / *elongation;
  }
  if (const auto flattening = measured(row, "flattening")) {
    return 1 - *flattening;
  }
  const double ellipticity = measured(row, "ellipticity").value_or(0);
  return std::sqrt((1 - ellipticity) / (1 + ellipticity));
}

double turned(const Linear& axes, double angle) {
  return axes == Linear() ? angle : axes.turn(angle);
}

/// Empty if the row leaves it blank.
std::optional<double> angle_of(const TableRow& row, const RowPlace& place,
                               const ModelFrame& frame) {
  const std::string role = first_role(row, angle_roles);
  if (role.empty()) {
    return turned(place.axes, 0);
  }
  if (!measured(row, role)) {
    return std::nullopt;
  }
  const std::string& name = row.columns->heading(role).name;
  const double given = row.degrees(role);
  if (std::abs(given) > 720) {
    row.fail(name, " is ", given, " degrees, which can only mark a missing angle");
  }
  if (role == "angle") {
    const Linear turn = frame.placement.linear.inverse() * place.axes;
    if (place.has_other_axes && frame.has_image() && std::min(turn.xx, turn.yy) < 0.9999) {
      row.fail(name,
               " may run from the image's x or from west; name it as theta_image, or keep "
               "only ra and dec, with the section's key columns");
    }
    return turned(place.axes, given);
  }
  if (role == "theta_image") {
    if (!frame.has_image()) {
      row.fail(name, " is along an image's axes, and there is no image");
    }
    return turned(frame.placement.linear, given);
  }
  if (!frame.on_sky()) {
    row.fail(name, " is an angle on the sky, and the frame is not on the sky");
  }
  // A position angle runs from north through east, and THETA_WORLD from east through north.
  return turned(frame.axes_at(frame.sky_of(place.position)),
                role == "pa" ? 90 + given : 180 - given);
}

std::string reading_of(const TableRow& row) {
  static const std::map<std::string, std::string> meanings{
      {"q", "b/a"},
      {"a", "the major axis"},
      {"elongation", "a/b"},
      {"flattening", "1 - b/a"},
      {"ellipticity", "(a^2 - b^2)/(a^2 + b^2)"},
      {"angle", "anticlockwise from +x, which on the sky is west"},
      {"pa", "east of north"},
      {"theta_world", "north of east"},
      {"theta_image", "anticlockwise from the image's +x"}};
  Words parts{"the magnitude is " + row.columns->heading("mag").name};
  for (const std::string& role : {first_role(row, shape_roles), first_role(row, angle_roles)}) {
    if (!role.empty()) {
      parts.push_back(text(row.columns->heading(role).name, " is ", meanings.at(role)));
    }
  }
  if (first_role(row, shape_roles).empty()) {
    parts.emplace_back("the galaxies are round");
  }
  return joined(parts, "; ");
}

void refuse_half_a_shape(const TableRow& row, const std::string& name,
                         const TableOptions& options) {
  const bool has_shape = !first_role(row, shape_roles).empty();
  const Words unused = row.columns->unused();
  const char* lacking = has_shape ? "angle" : "q";
  if (has_shape == first_role(row, angle_roles).empty() && !unused.empty() &&
      !options.chosen.contains(lacking)) {
    refuse(name, has_shape ? ": it has shapes but no angle" : ": it has angles but no shape",
           " that we know among ", joined(unused, ", "), "; name it with ", options.key, " = ",
           has_shape ? "pa:NAME (or angle, theta_image, theta_world)" : "q:NAME (or a and b)",
           ", or give ", lacking, ":none");
  }
}

}  // namespace

void refuse_impossible_magnitude(std::vector<TableRow> rows) {
  constexpr double widest_range = 12;
  std::erase_if(rows, [](const TableRow& row) { return row.number("mag") >= no_flux; });
  if (rows.empty()) {
    return;
  }
  std::ranges::sort(rows, {}, [](const TableRow& row) { return row.number("mag"); });
  const double excess = rows[rows.size() / 2].number("mag") - rows.front().number("mag");
  if (excess > widest_range) {
    rows.front().fail("this galaxy is ", excess,
                      " magnitudes brighter than most; remove its row if it has no magnitude");
  }
  const Heading& heading = rows.front().columns->heading("mag");
  if (const std::string unit = lower(heading.unit);
      unit.ends_with("jy") || unit.find("magg") != std::string::npos) {
    rows.front().fail(heading.name, " is in ", heading.unit, ", and must be a magnitude");
  }
}

const TableLayout& catalogue_layout() {
  static const TableLayout layout{
      {"id number name", "mag magnitude mag_auto", "q axis_ratio axisratio b/a ba",
       "a a_image awin_image a_world semimajor_sigma",
       "b b_image bwin_image b_world semiminor_sigma", "elongation", "flattening", "ellipticity",
       "angle theta", "pa position_angle posang theta_j2000 thetawin_j2000 theta_sky",
       "theta_world", "theta_image thetawin_image", "v_disp", "v_disp_error v_disp_err"},
      {"mag"},
      "a b angle mag"};
  return layout;
}

std::vector<TableRow> read_catalogue(const fs::path& file, const TableOptions& options) {
  std::vector<TableRow> rows = read_table(file, catalogue_layout(), options);
  if (rows.empty()) {
    refuse(file.string(), ": it lists no galaxy");
  }
  return rows;
}

void review_catalogue(std::vector<TableRow>& rows, const std::string& name,
                      const TableOptions& options, Remarks& remarks) {
  for (const TableRow& row : rows) {
    if (row.has_header && row.cells.size() < row.columns->headings.size()) {
      row.fail("it has ", row.cells.size(), " values, and the header names ",
               row.columns->headings.size(), " columns; write nan for one that is missing");
    }
  }
  refuse_half_a_shape(rows.front(), name, options);
  remarks.note(name, ": ",
               rows.front().has_header ? reading_of(rows.front())
                                       : "it has no header, so its columns are Lenstool's");
  const auto lacks_magnitude = [](const TableRow& row) {
    return measured(row, "mag").value_or(no_flux) >= no_flux;
  };
  if (const auto first = std::ranges::find_if(rows, lacks_magnitude); first != rows.end()) {
    remarks.warn(first->place, ": a galaxy with no magnitude is left out (",
                 std::ranges::count_if(rows, lacks_magnitude), " in all)");
    std::erase_if(rows, lacks_magnitude);
  }
  if (rows.empty()) {
    refuse(name, ": none of its galaxies has a magnitude");
  }
  refuse_impossible_magnitude(rows);
  const auto lacks_shape = [](const TableRow& row) {
    return std::ranges::any_of(Words{first_role(row, shape_roles), first_role(row, angle_roles)},
                               [&](auto& role) { return !role.empty() && !measured(row, role); });
  };
  if (const auto count = std::ranges::count_if(rows, lacks_shape); count > 0) {
    remarks.note(name, ": galaxies with a blank shape or angle are round (", count, " in all)");
  }
}

std::vector<Member> members_of(const std::vector<TableRow>& rows, const ModelFrame& frame) {
  const std::vector<RowPlace> places = locate(rows, frame);
  std::vector<Member> members;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const std::optional<double> angle = angle_of(rows[i], places[i], frame);
    const double q = angle ? axis_ratio_of(rows[i]) : 1;
    const double ellipticity = (1 - q * q) / (1 + q * q);
    if (!(q > 0 && std::abs(ellipticity) < 0.999)) {
      rows[i].fail("the galaxy's shape is impossible: its axes must both be positive");
    }
    members.push_back({places[i].position, std::abs(ellipticity),
                       angle.value_or(0) + (ellipticity < 0 ? 90 : 0), rows[i].number("mag")});
    if (const double v_disp = measured(rows[i], "v_disp").value_or(0); v_disp > 0) {
      members.back().v_disp = v_disp;
      members.back().v_disp_error = measured(rows[i], "v_disp_error").value_or(0);
      if (!(members.back().v_disp_error > 0)) {
        rows[i].fail(
            "a measured v_disp needs a positive v_disp_error; to leave the column out, "
            "give the section's key columns = v_disp:none");
      }
    }
  }
  return members;
}

std::vector<ListedGalaxy> listed_galaxies(const std::vector<TableRow>& rows,
                                          const std::vector<Member>& members) {
  std::vector<ListedGalaxy> galaxies;
  galaxies.reserve(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    galaxies.push_back({members[i].position, members[i].magnitude, rows[i].place});
  }
  return galaxies;
}

void refuse_repeats(const std::vector<ListedGalaxy>& galaxies) {
  // In arcseconds. No survey splits the first; merged catalogues differ by up to the second.
  constexpr double unresolved = 0.05;
  constexpr double remeasured = 0.25;
  constexpr double like_magnitudes = 0.3;
  std::multimap<double, const ListedGalaxy*> by_x;
  for (const ListedGalaxy& galaxy : galaxies) {
    const auto [x, y] = galaxy.position;
    const auto end = by_x.upper_bound(x + remeasured);
    for (auto near = by_x.lower_bound(x - remeasured); near != end; ++near) {
      const ListedGalaxy& earlier = *near->second;
      const bool is_alike = std::abs(galaxy.magnitude - earlier.magnitude) < like_magnitudes;
      const double apart = std::hypot(x - earlier.position.x, y - earlier.position.y);
      if (apart < (is_alike ? remeasured : unresolved) && galaxy.place != earlier.place &&
          !(galaxy.is_potential && earlier.is_potential)) {
        refuse(galaxy.place, ": this galaxy is listed twice: that of ", earlier.place, " is ",
               std::round(1000 * apart) / 1000, " arcsec away; remove one of them");
      }
    }
    by_x.emplace(x, &galaxy);
  }
}

std::vector<Member> moved_to(const ModelFrame& frame, const SkyProjection& own,
                             std::vector<Member> members) {
  for (Member& member : members) {
    const SkyPoint sky = own.sky_of(member.position);
    member.position = frame.position_of(sky);
    member.angle = frame.axes_at(sky).turn(member.angle);
  }
  return members;
}

}  // namespace lenstile

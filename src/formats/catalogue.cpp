#include "formats/catalogue.hpp"

namespace lenstile {
namespace {

/// Negative if the axis called minor is the longer.
double ellipticity_of(const TableRow& row) {
  if (row.has("ellipticity")) {
    return row.number("ellipticity");
  }
  const bool has_axes = row.has("a") && row.has("b") && row.number("a") != row.number("b");
  const double from_axes = has_axes ? row.number("b") / row.number("a") : 1;
  const double q = row.has("q") ? row.number("q") : from_axes;
  return q > 0 ? (1 - q * q) / (1 + q * q) : 1;
}

double angle_of(const TableRow& row, const Linear& axes, const ModelFrame& frame) {
  const auto turned = [](const Linear& turn, double angle) {
    return turn == Linear() ? angle : turn.turn(angle);
  };
  if (row.has("angle")) {
    return turned(axes, row.number("angle"));
  }
  if (row.has("theta_image")) {
    return turned(frame.placement.linear, row.number("theta_image"));
  }
  return turned(axes, 0);
}

}  // namespace

std::vector<TableRow> parse_catalogue(const Words& lines, const std::string& name,
                                      bool in_arcseconds) {
  std::vector<TableRow> rows = parse_table(lines, name,
                                           {{"mag"},
                                            {{"magnitude", "mag"},
                                             {"mag_auto", "mag"},
                                             {"theta", "angle"},
                                             {"a_image", "a"},
                                             {"b_image", "b"}},
                                            "a b angle mag",
                                            in_arcseconds});
  if (rows.empty()) {
    refuse(name, ": it lists no galaxy");
  }
  return rows;
}

std::vector<Member> members_of(const std::vector<TableRow>& rows, const ModelFrame& frame) {
  const std::vector<RowPlace> places = locate(rows, frame);
  std::vector<Member> members;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const double ellipticity = ellipticity_of(rows[i]);
    if (!(std::abs(ellipticity) < 0.999)) {
      rows[i].fail("the galaxy's shape is impossible: its axes must both be positive");
    }
    members.push_back({places[i].position, std::abs(ellipticity),
                       angle_of(rows[i], places[i].axes, frame) + (ellipticity < 0 ? 90 : 0),
                       rows[i].number("mag")});
  }
  return members;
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

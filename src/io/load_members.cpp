#include "formats/catalogue.hpp"
#include "formats/lenstool/model.hpp"
#include "io/load_components.hpp"

namespace lenstile {
namespace {

/// Those of its catalogues, and the potentials that have a magnitude.
std::vector<Member> galaxies_of_par(const fs::path& file, const ModelFrame& frame) {
  const std::vector<ParSection> sections =
      parse_par_sections(read_lines(file, limits::table_bytes), file.string());
  const std::optional<SkyPoint> reference = read_lenstool_settings(sections, file).reference;
  std::vector<Member> galaxies;
  for (LenstoolComponent& part : read_lenstool_model(sections, file, reference, {}).components) {
    galaxies.insert(galaxies.end(), part.members.begin(), part.members.end());
    if (part.magnitude != 0) {
      galaxies.push_back({{part.values["x"], part.values["y"]},
                          part.values["ellipticity"],
                          part.values["angle"],
                          part.magnitude});
    }
  }
  if (galaxies.empty()) {
    refuse(file.string(), ": it has no galaxy: no potfile, and no potential with a mag");
  }
  if (!reference || !frame.on_sky()) {
    return galaxies;
  }
  if (const double apart = separation(*reference, frame.sky_of({})); apart > widest_field) {
    refuse(file.string(), ": its reference is ", apart, " degrees from the frame's centre");
  }
  return moved_to(frame, {*reference, SkyProjection::Kind::lenstool}, std::move(galaxies));
}

/// Adds those of a table to `listed`.
std::vector<Member> read_members(const Config& config, const std::string& section,
                                 const ModelFrame& frame, Remarks& remarks,
                                 std::vector<ListedGalaxy>& listed) {
  ModelFrame own = frame;
  if (const std::string key = section + ".reference"; config.given(key)) {
    if (config.given("frame.centre_sky")) {
      config.fail(key, "give it or frame.centre_sky, not both");
    }
    own.projection = {read_sky(config, key), SkyProjection::Kind::lenstool};
  }
  const fs::path file = config.path(section + ".file");
  if (lower(file.extension().string()) == ".par") {
    return galaxies_of_par(file, own);
  }
  const TableOptions options = table_options(config, section);
  std::vector<TableRow> rows = read_catalogue(file, options);
  review_catalogue(rows, file.string(), options, remarks);
  std::vector<Member> members = members_of(rows, own);
  std::ranges::move(listed_galaxies(rows, members), std::back_inserter(listed));
  return members;
}

}  // namespace

std::vector<Member> load_members(const Config& config, const std::string& section,
                                 const ModelFrame& frame, Remarks& remarks) {
  // A galaxy would count twice as well if an earlier section's catalogue had it.
  std::vector<ListedGalaxy> listed;
  for (const std::string& earlier : config.sections(section.substr(0, section.find('.')))) {
    if (earlier == section) {
      break;
    }
    if (config.given(earlier + ".model") && lower(config.word(earlier + ".model")) == "members") {
      Remarks made_already;
      read_members(config, earlier, frame, made_already, listed);
    }
  }
  std::vector<Member> members = read_members(config, section, frame, remarks, listed);
  refuse_repeats(listed);
  return members;
}

}  // namespace lenstile

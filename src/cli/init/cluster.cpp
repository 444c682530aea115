#include "cli/init/init.hpp"
#include "io/load_positions.hpp"

namespace lenstile {
namespace {

void suggest_arcs(Draft& draft, const LenstoolFiles& lenstool) {
  const LenstoolFile& file = lenstool.files.front();
  suggest_inputs(draft);
  if (draft.config.sections("source").empty()) {
    const std::vector<TableRow> rows = load_image_list(draft.config, lenstool);
    const ModelFrame frame{{}, SkyProjection{lenstool.reference().value_or(SkyPoint())}};
    draft.guess("source.a.system", systems_of(rows, frame).front().name,
                "the first system; give a [source.NAME] to each whose arcs are to be fitted");
  }
  if (std::ranges::any_of(file.model.components, [](const LenstoolComponent& part) {
        return !part.members.empty() || part.magnitude != 0;
      })) {
    draft.suggest("light.members.model", "members");
    draft.suggest("light.members.file", file.path.string());
  }
  draft.suggest("light.sky.model", "smooth", "the sky and the intracluster light");
}

/// Wide enough for the potentials.
void suggest_maps(Draft& draft, const LenstoolModel& model) {
  double reach = 30;
  for (const LenstoolComponent& part : model.components) {
    for (const char* axis : {"x", "y"}) {
      reach = std::max(reach, part.values.contains(axis) ? std::abs(part.values.at(axis)) : 0);
    }
  }
  if (!draft.config.given("image.file")) {
    draft.guess("image.size", "400", "the grid of the maps");
    draft.guess("image.pixel_scale", rounded(reach / 160), "to take in the potentials");
  }
  draft.guess("source.redshift", rounded(std::max(2.0, 2 * model.redshift())),
              "the file lists no images to fit, so this config is for trace");
}

}  // namespace

void suggest_cluster(Draft& draft, const fs::path& par) {
  draft.suggest("lens.cluster.model", "lenstool");
  draft.suggest("lens.cluster.file", par.string());
  LenstoolFiles lenstool = load_lenstool_files(draft.config, draft.warnings);
  if (lenstool.files.size() != 1) {
    refuse(par.string(), ": init writes a config for one Lenstool file, with model = lenstool");
  }
  LenstoolFile& file = lenstool.files.front();
  if (const std::optional<SkyPoint> reference = lenstool.reference()) {
    draft.guess("frame.centre_sky", text(exact(reference->ra), ' ', exact(reference->dec)),
                "the file's reference point");
  }
  file.constraints = !file.settings.images.file.empty();
  if (file.constraints) {
    draft.guess("lens.cluster.constraints", "yes",
                "fit the images of " + file.settings.images.file.filename().string() +
                    ", under the file's own priors");
  }
  if (!file.constraints && !draft.config.given("positions.file")) {
    suggest_maps(draft, file.model);
  } else if (draft.config.given("image.file")) {
    suggest_arcs(draft, lenstool);
  }
}

}  // namespace lenstile

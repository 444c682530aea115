#include "cli/init/init.hpp"

#include "io/output_directory.hpp"

namespace lenstile {

Draft write_starting_config(const std::vector<fs::path>& inputs, const Config& settings,
                            bool overwrite) {
  const fs::path& input = inputs.front();
  const std::string name = FitsName::of(input).file.filename().string();
  const std::string stem = name.substr(0, name.find('.', 1));
  const fs::path target = stem + ".ini";
  if (fs::exists(fs::symlink_status(target)) && !overwrite) {
    refuse(target.string(), " exists: replace it with --overwrite");
  }
  const bool is_cluster = lower(input.extension().string()) == ".par";
  if (is_cluster && inputs.size() > 1) {
    refuse(input.string(), ": give a Lenstool file alone, and its image as --image.file");
  }
  const bool has_several = !is_cluster && asks_for_several(inputs, settings);
  Config ordered;
  ordered.set("image.file", is_cluster || has_several ? "" : input.string());
  for (const auto& [key, setting] : settings.settings()) {
    ordered.set(key, setting.value);
  }
  Draft draft(ordered);
  if (is_cluster) {
    suggest_cluster(draft, input);
  } else if (has_several) {
    suggest_several(draft, inputs);
  } else {
    suggest_galaxy(draft, suggest_inputs(draft));
  }
  draft.suggest("output.directory", stem + "_fit");
  draft.config.check_keys();
  write_durably(target, draft.ini(text("A starting point. Lengths are arcseconds from ",
                                       draft.config.given("frame.centre_sky") ? "centre_sky."
                                       : has_several ? "the first image's centre."
                                                     : "the image's centre.")));
  draft.file = target;
  draft.report.push_back("wrote " + target.string());
  return draft;
}

}  // namespace lenstile

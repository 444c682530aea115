#include "cli/search.hpp"
#include "io/prediction_table.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {

void predict_command(const Invocation& given, const Communicator& comm) {
  constexpr const char* file = "predictions.ecsv";
  const StopOnSignals signals;
  // Another table is no reason to fit again.
  Invocation invocation = given;
  invocation.resume = given.resume || !given.overwrite;
  CommandRun run("predict", invocation, comm, Purpose::search, {file});
  PredictionTable table;
  agree_on_reads(comm, [&] { table = PredictionTable(invocation.config, run.job); });
  Search search(run, invocation);
  search.fit();
  const LensFit fit = search.write({});
  const std::vector<Prediction> predictions =
      predict(comm, with_best_missing_mass(run.job.scene, search.state()), fit.best.point,
              search.state().position_scale, search.usual_draws(fit), table.objects());
  comm.on_root([&] {
    write_durably(run.directory.stage(file), table.answered(run.job, predictions, run.summary));
    run.directory.spare(file);
    const auto sound = std::ranges::count(predictions, Prediction::Flag::none, &Prediction::flag);
    run.log.say("predict ", predictions.size(), " objects, of which ",
                std::ssize(predictions) - sound, " are flagged");
  });
  run.finish();
}

}  // namespace lenstile

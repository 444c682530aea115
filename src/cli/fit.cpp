#include "cli/search.hpp"

namespace lenstile {

void fit_command(const Invocation& invocation, const Communicator& comm) {
  const StopOnSignals signals;
  CommandRun run("fit", invocation, comm, Purpose::search, {});
  Search search(run, invocation);
  search.fit();
  search.write({});
  run.finish();
}

}  // namespace lenstile

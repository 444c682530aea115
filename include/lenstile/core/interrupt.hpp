#pragma once

#include <functional>

namespace lenstile {

/// Makes SIGTERM, SIGINT and SIGUSR1 ask for a stop, not end the process, while it lives.
class StopOnSignals {
 public:
  StopOnSignals();
  ~StopOnSignals();
  StopOnSignals(const StopOnSignals&) = delete;
  StopOnSignals& operator=(const StopOnSignals&) = delete;
};

/// Lets a host program, such as Python, ask for a stop. It then keeps its own SIGINT handler.
void set_stop_hook(std::function<bool()> hook);

/// Whether this rank has been asked to stop. Ranks must agree before they act on it.
bool stop_requested();

}  // namespace lenstile

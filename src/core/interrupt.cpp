#include "lenstile/core/interrupt.hpp"

#include <array>
#include <csignal>

namespace lenstile {
namespace {

constexpr std::array stop_signals{SIGTERM, SIGUSR1, SIGINT};
std::array<struct sigaction, stop_signals.size()> previous_actions;
volatile std::sig_atomic_t signalled = 0;
std::function<bool()> stop_hook;

void note_signal(int /*signal*/) { signalled = 1; }

}  // namespace

StopOnSignals::StopOnSignals() {
  struct sigaction action {};
  action.sa_handler = note_signal;
  action.sa_flags = SA_RESTART;
  for (std::size_t i = 0; i < stop_signals.size(); ++i) {
    const bool belongs_to_host = stop_signals[i] == SIGINT && stop_hook;
    sigaction(stop_signals[i], belongs_to_host ? nullptr : &action, &previous_actions[i]);
  }
}

StopOnSignals::~StopOnSignals() {
  for (std::size_t i = 0; i < stop_signals.size(); ++i) {
    sigaction(stop_signals[i], &previous_actions[i], nullptr);
  }
  signalled = 0;
}

void set_stop_hook(std::function<bool()> hook) { stop_hook = std::move(hook); }

bool stop_requested() { return signalled != 0 || (stop_hook && stop_hook()); }

}  // namespace lenstile

#include "lenstile/parallel/exchange_plan.hpp"

namespace lenstile {
namespace {

struct Interval {
  int low;
  int high;
};

/// The plane is paved with copies of the domain; each that the window meets may give one run.
std::vector<Run> runs_between(Interval window, Interval owned, int length, Boundary boundary) {
  std::vector<Run> runs;
  const int first_copy =
      window.low >= 0 ? window.low / length : -((length - 1 - window.low) / length);
  for (int copy = first_copy; copy * length < window.high; ++copy) {
    if (copy != 0 && boundary == Boundary::zero) {
      continue;
    }
    const bool mirrored = boundary == Boundary::reflexive && copy % 2 != 0;
    const int start = copy * length + (mirrored ? length - owned.high : owned.low);
    const int low = std::max(start, window.low);
    const int high = std::min(start + owned.high - owned.low, window.high);
    if (low < high) {
      const int source = mirrored ? owned.high - owned.low - 1 - (low - start) : low - start;
      runs.push_back({low - window.low, source, high - low, mirrored ? -1 : 1, copy == 0});
    }
  }
  return runs;
}

std::size_t total_length(const std::vector<Run>& runs) {
  std::size_t total = 0;
  for (const Run& run : runs) {
    total += run.length;
  }
  return total;
}

Transfer transfer_between(Rect window, Rect owned, Size domain, Boundary boundary, int peer) {
  if (window.empty() || owned.empty()) {
    return {};
  }
  Transfer transfer{
      peer, runs_between({window.x0, window.x1}, {owned.x0, owned.x1}, domain.nx, boundary),
      runs_between({window.y0, window.y1}, {owned.y0, owned.y1}, domain.ny, boundary)};
  transfer.count = total_length(transfer.x) * total_length(transfer.y);
  return transfer;
}

}  // namespace

ExchangePlan plan_exchange(std::span<const Rect> owned, std::span<const Rect> windows, Size domain,
                           Boundary boundary, int rank) {
  const auto from = [&](int peer) {
    return transfer_between(windows[rank], owned[peer], domain, boundary, peer);
  };
  const auto to = [&](int peer) {
    return transfer_between(windows[peer], owned[rank], domain, boundary, peer);
  };
  ExchangePlan plan{from(rank), {}, {}, owned[rank].width(), owned[rank].height()};
  for (int peer = 0; peer < static_cast<int>(owned.size()); ++peer) {
    if (peer == rank) {
      continue;
    }
    if (Transfer send = to(peer); send.count > 0) {
      plan.sends.push_back(std::move(send));
    }
    if (Transfer receive = from(peer); receive.count > 0) {
      plan.receives.push_back(std::move(receive));
    }
  }
  return plan;
}

}  // namespace lenstile

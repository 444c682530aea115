#!/usr/bin/env python3
"""Time an inversion and a fit on two hosts joined by TCP, beside one rank and the network model.

The hosts are network namespaces on this machine, so it needs root, and mpi4py to time the link.
"""

import json
import os
import subprocess
import sys
import time
from typing import Any

from harness import INPUTS, ROOT, Summary, print_table, run, simulated_large_test, workspace

import network_model
from scaling import counts_of

LAUNCHER = str(ROOT / "scripts/mpirun_two_hosts.sh")
ROUNDS = 3


def time_the_link() -> None:
    """Run on both hosts, it prints the latency and the bandwidth."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD

    def one_way(size: int, trips: int) -> float:
        message = bytearray(size)
        world.Barrier()
        start = time.perf_counter()
        for turn in range(2 * trips):
            (world.Send if turn % 2 == world.rank else world.Recv)(message, 1 - world.rank)
        return (time.perf_counter() - start) / (2 * trips)

    latency = min(one_way(8, 500) for _ in range(ROUNDS))
    bandwidth = 2**18 / (min(one_way(2**18, 100) for _ in range(ROUNDS)) - latency)
    if world.rank == 0:
        print(json.dumps([latency, bandwidth]))


def fastest(command: str, config: str, settings: dict[str, object], clock: str) -> list[Summary]:
    """On one rank and on the two hosts, in turns."""
    runs: tuple[list[Summary], ...] = ([], [])
    for _ in range(ROUNDS):
        for ranks, launcher in ((1, ""), (2, LAUNCHER)):
            os.environ["LENSTILE_LAUNCHER"] = launcher
            output = workspace(f"two_hosts/{command}")
            runs[ranks - 1].append(run(command, INPUTS / config, output, settings, ranks))
    os.environ["LENSTILE_LAUNCHER"] = ""
    return [min(alike, key=lambda summary: summary["seconds"][clock]) for alike in runs]


def main() -> None:
    link = subprocess.check_output([LAUNCHER, sys.executable, __file__, "link"], env=os.environ)
    latency, bandwidth = json.loads(link)
    network_model.NETWORK.latency, network_model.NETWORK.bandwidth = latency, bandwidth
    print(f"the link: {latency * 1e6:.1f} µs, {bandwidth / 1e9:.1f} GB/s")

    simulated_large_test()
    run("simulate", INPUTS / "small.ini", workspace("small"))
    inversions = fastest(
        "invert", "large.ini", {"solver.iterations": 30, "solver.probes": 0}, "solve"
    )
    one, two = (counts_of(summary, 1 + i) for i, summary in enumerate(inversions))
    fits = fastest("fit", "small_fit.ini", {"source.kind": "grid"}, "search")
    adaptive = fastest("fit", "small_fit.ini", {}, "search")
    stages = network_model.stages_of(fits[0])
    times: dict[str, list[Any]] = {
        "large inversion": [
            one["seconds"],
            two["seconds"],
            network_model.inversion_seconds(two, one),
        ],
        "small fit on a grid": [
            *(summary["seconds"]["search"] for summary in fits),
            sum(network_model.stage_seconds(stage, one, one, 2) for stage in stages),
        ],
        "small fit, adaptive": [*(summary["seconds"]["search"] for summary in adaptive), ""],
    }
    print_table(
        ["case", "one rank (s)", "two hosts (s)", "modelled (s)", "speed-up"],
        ([name, *seconds, seconds[0] / seconds[1]] for name, seconds in times.items()),
    )


if __name__ == "__main__":
    time_the_link() if sys.argv[1:] == ["link"] else main()

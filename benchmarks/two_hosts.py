#!/usr/bin/env python3
"""Time an inversion and a fit on two hosts joined by TCP, beside one rank and the network model.

The hosts are network namespaces on this machine, so it needs root, and mpi4py to time the link.
"""

import argparse
import json
import os
import subprocess
import sys
import time

from harness import (
    INPUTS,
    ROOT,
    Settings,
    Summary,
    print_table,
    run,
    run_beside_a_twin,
    simulated_large_test,
    workspace,
)

import network_model
from scaling import counts_of

LAUNCHER = str(ROOT / "scripts/mpirun_two_hosts.sh")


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

    latency = min(one_way(8, 500) for _ in range(3))
    bandwidth = 2**18 / (min(one_way(2**18, 100) for _ in range(3)) - latency)
    if world.rank == 0:
        print(json.dumps([latency, bandwidth]))


def fastest(
    command: str, config: str, settings: Settings, clock: str, rounds: int
) -> list[Summary]:
    """On one rank, on the two hosts, and on one rank beside a twin, in turns."""
    job = (command, INPUTS / config, workspace(f"two_hosts/{command}"), settings)
    runs = []
    for _ in range(rounds):
        os.environ["LENSTILE_LAUNCHER"] = LAUNCHER
        apart = run(*job, ranks=2)
        os.environ["LENSTILE_LAUNCHER"] = ""
        runs.append((run(*job), apart, run_beside_a_twin(*job)))
    return [
        min(alike, key=lambda summary: summary["seconds"][clock])
        for alike in zip(*runs, strict=True)
    ]


def row_of(name: str, runs: list[Summary], clock: str, modelled: float | str = "") -> list[object]:
    one, two, twin = (summary["seconds"][clock] for summary in runs)
    return [name, one, two, modelled, one / two, 2 * one / twin]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="of the fits; the fastest counts")
    rounds = parser.parse_args().rounds
    link = subprocess.check_output([LAUNCHER, sys.executable, __file__, "link"], env=os.environ)
    latency, bandwidth = json.loads(link)
    network_model.NETWORK.latency, network_model.NETWORK.bandwidth = latency, bandwidth
    print(f"the link: {latency * 1e6:.1f} µs, {bandwidth / 1e9:.1f} GB/s")

    simulated_large_test()
    run("simulate", INPUTS / "small.ini", workspace("small"))
    settings = {"solver.iterations": 30, "solver.probes": 0}
    inversions = fastest("invert", "large.ini", settings, "solve", 5)
    one, two = counts_of(inversions[0], 1), counts_of(inversions[1], 2)
    fits = fastest("fit", "small_fit.ini", {"source.kind": "grid"}, "search", rounds)
    adaptive = fastest("fit", "small_fit.ini", {}, "search", rounds)
    stages = network_model.stages_of(fits[0])
    modelled = sum(network_model.stage_seconds(stage, one, one, 2) for stage in stages)
    print_table(
        ["case", "one rank (s)", "two hosts (s)", "modelled (s)", "speed-up", "two cores' limit"],
        [
            row_of(
                "large inversion", inversions, "solve", network_model.inversion_seconds(two, one)
            ),
            row_of("small fit on a grid", fits, "search", modelled),
            row_of("small fit, adaptive", adaptive, "search"),
        ],
    )


if __name__ == "__main__":
    time_the_link() if sys.argv[1:] == ["link"] else main()

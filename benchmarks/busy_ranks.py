#!/usr/bin/env python3
"""Model the time of a `sample` or a `scan` on many ranks, from its batches on one.

Each task is one rank's, a batch ends half its longest task after an even share would, and what lies
between batches is not shared at all. The network is that of network_model.py.
"""

import argparse
import json
import math
from pathlib import Path

from harness import print_table

from network_model import NETWORK, Stage, scheduler_seconds, stages_of


def seconds_on(stage: Stage, ranks: int) -> float:
    seconds = stage.other_seconds
    for batch in stage.batches:
        shared = batch.seconds / ranks + (1 - 1 / ranks) * batch.longest_seconds / 2
        seconds += batch.longest_seconds if batch.tasks <= ranks else shared
        sharing = 5 * NETWORK.latency * math.log2(ranks) + 800 * batch.tasks / NETWORK.bandwidth
        seconds += batch.count * (sharing + scheduler_seconds(batch, ranks)) * (ranks > 1)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("summary", type=Path, help="summary.json of a run on one rank")
    parser.add_argument("checks", type=Path, nargs="*", help="those of that run on more ranks")
    options = parser.parse_args()
    one, *checks = (json.loads(path.read_text()) for path in (options.summary, *options.checks))
    measured = {run["ranks"]: sum(run["seconds"]["stages"].values()) for run in (one, *checks)}
    stages = stages_of(one)
    own = [stage for stage in stages if stage.name in ("sample", "scan")]
    rows = []
    for ranks in sorted({*measured, 16, 128, 1024}):
        whole, part = (sum(seconds_on(stage, ranks) for stage in some) for some in (stages, own))
        alone = sum(seconds_on(stage, 1) for stage in own)
        efficiencies = measured[1] / whole / ranks, alone / part / ranks
        rows.append([ranks, whole, measured.get(ranks, ""), *efficiencies])
    header = [
        "ranks",
        "modelled (s)",
        "measured (s)",
        "efficiency",
        "of the chains or the map alone",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Model the time of a `sample` or a `scan` on many ranks, from its batches on one.

Each task is one rank's, a batch ends half its longest task after an even share would, and what lies
between batches is not shared at all. The network is that of network_model.py. As by default, there
is a chain for each rank beyond the eighth, and the efficiency is that of the longer job.
"""

import argparse
import json
import math
from dataclasses import replace
from pathlib import Path

from harness import print_table

from network_model import NETWORK, Stage, scheduler_seconds, stages_of


def as_run_on(stage: Stage, ranks: int) -> Stage:
    """The chains' steps are the commonest batches. Every rank takes in every chain's."""
    if stage.name != "sample":
        return stage
    chains = max(stage.batches, key=lambda batch: batch.count).tasks
    more = max(1, ranks / chains)
    batches = [
        replace(batch, tasks=more * batch.tasks, seconds=more * batch.seconds)
        if batch.tasks <= chains
        else batch
        for batch in stage.batches
    ]
    return replace(stage, batches=batches, other_seconds=more * stage.other_seconds)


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
    rows = []
    for ranks in sorted({*measured, 16, 128, 1024}):
        stages = [as_run_on(stage, ranks) for stage in stages_of(one)]
        own = [stage for stage in stages if stage.name in ("sample", "scan")]
        whole, part, whole_alone, part_alone = (
            sum(seconds_on(stage, count) for stage in some)
            for count in (ranks, 1)
            for some in (stages, own)
        )
        efficiencies = whole_alone / whole / ranks, part_alone / part / ranks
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

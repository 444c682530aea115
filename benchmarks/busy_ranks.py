#!/usr/bin/env python3
"""Model the time of a `sample` or a `scan` on many ranks, from its batches on one.

Each task is one rank's, a batch ends half its longest task after an even share would, and what lies
between batches is not shared at all. The network is that of network_model.py. As by default, there
is a chain for each rank beyond the eighth, and the efficiency is that of the longer job. So many
chains are thinned, so give the runs of `sample` --sample.thin=8.
"""

import argparse
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

from harness import print_table, run, workspace

from network_model import NETWORK, Batches, Stage, scheduler_seconds, stages_of


@dataclass(frozen=True)
class ChainCosts:
    """The seconds that one more chain costs every rank between batches, and the root at the end."""

    keeping: float = 0
    writing: float = 0


def measure_chain_costs(parameters: int, steps: float) -> ChainCosts:
    """From a real run with a thousand chains, of as many parameters that cost almost nothing."""
    chains, burn, kept = 1024, 16, 200
    settings: dict[str, object] = {"positions.a": "1.6 0 -0.4 0", "positions.sigma": 100}
    settings |= {"lens.main.model": "sie", "lens.main.theta_e": 1, "lens.main.q": 0.8}
    for k in range(math.ceil(parameters / 2)):
        settings[f"lens.s{k}.model"] = "shear"
        settings |= {f"lens.s{k}.gamma{axis}": "normal(0, 0.001)" for axis in (1, 2)}
    settings |= {"sample.chains": chains, "sample.burn": burn, "sample.steps": kept}
    summary = run("sample", None, workspace("busy_ranks"), settings | {"sample.map_samples": 8})
    stage = next(stage for stage in stages_of(summary) if stage.name == "sample")
    writing = summary["seconds"]["total"] - sum(summary["seconds"]["stages"].values())
    share = steps / (burn + kept) / chains
    return ChainCosts(share * stage.other_seconds, share * writing)


def as_run_on(stage: Stage, ranks: int, parameters: int, costs: ChainCosts) -> Stage:
    """The chains' steps are the commonest batches. They are judged in a task for each parameter."""
    if stage.name != "sample":
        return stage
    chains = max(stage.batches, key=lambda batch: batch.count).tasks
    more = max(1, ranks / chains)

    def grown(batch: Batches) -> Batches:
        seconds = more * batch.seconds
        if batch.tasks <= chains:
            return replace(batch, tasks=more * batch.tasks, seconds=seconds)
        if batch.tasks == parameters:
            return replace(batch, seconds=seconds, longest_seconds=more * batch.longest_seconds)
        return batch

    other = stage.other_seconds + (more - 1) * chains * costs.keeping
    return replace(stage, batches=[grown(batch) for batch in stage.batches], other_seconds=other)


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
    measured = {job["ranks"]: sum(job["seconds"]["stages"].values()) for job in (one, *checks)}
    parameters, costs = 0, ChainCosts()
    if "sample" in one:
        parameters = len(one["sample"]["parameters"])
        # A step is one batch of proposals and one of values.
        steps = sum(count for _, count, *_ in one["search"]["batches"]["sample"]) / 2
        costs = measure_chain_costs(parameters, steps)
    rows = []
    for ranks in sorted({*measured, 16, 128, 1024}):
        stages = [as_run_on(stage, ranks, parameters, costs) for stage in stages_of(one)]
        own = [stage for stage in stages if stage.name in ("sample", "scan")]
        whole, part, whole_alone, part_alone = (
            sum(seconds_on(stage, count) for stage in some)
            for count in (ranks, 1)
            for some in (stages, own)
        )
        efficiencies = whole_alone / whole / ranks, part_alone / part / ranks
        rows.append([ranks, whole, measured.get(ranks, ""), *efficiencies, ranks * costs.writing])
    header = [
        "ranks",
        "modelled (s)",
        "measured (s)",
        "efficiency",
        "of the chains or the map alone",
        "writing the chains (s)",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()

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
    """The seconds that one more chain costs."""

    # Every rank, between batches.
    keeping: float = 0
    # The last one, which the root writes while the others write the chains.
    checkpoint: float = 0
    chain_files: float = 0
    longest_chain_file: float = 0
    # All that the root then writes alone.
    other_files: float = 0

    def writing(self, chains: int, ranks: int, sampling_seconds: float) -> float:
        """Checkpoints grow with the chains, and each is followed by 50 times its cost in steps."""
        seconds, elapsed = 0.0, 0.0
        while elapsed < sampling_seconds:
            cost = chains * self.checkpoint * elapsed / sampling_seconds
            seconds += cost
            elapsed += max(2, 50 * cost)
        together = max(self.checkpoint + self.chain_files / ranks, self.longest_chain_file)
        return seconds + chains * (together + self.other_files)


def measure_chain_costs(parameters: int, burn: int, kept: int) -> ChainCosts:
    """From a real run with a thousand chains, of as many parameters that cost almost nothing."""
    chains = 1024
    settings: dict[str, object] = {"positions.a": "1.6 0 -0.4 0", "positions.sigma": 100}
    settings |= {"lens.main.model": "sie", "lens.main.theta_e": 1, "lens.main.q": 0.8}
    for k in range(math.ceil(parameters / 2)):
        settings[f"lens.s{k}.model"] = "shear"
        settings |= {f"lens.s{k}.gamma{axis}": "normal(0, 0.001)" for axis in (1, 2)}
    settings |= {"sample.chains": chains, "sample.burn": burn, "sample.steps": kept}
    settings |= {"sample.map_samples": 8, "search.checkpoint_interval": 1e6}
    summary = run("sample", None, workspace("busy_ranks"), settings)
    stage = next(stage for stage in stages_of(summary) if stage.name == "sample")
    seconds = summary["seconds"]
    files = [
        seconds["writing"][name] for name in ("checkpoint", "chain_files", "longest_chain_file")
    ]
    rest = seconds["total"] - sum(seconds["stages"].values()) - files[0] - files[1]
    return ChainCosts(*(cost / chains for cost in (stage.other_seconds, *files, rest)))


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
        steps = round(sum(count for _, count, *_ in one["search"]["batches"]["sample"]) / 2)
        kept = len(options.summary.with_name("chains_1.txt").read_text().splitlines())
        costs = measure_chain_costs(parameters, steps - kept, kept)
    rows = []
    for ranks in sorted({*measured, 16, 128, 1024}):
        stages = [as_run_on(stage, ranks, parameters, costs) for stage in stages_of(one)]
        own = [stage for stage in stages if stage.name in ("sample", "scan")]
        whole, part, whole_alone, part_alone = (
            sum(seconds_on(stage, count) for stage in some)
            for count in (ranks, 1)
            for some in (stages, own)
        )
        chains = max(8, ranks)
        writing = costs.writing(chains, ranks, part)
        with_writing = (whole_alone + costs.writing(chains, 1, part)) / (whole + writing)
        gains = whole_alone / whole, part_alone / part, with_writing
        efficiencies = (gain / ranks for gain in gains)
        rows.append([ranks, whole, measured.get(ranks, ""), *efficiencies, writing])
    header = [
        "ranks",
        "modelled (s)",
        "measured (s)",
        "efficiency",
        "of the chains or the map alone",
        "with the writing",
        "writing (s)",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()

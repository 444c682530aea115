#!/usr/bin/env python3
"""Predict the time on many ranks from the counts of scaling.py and the batches of a one-rank fit.

An iteration on g ranks takes the busiest rank's counted work at the rates measured on one rank,
plus latency and bandwidth for its counted messages, plus 2 log2(g) latencies for each reduction.
No credit is taken for overlap, since on many ranks every pixel lies in some halo.

A fit's tasks shrink as that iteration does. A batch of them ends half its longest
task after an even share would, and is then summed across the groups. The first group hands out
the tasks, at a latency for each request and each answer, and a group whose tasks are long waits
for its last tickets until that group's thread wakes.
"""

import argparse
import csv
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

from harness import Summary, print_table

Row = dict[str, float]
# The scheduler's thread sleeps this long, and a task shorter than the second is asked for early.
WAKE_SECONDS, SHORT_TASK_SECONDS = 1e-3, 0.01
SWARM_STAGES = ("light", "focus", "seed", "swarm")


@dataclass
class Network:
    latency: float = 2e-6
    bandwidth: float = 10e9


NETWORK = Network()


@dataclass(frozen=True)
class Batches:
    """A row of search.batches."""

    tasks: float
    count: float
    seconds: float
    longest_seconds: float


@dataclass(frozen=True)
class Stage:
    name: str
    binning: int
    batches: list[Batches]
    # What every group does for itself between batches.
    other_seconds: float


def inversion_seconds(row: Row, one: Row, binning: int = 1) -> float:
    """Binning divides the work by its square, and here the bytes by no more than itself."""
    work = (
        one["blur"] * row["most_blur_work"] / one["most_blur_work"]
        + one["lens"] * row["most_rays"] / one["most_rays"]
        + (one["halo"] + one["other"]) / row["ranks"]
    )
    # Each byte is also packed and unpacked, at about the speed of the network.
    network = NETWORK.latency * (
        row["most_messages"] + 2 * math.log2(row["ranks"]) * row["most_reductions"]
    )
    return work / binning**2 + network + 3 * row["most_bytes"] / binning / NETWORK.bandwidth


def stages_of(summary: Summary) -> list[Stage]:
    seconds = summary["seconds"]["stages"]
    binnings = {name: int(name.split("x")[-1]) for name in seconds if name.startswith("refine")}
    binnings |= dict.fromkeys(("focus", "swarm"), max(binnings.values(), default=1))
    stages = []
    for name, total in seconds.items():
        batches = [Batches(*row) for row in summary["search"]["batches"].get(name, [])]
        other = total - sum(batch.seconds for batch in batches)
        stages.append(Stage(name, binnings.get(name, 1), batches, other))
    return stages


def generations_of(stages: list[Stage]) -> Batches:
    batches = (batch for stage in stages if stage.name == "swarm" for batch in stage.batches)
    return max(batches, key=lambda batch: batch.tasks)


def with_swarm(stage: Stage, measured: Batches, particles: int, generations: int | None) -> Stage:
    """The stage as it would be with another swarm, at the same time for each particle."""
    wider = particles / measured.tasks
    longer = generations / measured.count if generations and stage.name == "swarm" else 1
    batches = [
        Batches(particles, b.count * longer, b.seconds * wider * longer, b.longest_seconds * longer)
        if b.tasks == measured.tasks and stage.name in SWARM_STAGES
        else b
        for b in stage.batches
    ]
    return replace(stage, batches=batches)


def scheduler_seconds(batch: Batches, groups: float) -> float:
    """For one batch. With no more tasks than groups there are no tickets."""
    if batch.tasks <= groups:
        return 0
    task = batch.seconds / batch.count / batch.tasks
    tickets = batch.tasks * (1 - 1 / groups)
    waits = 1 if task < SHORT_TASK_SECONDS else 3
    return 2 * NETWORK.latency * tickets + waits * min(task, WAKE_SECONDS) / 2


def stage_seconds(stage: Stage, group: Row, one: Row, ranks: int) -> float:
    groups = ranks / group["ranks"]
    work, network = stage.other_seconds, 0.0
    for batch in stage.batches:
        shared = batch.seconds / groups + (1 - 1 / groups) * batch.longest_seconds / 2
        work += batch.longest_seconds if batch.tasks <= groups else shared
        # A particle gives one number. Any other task is charged for a residual and its penalties.
        numbers = 3 * one["pixels"] / stage.binning**2 / group["ranks"]
        size = 8 * batch.tasks * (1 if stage.name in SWARM_STAGES else numbers)
        # The points are broadcast, the results summed, and the ranks asked whether to stop.
        latencies = 5 * math.log2(groups)
        sharing = NETWORK.latency * latencies + 2 * size / NETWORK.bandwidth
        network += batch.count * (sharing + scheduler_seconds(batch, groups)) * (groups > 1)
    shrinkage = inversion_seconds(group, one, stage.binning) / inversion_seconds(
        one, one, stage.binning
    )
    return work * shrinkage + network


def best_groups(stages: list[Stage], rows: list[Row], ranks: int) -> tuple[float, int]:
    """The least time for these stages, and the group size that gives it."""
    return min(
        (sum(stage_seconds(stage, row, rows[0], ranks) for stage in stages), int(row["ranks"]))
        for row in rows
        if ranks % row["ranks"] == 0
    )


def fit_seconds(stages: list[Stage], rows: list[Row], ranks: int) -> tuple[float, int, int]:
    swarm, polish = (
        best_groups([s for s in stages if (s.name in SWARM_STAGES) == early], rows, ranks)
        for early in (True, False)
    )
    return swarm[0] + polish[0], swarm[1], polish[1]


def report_inversion(rows: list[Row]) -> None:
    table = []
    for row in rows:
        seconds = inversion_seconds(row, rows[0])
        measured = "" if row["oversubscribed"] else row["seconds"]
        table.append(
            [int(row["ranks"]), seconds, measured, rows[0]["seconds"] / seconds / row["ranks"]]
        )
    print_table(["ranks", "modelled (s)", "measured (s)", "modelled efficiency"], table)


def report_check(stages: list[Stage], rows: list[Row], runs: list[Summary]) -> None:
    by_size = {row["ranks"]: row for row in rows}
    table = []
    for run in runs:
        sizes = run["search"]["group_size"], run["search"]["polish_group_size"]
        modelled = sum(
            stage_seconds(s, by_size[sizes[s.name not in SWARM_STAGES]], rows[0], run["ranks"])
            for s in stages
        )
        table.append([run["ranks"], sizes, modelled, run["seconds"]["search"]])
    print_table(["ranks", "group sizes", "modelled (s)", "measured (s)"], table)


def report_fit(
    stages: list[Stage], rows: list[Row], swarms: list[int], generations: int | None
) -> None:
    table = []
    for particles in swarms:
        grown = [with_swarm(s, generations_of(stages), particles, generations) for s in stages]
        alone = fit_seconds(grown, rows, 1)[0]
        for ranks in (16, 128, 1024):
            seconds, *sizes = fit_seconds(grown, rows, ranks)
            table.append([particles, ranks, tuple(sizes), seconds, alone / seconds / ranks])
    print_table(
        ["particles", "ranks", "best group sizes", "modelled (s)", "modelled efficiency"], table
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "counts", type=Path, help="scaling.csv of a strong sweep of invert, from one rank"
    )
    parser.add_argument("fit", type=Path, help="summary.json of a one-rank fit of the same image")
    parser.add_argument("checks", type=Path, nargs="*", help="those of that fit on more ranks")
    parser.add_argument("--particles", type=int, nargs="+", default=[48, 1024, 8192])
    parser.add_argument("--generations", type=int, help="default: as many as the fit took")
    parser.add_argument("--latency", type=float, default=NETWORK.latency, help="in seconds")
    parser.add_argument(
        "--bandwidth", type=float, default=NETWORK.bandwidth, help="in bytes a second"
    )
    options = parser.parse_args()
    NETWORK.latency, NETWORK.bandwidth = options.latency, options.bandwidth
    with options.counts.open() as file:
        rows = [
            {
                key: float(value == "True") if key == "oversubscribed" else float(value)
                for key, value in row.items()
            }
            for row in csv.DictReader(file)
        ]
    fit, *checks = (json.loads(path.read_text()) for path in (options.fit, *options.checks))
    if fit["ranks"] != 1 or "batches" not in fit["search"]:
        parser.error(f"{options.fit} is not a fit on one rank with search.batches")
    report_inversion(rows)
    report_check(stages_of(fit), rows, checks)
    report_fit(stages_of(fit), rows, options.particles, options.generations)


if __name__ == "__main__":
    main()

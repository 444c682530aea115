#!/usr/bin/env python3
"""Predict the time on many ranks from the counts of scaling.py and the stages of a one-group fit.

An iteration on g ranks takes the busiest rank's counted work at the rates measured on one rank,
plus latency and bandwidth for its counted messages, plus 2 log2(g) latencies for each reduction.
Nothing overlaps. A stage of a fit runs as many tasks at once as it has, on groups of g ranks.
"""

import argparse
import csv
import json
import math
from pathlib import Path

from harness import print_table

Row = dict[str, float]
LATENCY, BANDWIDTH = 2e-6, 10e9


def inversion_seconds(row: Row, one: Row, binning: int = 1) -> float:
    """Binning divides the work by its square, and here the bytes by no more than itself."""
    work = (
        one["blur"] * row["most_blur_work"] / one["most_blur_work"]
        + one["lens"] * row["most_rays"] / one["most_rays"]
        + (one["halo"] + one["other"]) / row["ranks"]
    )
    # Each byte is also packed and unpacked, at about the speed of the network.
    network = LATENCY * (
        row["most_messages"] + 2 * math.log2(row["ranks"]) * row["most_reductions"]
    )
    return work / binning**2 + network + 3 * row["most_bytes"] / binning / BANDWIDTH


def fit_seconds(
    fit: dict[str, float],
    widths: dict[str, int],
    rows: list[Row],
    group: Row,
    ranks: int,
    binning: int,
) -> float:
    groups = ranks // int(group["ranks"])
    total = 0.0
    for stage, seconds in fit.items():
        level = (
            int(stage.split("x")[-1])
            if stage.startswith("refine")
            else binning
            if stage in widths
            else 1
        )
        # A polish alternates one task for each parameter with two trial steps; we count two.
        width = widths.get(stage, 2)
        shrinkage = inversion_seconds(group, rows[0], level) / inversion_seconds(
            rows[0], rows[0], level
        )
        total += seconds * shrinkage * math.ceil(width / groups) / width
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "counts", type=Path, help="scaling.csv of a strong sweep of invert, from one rank"
    )
    parser.add_argument("fit", type=Path, help="summary.json of a fit of the same image")
    parser.add_argument("--binning", type=int, default=8, help="of the swarm's stage")
    options = parser.parse_args()
    with options.counts.open() as file:
        rows = [
            {
                key: float(value == "True") if key == "oversubscribed" else float(value)
                for key, value in row.items()
            }
            for row in csv.DictReader(file)
        ]
    print_table(
        ["ranks", "modelled (s)", "measured (s)", "modelled efficiency"],
        (
            [
                int(row["ranks"]),
                inversion_seconds(row, rows[0]),
                "" if row["oversubscribed"] else row["seconds"],
                rows[0]["seconds"] / inversion_seconds(row, rows[0]) / row["ranks"],
            ]
            for row in rows
        ),
    )

    summary = json.loads(options.fit.read_text())
    # In core-seconds, as if one rank had run it.
    measured = {
        stage: seconds * min(summary["ranks"], 2)
        for stage, seconds in summary["seconds"]["stages"].items()
    }
    table = []
    for particles in (48, 1024, 8192):
        widths = {"focus": particles, "swarm": particles}
        stages = {
            stage: seconds * widths.get(stage, 48) / 48 for stage, seconds in measured.items()
        }
        for ranks in (64, 1024):
            seconds, size = min(
                (fit_seconds(stages, widths, rows, row, ranks, options.binning), row["ranks"])
                for row in rows
                if ranks % row["ranks"] == 0
            )
            table.append(
                [particles, ranks, int(size), seconds, sum(stages.values()) / seconds / ranks]
            )
    print_table(
        ["particles", "ranks", "best group size", "modelled (s)", "modelled efficiency"], table
    )


if __name__ == "__main__":
    main()

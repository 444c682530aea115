#!/usr/bin/env python3
"""A strong or weak scaling sweep of an inversion or a fit, as scaling.csv and scaling.png.

With more ranks than cores the counts of work and messages are real, but the times mean nothing.
A weak sweep grows a fit's particles, or an inversion's pixels, with the ranks.
"""

import argparse
import csv
import os
from pathlib import Path

from harness import ROOT, Settings, Summary, print_table, run

import numpy as np
from astropy.io import fits
from matplotlib.figure import Figure

from lenstile.results import Result

PHASES = ("blur", "lens", "halo", "reduction", "waiting")
COUNTS = ("blur_work", "rays", "messages", "bytes", "reductions", "peak_memory_bytes")


def enlarged(base: Path, ranks: int, directory: Path) -> Settings:
    """The run in `base` with its pixels split so that there are `ranks` times as many."""
    result = Result(base)
    side = np.sqrt(ranks)
    picks = np.ix_(
        *(
            (np.arange(round(length * side)) / side).astype(int).clip(0, length - 1)
            for length in result.data.shape
        )
    )
    for name, values in (("image", result.data), ("weight", result.weight**2)):
        fits.writeto(directory / f"{name}.fits", values[picks], overwrite=True)
    settings: dict[str, object] = {
        "image.file": directory / "image.fits",
        "image.weight": directory / "weight.fits",
        "image.pixel_scale": result.summary["pixel_scale"] / side,
    }
    settings |= {
        f"image.{key}": ""
        for key in (
            "noise",
            "variance",
            "exposure_time",
            "mask",
            "exclude",
            "cutout",
            "centre",
            "centre_sky",
        )
    }
    for name, grid in result.summary["sources"].items():
        settings |= {
            f"{name}.size": "x".join(str(round(n * side)) for n in grid["size"]),
            f"{name}.pixel_scale": grid["pixel_scale"] / side,
            f"{name}.truth": "",
        }
    return settings


def measure(options: argparse.Namespace, ranks: int) -> dict[str, float]:
    settings = {"solver.probes": 0, **dict(setting.split("=", 1) for setting in options.settings)}
    first = options.ranks[0]
    if options.weak and options.command == "fit":
        settings["search.particles"] = (
            int(str(settings.get("search.particles", 48))) * ranks // first
        )
    elif options.weak and ranks != first:
        settings |= enlarged(options.output / str(first), ranks // first, options.output)
    summary = run(options.command, options.config, options.output / str(ranks), settings, ranks)
    return counts_of(summary, ranks)


def counts_of(summary: Summary, ranks: int) -> dict[str, float]:
    is_fit = summary["command"] == "fit"
    by_rank = summary["by_rank"]
    row = {
        "ranks": ranks,
        "pixels": summary["pixels"],
        "chi2": summary["chi2"],
        "seconds": summary["seconds"]["search" if is_fit else "solve"],
    }
    row["work"] = summary["evaluations"] if is_fit else summary["pixels"] * summary["iterations"]
    row |= {phase: np.mean(by_rank[f"{phase}_seconds"]) for phase in PHASES}
    row["other"] = row["seconds"] - sum(row[phase] for phase in PHASES)
    row["imbalance"] = max(by_rank["blur_work"]) / np.mean(by_rank["blur_work"])
    return row | {f"most_{name}": max(by_rank[name]) for name in COUNTS}


def draw(rows: list[dict[str, float]], cores: int, file: Path) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    speed, efficiency, split = figure.subplots(1, 3)
    ranks = [row["ranks"] for row in rows]
    speed.loglog(ranks, [row["speed_up"] for row in rows], "o-", label="measured")
    speed.loglog(ranks, np.divide(ranks, ranks[0]), ":", color="grey", label="ideal")
    speed.set(xlabel="ranks", ylabel="speed-up")
    efficiency.semilogx(ranks, [row["efficiency"] for row in rows], "o-")
    efficiency.set(xlabel="ranks", ylabel="efficiency", ylim=(0, 1.2))
    for axes in (speed, efficiency) if ranks[-1] > cores else ():
        axes.axvspan(cores, ranks[-1], color="mistyrose", label="more ranks than cores")
    speed.legend()
    bottom = np.zeros(len(rows))
    for phase in (*PHASES, "other"):
        share = np.array([row[phase] / row["seconds"] for row in rows])
        split.bar(
            [str(count) for count in ranks],
            share,
            bottom=bottom,
            label="blur (FFT)" if phase == "blur" else phase,
        )
        bottom += share
    split.set(xlabel="ranks", ylabel="share of the time")
    split.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(file, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=("invert", "fit"))
    parser.add_argument("config", type=Path)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument(
        "--ranks",
        type=lambda text: [int(n) for n in text.split(",")],
        default=[1, 2],
        help="such as 1,2,4",
    )
    parser.add_argument("--weak", action="store_true")
    parser.add_argument("--output", type=Path, default=ROOT / "out/scaling")
    options = parser.parse_intermixed_args()
    rows = [measure(options, ranks) for ranks in options.ranks]
    cores = int(os.environ.get("SLURM_NTASKS", len(os.sched_getaffinity(0))))
    for row in rows:
        row["speed_up"] = row["work"] / row["seconds"] / (rows[0]["work"] / rows[0]["seconds"])
        row["efficiency"] = row["speed_up"] * rows[0]["ranks"] / row["ranks"]
        row["oversubscribed"] = row["ranks"] > cores
    with (options.output / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    draw(rows, cores, options.output / "scaling.png")
    shown = (
        "ranks",
        "oversubscribed",
        "seconds",
        "efficiency",
        "imbalance",
        "most_messages",
        "most_bytes",
        "most_peak_memory_bytes",
    )
    print_table(
        [*shown, "chi2"], ([*(row[name] for name in shown), f"{row['chi2']:.12g}"] for row in rows)
    )


if __name__ == "__main__":
    main()

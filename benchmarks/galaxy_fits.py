#!/usr/bin/env python3
"""Fit galaxy lenses that lenstile did not make, each on one rank.

A folder with fit.ini and truth.json is a simulation, and is scored against its truth. Any other
goes through `init`, with its image.fits or else all its FITS files as bands; a published.csv beside
it gives its Einstein radius and any slope.
"""

import argparse
import csv
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

from pathlib import Path

from harness import Settings, Summary, command_line, print_table, run, workspace

import numpy as np


def config_for(folder: Path, directory: Path, settings: Settings) -> Path:
    if (folder / "fit.ini").exists():
        return folder / "fit.ini"
    first, *more = list(folder.glob("image.fits")) or sorted(folder.glob("*.fits"))
    init = [*command_line("init", first, settings), *map(str, more), "--overwrite"]
    subprocess.run(init, cwd=directory, check=True, capture_output=True, env=os.environ)
    return directory / f"{first.stem}.ini"


def fit(folder: Path, settings: Settings, seed: int) -> Summary:
    directory = workspace(f"galaxies/{folder.name}_{seed}")
    config = config_for(folder, directory, settings)
    return run("fit", config, directory, {**settings, "search.seed": seed})


def report_slopes(misses: list[float]) -> None:
    if known := [miss for miss in misses if np.isfinite(miss)]:
        print(f"slope off by {np.mean(known):.3f} ± {np.std(known) / np.sqrt(len(known)):.3f}")


def misses(summary: Summary, lens: dict[str, dict[str, float]]) -> list[float]:
    """In units of the summary's errors."""
    found = []
    for section, values in lens.items():
        for name, value in values.items():
            if error := summary["errors"][section][name]:
                miss = summary["lens"][section][name] - value
                found.append(((miss + 90) % 180 - 90 if name == "angle" else miss) / error)
    return found


def verdict(summary: Summary) -> str:
    failed = [check["name"] for check in summary["checks"] if not check["passed"]]
    return " ".join([summary["verdict"], *failed])


def report_simulations(fits: dict[Path, list[Summary]]) -> None:
    rows, pooled, ratios, slopes = [], [], [], []
    for folder, (summary, *_) in fits.items():
        truth = json.loads((folder / "truth.json").read_text())
        sigmas = misses(summary, truth.get("lens", truth))
        pooled += sigmas
        true_slope = truth.get("lens", truth)["main"].get("slope", np.nan)
        slopes.append(summary["lens"]["main"].get("slope", np.nan) - true_slope)
        ratios.append(summary["magnification"] / truth.get("magnification", np.nan))
        rms = float(np.sqrt(np.mean(np.square(sigmas))))
        rows.append([folder.name, rms, ratios[-1], summary["seconds"]["total"], verdict(summary)])
    print_table(["case", "rms error (σ)", "magnification / truth", "s", "verdict"], rows)
    covered = np.mean(np.abs(pooled) < 1)
    print(f"rms {np.sqrt(np.mean(np.square(pooled))):.2f}σ, {covered:.0%} within 1σ")
    report_slopes(slopes)
    if known := [ratio for ratio in ratios if np.isfinite(ratio)]:
        off = np.median(np.abs(np.subtract(known, 1)))
        print(f"magnification off by {off:.1%} at the median; {min(known):.2f} to {max(known):.2f}")


def published(folder: Path, column: str) -> float:
    table = folder.parent / "published.csv"
    rows = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    return next(
        (float(row.get(column) or "nan") for row in rows if row["name"] == folder.name), np.nan
    )


def gaps_between(seeds: list[Summary]) -> tuple[float, float]:
    """The widest, over the smaller error and over the sum of both, where 1 is bars that touch."""
    sigmas = np.abs([[misses(one, other["lens"]) for other in seeds] for one in seeds])
    mirrored = sigmas.transpose(1, 0, 2)
    return float(sigmas.max()), float((sigmas * mirrored / (sigmas + mirrored + 1e-300)).max())


def report_observations(fits: dict[Path, list[Summary]]) -> None:
    rows, right, seconds, slopes = [], [], [], []
    for folder, seeds in fits.items():
        radius = seeds[0]["lens"]["main"]["theta_e"]
        ratio = radius / published(folder, "theta_e")
        slopes.append(seeds[0]["lens"]["main"].get("slope", np.nan) - published(folder, "slope"))
        seconds.append(seeds[0]["seconds"]["total"])
        right += [seeds[0]["verdict"]] * (abs(ratio - 1) < 0.05)
        verdicts = "; ".join(map(verdict, seeds))
        rows.append(
            [
                folder.name,
                radius,
                ratio,
                seeds[0]["model_evidence"],
                *gaps_between(seeds),
                seconds[-1],
                verdicts,
            ]
        )
    apart = ["seeds apart (σ)", "over both errors"]
    print_table(["lens", "θ_E", "over published", "ln Z", *apart, "s", "verdict"], rows)
    print(f"{len(right)} of {len(rows)} within 5%, and {right.count('good')} of those good")
    report_slopes(slopes)
    print(f"median {np.median(seconds):.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=1, help="of the search")
    parser.add_argument("--jobs", type=int, default=1, help="fits to run at once")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    settings = dict(setting.split("=", 1) for setting in options.set)
    with ThreadPoolExecutor(options.jobs) as pool:
        running = {
            folder: [pool.submit(fit, folder, settings, seed + 1) for seed in range(options.seeds)]
            for folder in map(Path.resolve, options.folders)
        }
    fits = {folder: [one.result() for one in seeds] for folder, seeds in running.items()}
    simulated = {folder: fits.pop(folder) for folder in running if (folder / "truth.json").exists()}
    if simulated:
        report_simulations(simulated)
    if fits:
        report_observations(fits)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Fit galaxy lenses that lenstile did not make, each on one rank.

A folder with fit.ini and truth.json is a simulation, and is scored against its truth. Any other
holds image.fits, noise.fits and psf.fits, and goes through `init`; a published.csv beside it gives
its Einstein radius.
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


def fit(folder: Path, settings: Settings, seed: int) -> Summary:
    directory = workspace(f"galaxies/{folder.name}_{seed}")
    config = folder / "fit.ini"
    if not config.exists():
        init = command_line("init", folder / "image.fits", settings)
        subprocess.run(
            [*init, "--overwrite"], cwd=directory, check=True, capture_output=True, env=os.environ
        )
        config = directory / "image.ini"
    return run("fit", config, directory, {**settings, "search.seed": seed})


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
    rows, pooled, ratios = [], [], []
    for folder, (summary, *_) in fits.items():
        truth = json.loads((folder / "truth.json").read_text())
        sigmas = misses(summary, truth.get("lens", truth))
        pooled += sigmas
        ratios.append(summary["magnification"] / truth.get("magnification", np.nan))
        rms = float(np.sqrt(np.mean(np.square(sigmas))))
        rows.append([folder.name, rms, ratios[-1], summary["seconds"]["total"], verdict(summary)])
    print_table(["case", "rms error (σ)", "magnification / truth", "s", "verdict"], rows)
    covered = np.mean(np.abs(pooled) < 1)
    print(f"rms {np.sqrt(np.mean(np.square(pooled))):.2f}σ, {covered:.0%} within 1σ")
    if known := [ratio for ratio in ratios if np.isfinite(ratio)]:
        off = np.median(np.abs(np.subtract(known, 1)))
        print(f"magnification off by {off:.1%} at the median; {min(known):.2f} to {max(known):.2f}")


def published_radius(folder: Path) -> float:
    table = folder.parent / "published.csv"
    rows = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    return next((float(row["theta_e"]) for row in rows if row["name"] == folder.name), np.nan)


def gaps_between(seeds: list[Summary]) -> tuple[float, float]:
    """The widest, over the smaller error and over the sum of both, where 1 is bars that touch."""
    sigmas = np.abs([[misses(one, other["lens"]) for other in seeds] for one in seeds])
    mirrored = sigmas.transpose(1, 0, 2)
    return float(sigmas.max()), float((sigmas * mirrored / (sigmas + mirrored + 1e-300)).max())


def report_observations(fits: dict[Path, list[Summary]]) -> None:
    rows, right, seconds = [], [], []
    for folder, seeds in fits.items():
        radius = seeds[0]["lens"]["main"]["theta_e"]
        ratio = radius / published_radius(folder)
        seconds.append(seeds[0]["seconds"]["total"])
        right += [seeds[0]["verdict"]] * (abs(ratio - 1) < 0.05)
        verdicts = "; ".join(map(verdict, seeds))
        rows.append([folder.name, radius, ratio, *gaps_between(seeds), seconds[-1], verdicts])
    apart = ["seeds apart (σ)", "over both errors"]
    print_table(["lens", "θ_E", "over published", *apart, "s", "verdict"], rows)
    print(f"{len(right)} of {len(rows)} within 5%, and {right.count('good')} of those good")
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

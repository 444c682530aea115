#!/usr/bin/env python3
"""Test a cluster's predictions against what its fit was not given.

A Lenstool .par file is refitted with images withheld, with missing mass and without. A folder has
fit.ini and targets.csv, and the true magnifications in that table or in truth.json.
"""

import argparse
import csv
import json
import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any

from harness import print_table, run, workspace

import numpy as np

FOLDS = 4


def miss_of(images: list[dict[str, Any]], place: complex) -> tuple[float, float]:
    """The distance to the nearest predicted image, and its χ²."""
    nearest = min(images, key=lambda one: abs(complex(one["x"], one["y"]) - place), default=None)
    if not nearest or not nearest["covariance"]:
        return np.inf, np.inf
    miss = np.array([nearest["x"] - place.real, nearest["y"] - place.imag])
    return float(np.hypot(*miss)), float(miss @ np.linalg.solve(nearest["covariance"], miss))


def withhold(file: Path, model: str, rounds: int) -> list[object]:
    """In each round, every galaxy with three or more images loses one, with all its knots."""
    folder = workspace(f"predictions/{file.parent.name}")
    shutil.copytree(file.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    listed = re.findall(r"multfile\s+\d+\s+(\S+)", file.read_text())[0]
    lines = (file.parent / listed).read_text().splitlines()
    systems = defaultdict(list)
    for line in (line for line in lines if line.split() and line.split()[0][0] != "#"):
        systems[re.sub(r"\.\d+$|[a-z]$", "", line.split()[0])].append(line)
    galaxies = list(dict.fromkeys(name.split(".")[0] for name in systems))
    job = {"lens.c.model": "lenstool", "lens.c.file": folder / file.name, "lens.c.constraints": 1}
    misses = []
    for turn, fold in np.ndindex(rounds, FOLDS):
        withheld = [
            (own, own[(number + turn) % len(own)])
            for name, own in systems.items()
            if len(own) > 2 and (number := galaxies.index(name.split(".")[0])) % FOLDS == fold
        ]
        gone = {line for _, line in withheld}
        (folder / listed).write_text("".join(f"{line}\n" for line in lines if line not in gone))
        summary = run("fit", None, folder / "out", job | {"missing_mass.model": model})
        origin = summary["sky"]["frame"]
        for own, line in withheld:
            ra, dec = map(float, line.split()[1:3])
            west = (origin["ra"] - ra) * np.cos(np.radians(origin["dec"]))
            names = {sibling.split()[0] for sibling in own}
            misses += [
                miss_of(system["unlisted"], 3600 * complex(west, dec - origin["dec"]))
                for system in summary["positions"]["systems"]
                if system["images"][0]["name"] in names
            ]
    distances, chi2 = np.transpose(misses)
    shares = [float(np.mean(chi2 < limit)) for limit in (2.30, 5.99)]
    return [file.parent.name, model, len(misses), float(np.median(distances)), *shares]


def magnification_pulls(folder: Path) -> tuple[list[float], list[float], float]:
    """Each truth's distance in σ on its own side, the relative errors, and the time."""
    table = folder / "targets.csv"
    output = workspace(f"predictions/{folder.name}")
    summary = run("predict", folder / "fit.ini", output, {"predict.file": table})
    if (folder / "truth.json").exists():
        targets = json.loads((folder / "truth.json").read_text())["targets"]
        truths = [target["images"][0][2] for target in targets]
    else:
        rows = csv.DictReader(table.read_text().splitlines())
        truths = [abs(float(row["true_magnification"])) for row in rows]
    pulls, errors = [], []
    for truth, found in zip(truths, summary["predictions"], strict=True):
        size = abs(found["magnification"])
        low, high = found["magnification_low"], found["magnification_high"]
        pulls.append(abs(truth - size) / (high - size if truth > size else size - low))
        errors.append((high - low) / 2 / size)
    return pulls, errors, summary["seconds"]["total"]


def coverage(name: str, pulls: Any, errors: Any, seconds: float) -> list[object]:
    shares = [np.mean(np.less(pulls, 1)), np.mean(np.greater(pulls, 3)), np.median(errors)]
    return [name, len(pulls), *map(float, shares), round(seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path, metavar="FOLDER | FILE.par")
    parser.add_argument("--rounds", type=int, default=3, help="of withholding")
    options = parser.parse_args()
    cases = [case.resolve() for case in options.cases]
    if files := [case for case in cases if case.is_file()]:
        print_table(
            ["cluster", "missing mass", "withheld", "median miss", "within 68%", "within 95%"],
            (withhold(file, model, options.rounds) for file in files for model in ("auto", "none")),
        )
    if found := {case.name: magnification_pulls(case) for case in cases if case.is_dir()}:
        pulls, errors, seconds = zip(*found.values(), strict=True)
        rows = [coverage(name, *figures) for name, figures in found.items()]
        rows.append(coverage("all", np.concatenate(pulls), np.concatenate(errors), max(seconds)))
        print_table(["cluster", "objects", "within 1σ", "beyond 3σ", "median error", "s"], rows)


if __name__ == "__main__":
    main()

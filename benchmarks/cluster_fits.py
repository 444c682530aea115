#!/usr/bin/env python3
"""Fit clusters that lenstile did not make, on two ranks.

A folder with fit.ini and truth.json is a mock, and its fit is compared with its truth. A Lenstool
.par file is refitted from its priors.
"""

import argparse
import json
from pathlib import Path

from harness import print_table, run, workspace

import numpy as np
from scipy import ndimage

from lenstile.results import Result


def strongest_leftover(result: Result) -> float:
    """In σ, of the residual smoothed over a knot. Noise alone reaches 4 to 5."""
    width = 1.5
    smoothed = ndimage.gaussian_filter(result.residual, width)
    return float(abs(smoothed).max() * np.sqrt(4 * np.pi) * width)


def fit_mock(folder: Path) -> list[object]:
    output = workspace(f"cluster_fits/{folder.name}")
    summary = run("fit", folder / "fit.ini", output, ranks=2)
    truth = json.loads((folder / "truth.json").read_text())["lens"]
    found, errors = summary["lens"], summary["errors"]
    pulls = [
        (found[name][key] - value) / errors[name][key]
        for name in truth
        for key, value in truth[name].items()
    ]
    main = max(truth, key=lambda name: truth[name]["v_disp"])
    return [
        folder.name,
        float(np.sqrt(np.mean(np.square(pulls)))),
        f"{found[main]['v_disp'] - truth[main]['v_disp']:+.1f} ± {errors[main]['v_disp']:.1f}",
        summary["positions"]["rms"],
        summary["reduced_chi2"],
        strongest_leftover(Result(output)),
        round(summary["seconds"]["total"]),
        round(max(summary["by_rank"]["peak_memory_bytes"]) / 1e6),
    ]


def refit(file: Path, seed: int) -> list[object]:
    job = {"lens.c.model": "lenstool", "lens.c.file": file, "lens.c.constraints": "yes"}
    output = workspace(f"cluster_fits/{file.parent.name}")
    summary = run("fit", None, output, job | {"search.seed": seed}, ranks=2)
    figures = [summary["positions"][key] for key in ("chi2", "mean_source_chi2", "rms", "missing")]
    return [file.parent.name, seed, *figures, summary["seconds"]["total"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path, metavar="FOLDER | FILE.par")
    parser.add_argument("--seeds", type=int, default=5, help="of the search, for each .par file")
    options = parser.parse_args()
    cases = [case.resolve() for case in options.cases]
    if mocks := [case for case in cases if case.is_dir()]:
        header = (
            "mock, rms error (σ), main halo (km/s), rms miss (″), reduced χ², leftover (σ), s, MB"
        )
        print_table(header.split(", "), map(fit_mock, mocks))
    if jobs := [case for case in cases if not case.is_dir()]:
        print_table(
            ["job", "seed", "χ²", "with the mean source", "rms miss (″)", "missing", "s"],
            (refit(job, seed) for job in jobs for seed in range(1, options.seeds + 1)),
        )


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Time a marginal likelihood of a real lens beside PyAutoLens's, and then a whole model.

The folder holds image.fits, noise.fits and psf.fits. PyAutoLens needs Python 3.12:
`micromamba create -p PEERS -c conda-forge python=3.12 pip`, and there `pip install autolens numba`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from harness import ROOT, Settings, print_table, run, workspace

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
from astropy.io import fits

import lenstile
from lenstile.results import Array

GALAXY = ROOT / "inputs/galaxy.ini"


def seconds_a_call(call: Callable[[Array], object], points: Array) -> float:
    """The mean over lenses that are all different, once the first call has set things up."""
    call(points.mean(axis=0))
    times = []
    for point in points:
        start = time.perf_counter()
        call(point)
        times.append(time.perf_counter() - start)
    return float(np.mean(times))


def draws_about(result: lenstile.Result, objective: lenstile.Objective) -> Array:
    covariance = result.summary["covariance"]
    rows = [covariance["parameters"].index(name) for name in objective.names]
    best = [result.parameters[name] for name in objective.names]
    matrix = np.array(covariance["matrix"])[np.ix_(rows, rows)]
    draws = np.random.default_rng(0).multivariate_normal(best, matrix, 30)
    return np.asarray(np.clip(draws, *objective.bounds.T))


def ours(config: Path, settings: Settings, output: Path) -> tuple[lenstile.Result, float, float]:
    """The fit, and the seconds for a value and for a value with its gradient."""
    run("fit", config, output, settings)
    result = lenstile.Result(output)
    objective = lenstile.Objective(config, reference=result, **settings)
    points = draws_about(result, objective)
    calls = (objective, objective.value_and_gradient)
    value, both = (seconds_a_call(call, points) for call in calls)
    return result, value, both


def autolens_rows(python: Path, folder: Path, result: lenstile.Result) -> list[list[object]]:
    """On our pixels, less the light that we found, and with our lens and rays."""
    lens, case = result.summary["lens"], result.directory / "case.npz"
    noise, psf = (fits.getdata(folder / f"{name}.fits").astype(float) for name in ("noise", "psf"))
    values = [lens["main"][key] for key in ("theta_e", "q", "angle", "x", "y")]
    np.savez(
        case,
        data=result.data - result.light,
        noise=noise,
        psf=psf / psf.sum(),
        used=result.weight > 0,
        pixel_scale=result.summary["pixel_scale"],
        rays=result.summary["supersample"],
        lens=[*values, lens["shear"]["gamma1"], lens["shear"]["gamma2"]],
    )
    command = [python, ROOT / "benchmarks/autolens_likelihoods.py", case]
    said = subprocess.check_output(command, cwd=result.directory, env=os.environ, text=True)
    answer = json.loads(said.splitlines()[-1])
    return [
        [
            f"PyAutoLens {answer['version']}, {row['mesh']}" + ", positive" * row["positive"],
            1e3 * row["seconds"],
            round(row["chi2"]),
        ]
        for row in answer["rows"]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--autolens", type=Path, metavar="PYTHON", help="one that has PyAutoLens")
    parser.add_argument("--cluster", type=Path, metavar="PAR", help="time its gradient as well")
    options = parser.parse_args()
    folder = options.folder.resolve()
    files = {"image.file": "image.fits", "image.noise": "noise.fits", "psf.file": "psf.fits"}
    settings: dict[str, object] = {key: folder / name for key, name in files.items()}
    gradients = []
    for rays in (1, 3):
        output = workspace(f"likelihoods/{rays}")
        result, value, both = ours(GALAXY, settings | {"image.supersample": rays}, output)
        rows: list[list[object]] = [["lenstile", 1e3 * value, round(result.summary["chi2"])]]
        rows += autolens_rows(options.autolens, folder, result) if options.autolens else []
        print_table([f"{rays**2} ray(s) a pixel", "ms", "χ²"], rows)
        gradients.append([len(result.errors), 1e3 * value, 1e3 * both, both / value])
    if options.cluster:
        job = {"model": "lenstool", "file": options.cluster.resolve(), "constraints": "yes"}
        keys = {f"lens.cluster.{key}": value for key, value in job.items()}
        result, value, both = ours(Path(os.devnull), keys, workspace("likelihoods/cluster"))
        gradients.append([len(result.errors), 1e3 * value, 1e3 * both, both / value])
    print_table(["parameters", "value (ms)", "with its gradient", "ratio"], gradients)
    whole = run("sample", GALAXY, workspace("likelihoods/whole"), settings)
    least = min(whole["sample"]["effective_sample_size"])
    print(f"a fit and {least:.0f} effective samples take {whole['seconds']['total']:.0f} s")


if __name__ == "__main__":
    main()

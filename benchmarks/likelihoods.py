#!/usr/bin/env python3
"""Time a marginal likelihood of a real lens beside PyAutoLens's, and then a whole model.

The folder holds image.fits, noise.fits and psf.fits. PyAutoLens needs Python 3.12:
`micromamba create -p PEERS -c conda-forge python=3.12 pip`, and there `pip install autolens numba
nautilus-sampler`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from harness import ROOT, Settings, Summary, print_table, run, workspace

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
from astropy.io import fits

import lenstile
from lenstile.results import Array

GALAXY = ROOT / "inputs/galaxy.ini"


def seconds_a_call(objective: lenstile.Objective, points: Array) -> tuple[float, float]:
    """For a value, and for one with its gradient: the means over lenses that are all different,
    once the first call has set things up."""
    objective(points.mean(axis=0))
    times = np.zeros(2)
    for k, point in enumerate(points):
        start = time.perf_counter()
        (objective.value_and_gradient if k % 2 else objective)(point)
        times[k % 2] += 2 * (time.perf_counter() - start) / len(points)
    return times[0], times[1]


def draws_about(result: lenstile.Result, objective: lenstile.Objective) -> Array:
    covariance = result.summary["covariance"]
    rows = [covariance["parameters"].index(name) for name in objective.names]
    best = [result.parameters[name] for name in objective.names]
    matrix = np.array(covariance["matrix"])[np.ix_(rows, rows)]
    draws = np.random.default_rng(0).multivariate_normal(best, matrix, 60)
    return np.asarray(np.clip(draws, *objective.bounds.T))


def ours(config: Path, settings: Settings, output: Path) -> tuple[lenstile.Result, float, float]:
    """The fit, and the seconds for a value and for a value with its gradient."""
    run("fit", config, output, settings)
    result = lenstile.Result(output)
    objective = lenstile.Objective(config, reference=result, **settings)
    return result, *seconds_a_call(objective, draws_about(result, objective))


def grid_rows(settings: Settings) -> list[list[object]]:
    """A source on a grid, behind the fitted lens and then with 15 faint satellites as well."""
    settings = {**settings, "source.kind": "grid"}
    result, *times = ours(GALAXY, settings, workspace("likelihoods/grid"))
    rows = [gradient_row("a grid", len(result.errors), *times)]
    reference = dict(result.parameters)
    for k in range(15):
        settings[f"lens.s{k}.model"] = "sis"
        for key, value in (("theta_e", 0.002), ("x", 2 * np.cos(k)), ("y", 2 * np.sin(k))):
            settings[f"lens.s{k}.{key}"] = f"uniform({value - 0.002}, {value + 0.002})"
            reference[f"lens.s{k}.{key}"] = value
    objective = lenstile.Objective(GALAXY, reference=reference, **settings)
    best = np.array([reference[name] for name in objective.names])
    points = best + np.random.default_rng(0).uniform(-1e-3, 1e-3, (40, len(best)))
    return [*rows, gradient_row("a grid", len(best), *seconds_a_call(objective, points))]


def gradient_row(name: str, parameters: int, value: float, both: float) -> list[object]:
    return [name, parameters, 1e3 * value, 1e3 * both, both / value]


def ask_autolens(python: Path, folder: Path, result: lenstile.Result, *words: str) -> Summary:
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
    command = [str(python), str(ROOT / "benchmarks/autolens_likelihoods.py"), str(case), *words]
    said = subprocess.check_output(command, cwd=result.directory, env=os.environ, text=True)
    return dict(json.loads(said.splitlines()[-1]))


def autolens_rows(answer: Summary) -> list[list[object]]:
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
    parser.add_argument("--whole", action="store_true", help="and its whole model, for an hour")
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
        if options.autolens:
            rows += autolens_rows(ask_autolens(options.autolens, folder, result))
        if options.autolens and options.whole and rays == 1:
            print("its whole model:", ask_autolens(options.autolens, folder, result, "whole"))
        print_table([f"{rays**2} ray(s) a pixel", "ms", "χ²"], rows)
        gradients.append(gradient_row("splines", len(result.errors), value, both))
    gradients += grid_rows(settings)
    if options.cluster:
        job = {"model": "lenstool", "file": options.cluster.resolve(), "constraints": "yes"}
        keys = {f"lens.cluster.{key}": value for key, value in job.items()}
        result, value, both = ours(Path(os.devnull), keys, workspace("likelihoods/cluster"))
        gradients.append(gradient_row("positions", len(result.errors), value, both))
    print_table(["likelihood", "parameters", "value (ms)", "with its gradient", "ratio"], gradients)
    whole = run("sample", GALAXY, workspace("likelihoods/whole"), settings)
    least = min(whole["sample"]["effective_sample_size"])
    print(f"a fit and {least:.0f} effective samples take {whole['seconds']['total']:.0f} s")


if __name__ == "__main__":
    main()

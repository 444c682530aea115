#!/usr/bin/env python3
"""Every figure and table of Rogers & Fiege (2011), in out/paper."""

from typing import Any

from harness import INPUTS, ROOT, Settings, print_table, run, simulated_large_test, workspace

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from lenstile.results import Array, Result

OUT = workspace("paper")
SMALL = INPUTS / "small.ini"
GRIDS = (1, 3, 5, 7, 10, 20)
RESIDUAL = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}


def inverted(name: str, settings: Settings) -> Result:
    run("invert", INPUTS / f"{name}.ini", OUT / name, settings)
    return Result(OUT / name)


def mosaic(psfs: Array) -> Array:
    return np.block([[psf / psf.max() for psf in row] for row in psfs])


def gallery(file: str, images: dict[str, Array], columns: int) -> None:
    rows = -(-len(images) // columns)
    figure = Figure(figsize=(4.2 * columns, 3.7 * rows), layout="constrained")
    for place, (title, values) in enumerate(images.items(), 1):
        axes = figure.add_subplot(rows, columns, place, title=title, xticks=[], yticks=[])
        own: dict[str, Any] = (
            RESIDUAL
            if title.startswith("residual")
            else {"cmap": "magma", "norm": PowerNorm(0.6, vmin=0)}
        )
        figure.colorbar(
            axes.imshow(values, origin="lower", interpolation="nearest", **own), shrink=0.8
        )
    figure.savefig(OUT / file, dpi=80)


def show_case(name: str, made: Result, found: Result) -> None:
    images = {
        "PSFs": mosaic(made.psf),
        "data": made.image,
        "model": found.model,
        "true source": made.source,
        "recovered source": found.source,
        "residual / σ": found.residual,
    }
    gallery(f"{name}.png", images, 3)


def illustration() -> None:
    config = INPUTS / "illustration.ini"
    run("simulate", config, OUT / "sharp", {"psf.model": "none"})
    run("simulate", config, OUT / "illustration")
    made = Result(OUT / "illustration")
    gallery(
        "illustration.png",
        {
            "source": made.source,
            "lensed": Result(OUT / "sharp").image,
            "PSFs": mosaic(made.psf),
            "blurred": made.image,
        },
        4,
    )


def small_test() -> None:
    run("simulate", SMALL, ROOT / "out/small")
    results = {grid: inverted("small", {"psf.grid": grid}) for grid in GRIDS}
    show_case("small", Result(ROOT / "out/small"), results[20])
    gallery(
        "small_residuals.png",
        {f"residual / σ, {grid}×{grid} PSFs": result.residual for grid, result in results.items()},
        3,
    )

    figure = Figure(figsize=(13, 4), layout="constrained")
    *errors, timing = figure.subplots(1, 3)
    least: dict[int, list[str]] = {grid: [] for grid in GRIDS}
    for axes, (method, iterations) in zip(errors, (("cgls", 60), ("sd", 600)), strict=True):
        for grid in GRIDS:
            error = inverted(
                "small",
                {
                    "psf.grid": grid,
                    "solver.method": method,
                    "solver.iterations": iterations,
                    "solver.probes": 0,
                },
            )["history/source_error"]
            axes.plot(np.arange(1, iterations + 1), error, label=f"{grid}×{grid}")
            least[grid].append(
                f"{error.min():.3f} at {error.argmin() + 1}, {error[-1]:.3f} at {iterations}"
            )
        axes.set(
            title=method, xlabel="iteration", ylabel="relative source error", ylim=(0.09, 0.25)
        )
        axes.legend()
    sides = (4, 6, 8, 10, 12, 15, 20)
    timed: Settings = {"solver.iterations": 20, "solver.probes": 0}
    seconds = [
        min(
            inverted("small", {**timed, "psf.grid": side}).summary["seconds"]["solve"]
            for _ in range(3)
        )
        for side in sides
    ]
    timing.plot(np.square(sides), 1e3 * np.array(seconds), "o-")
    timing.set(title="20 iterations", xlabel="PSFs", ylabel="ms", ylim=0)
    figure.savefig(OUT / "small_convergence.png", dpi=80)
    print_table(
        ["PSFs", "χ²/N", "reduced χ²", "CGLS source error", "steepest descent source error"],
        (
            [
                f"{grid}²",
                result.summary["chi2"] / 14400,
                result.summary["reduced_chi2"],
                *least[grid],
            ]
            for grid, result in results.items()
        ),
    )


def large_test() -> None:
    simulated_large_test()
    found = inverted("large", {})
    show_case("large", Result(OUT.parent / "large"), found)
    chi2, dof, error = (
        found[f"history/{name}"] for name in ("chi2", "effective_dof", "source_error")
    )
    picks = (29, int(error.argmin()), 99)
    print_table(
        ["iteration", "χ²/N", "reduced χ²", "source error"],
        ([i + 1, chi2[i] / 800**2, chi2[i] / (800**2 - dof[i]), error[i]] for i in picks),
    )
    print(
        f"\n100 iterations took {found.summary['seconds']['solve']:.1f} s; the figures are in {OUT}"
    )


if __name__ == "__main__":
    illustration()
    small_test()
    large_test()

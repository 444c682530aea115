#!/usr/bin/env python3
"""Time lenstile beside a NumPy version, and against itself as the problem grows.

Each pair of runs alternates, and each side keeps its best time, so that both meet the same machine.
"""

import argparse
import itertools
import json
import time
from collections.abc import Callable
from pathlib import Path

from harness import INPUTS, ROOT, Settings, print_table, run, simulated_large_test, workspace

import numpy as np
from astropy.io import fits
from bare_fft import block_seconds
from make_large_inputs import aberrated_grid
from numpy_baseline import TileBlur, bilinear_matrix, cgls

from lenstile.results import Result

SMALL, LARGE = INPUTS / "small.ini", INPUTS / "large.ini"
BARE: Settings = {"solver.probes": 0, "source.truth": ""}
OUT = workspace("speed")
Timing = Callable[[], float]


def best_times(*timings: Timing, rounds: int = 3) -> list[float]:
    return [
        min(column)
        for column in zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)
    ]


def ours(config: Path, settings: Settings, ranks: int = 1) -> Timing:
    """Seconds an iteration."""

    def timing() -> float:
        summary = run("invert", config, OUT / "run", {**BARE, **settings}, ranks)
        return float(summary["seconds"]["solve"] / summary["iterations"])

    return timing


def last_peak_bytes() -> float:
    return float(
        max(json.loads((OUT / "run/summary.json").read_text())["by_rank"]["peak_memory_bytes"])
    )


def numpy_version(name: str, sigma: float) -> Timing:
    """Seconds an iteration, once its χ² is shown to agree with ours."""
    config, settings = INPUTS / f"{name}.ini", {**BARE, "solver.iterations": 16}
    summary = run("invert", config, OUT / "run", settings)
    result = Result(OUT / "run")
    data, side = result.data.astype(float), len(result.data)
    y, x = summary["pixel_scale"] * (np.indices(data.shape) - (side - 1) / 2)
    source_scale = summary["sources"]["source"]["pixel_scale"]
    lens = bilinear_matrix(x - result.alpha_x, y - result.alpha_y, len(result.source), source_scale)
    blur = TileBlur(fits.getdata(ROOT / f"out/{name}/psf.fits").astype(float), side)

    def timing() -> float:
        iterates = cgls(data, sigma, lens, blur)
        next(iterates)
        start = time.perf_counter()
        chi2 = list(itertools.islice(iterates, 15))
        seconds = time.perf_counter() - start
        np.testing.assert_allclose(summary["history"]["chi2"][1:], chi2, rtol=1e-3)
        return seconds / 15

    return timing


def against_numpy() -> list[list[object]]:
    theirs, double, single = best_times(
        numpy_version("small", 1.05), ours(SMALL, {}), ours(SMALL, {"solver.precision": "single"})
    )
    rows: list[list[object]] = [
        ["small test, NumPy over ours", theirs, double, theirs / double],
        ["the same in single precision", theirs, single, theirs / single],
    ]
    theirs, one = best_times(numpy_version("large", 1.37), ours(LARGE, {}), rounds=7)
    return [*rows, ["large test, NumPy over ours", theirs, one, theirs / one]]


def against_bare_transforms() -> list[object]:
    """Each of 25 tiles is transformed there and back for B and for Bᵀ, at FFTW's best size."""

    def blur() -> float:
        summary = run("invert", LARGE, OUT / "run", BARE)
        return float(summary["by_rank"]["blur_seconds"][0] / summary["iterations"])

    whole, floor = best_times(blur, lambda: 50 * block_seconds(224))
    return ["large test, our whole blur over bare 2-D FFTs", whole, floor, whole / floor]


def against_ourselves() -> list[list[object]]:
    def row(name: str, first: Timing, second: Timing, rounds: int = 3) -> list[object]:
        times = best_times(first, second, rounds=rounds)
        return [name, *times, times[0] / times[1]]

    rows = [row("large test, one rank over two", ours(LARGE, {}), ours(LARGE, {}, 2), 7)]
    long: Settings = {"solver.iterations": 200, "solver.precision": "single"}
    rows.append(
        row(
            "small test, 400 PSFs over 16",
            ours(SMALL, long),
            ours(SMALL, {**long, "psf.grid": 4}),
            5,
        )
    )
    stop: Settings = {**long, "solver.stop": "auto"}
    same = {**long, "solver.iterations": run("invert", SMALL, OUT / "run", stop)["iterations"]}
    rows.append(
        row(
            "small test, the default stop over a fixed run", ours(SMALL, stop), ours(SMALL, same), 5
        )
    )
    fits.writeto(OUT / "psfs400.fits", aberrated_grid(20), overwrite=True)
    brief: Settings = {"solver.iterations": 25}
    rows.append(
        row(
            "large test, 400 PSFs over 25",
            ours(LARGE, {**brief, "psf.file": OUT / "psfs400.fits"}),
            ours(LARGE, brief),
        )
    )

    fits.writeto(OUT / "psfs256.fits", aberrated_grid(16), overwrite=True)
    fits.writeto(
        OUT / "wide.fits",
        np.tile(fits.getdata(ROOT / "out/large/image.fits"), (4, 4))[:2560, :2560],
        overwrite=True,
    )
    wide = {
        "image.file": OUT / "wide.fits",
        "psf.file": OUT / "psfs256.fits",
        "source.size": 2560,
        "lens.main.b": 28.8,
        "lens.main.core": 1.6,
        **brief,
    }
    rows.append(row("2560² over 800²", ours(LARGE, wide), ours(LARGE, brief), 2))
    large_bytes = last_peak_bytes()
    ours(LARGE, wide)()
    rows.append(
        [
            "the same, peak memory (MB)",
            last_peak_bytes() / 1e6,
            large_bytes / 1e6,
            last_peak_bytes() / large_bytes,
        ]
    )

    def fit(ranks: int) -> Timing:
        def timing() -> float:
            summary = run(
                "fit", INPUTS / "small_fit.ini", OUT / "fit", {"source.kind": "grid"}, ranks
            )
            return float(summary["seconds"]["search"] / summary["evaluations"])

        return timing

    return [*rows, row("small fit, an evaluation on one rank over two", fit(1), fit(2), 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    run("simulate", SMALL, ROOT / "out/small")
    simulated_large_test()
    rows = [*against_numpy(), against_bare_transforms(), *against_ourselves()]
    print_table(["case (seconds an iteration)", "first", "second", "ratio"], rows)


if __name__ == "__main__":
    main()

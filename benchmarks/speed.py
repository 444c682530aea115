#!/usr/bin/env python3
"""Time lenstile beside the NumPy oracle, and against itself as the problem grows.

Each pair of runs alternates, and each side keeps its best time, so that both meet the same machine.
"""

import argparse
import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import INPUTS, ROOT, Settings, print_table, run, simulated_large_test, workspace

import numpy as np
from astropy.io import fits
from bare_fft import block_seconds
from make_large_inputs import aberrated_grid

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


def oracle(reference: Any, name: str) -> Timing:
    """Seconds an iteration, once its χ² is shown to agree with ours."""
    data, psfs = (
        fits.getdata(ROOT / f"out/{name}/{file}.fits").astype(float) for file in ("image", "psf")
    )
    x, y = reference.pixel_centres(data.shape, 0.04 if name == "small" else 0.05)
    if name == "small":
        alpha, sigma, source = (
            reference.sie(x - 0.11, y, 1.0996, 0.6939, 45),
            1.05,
            ((50, 50), 0.03),
        )
    else:
        alpha, sigma, source = (
            reference.elliptical_potential(x, y, 9, 0.5, 0.25, 0.2, 45),
            1.37,
            ((800, 800), 0.04),
        )
    operators = (
        reference.lens_matrix(x - alpha[0], y - alpha[1], *source),
        reference.TiledBlur(psfs, data.shape),
    )
    history = run("invert", INPUTS / f"{name}.ini", OUT / "run", {**BARE, "solver.iterations": 16})[
        "history"
    ]

    def timing() -> float:
        iterates = reference.invert(data, sigma, *operators)
        next(iterates)
        start = time.perf_counter()
        chi2 = [value for _, value in itertools.islice(iterates, 15)]
        seconds = time.perf_counter() - start
        np.testing.assert_allclose(history["chi2"][1:], chi2, rtol=1e-3)
        return seconds / 15

    return timing


def against_the_oracle(file: Path) -> list[list[object]]:
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(file.parent))
    import reference

    theirs, double, single = best_times(
        oracle(reference, "small"), ours(SMALL, {}), ours(SMALL, {"solver.precision": "single"})
    )
    rows: list[list[object]] = [
        ["small test, oracle over ours", theirs, double, theirs / double],
        ["the same in single precision", theirs, single, theirs / single],
    ]
    theirs, one = best_times(oracle(reference, "large"), ours(LARGE, {}), rounds=7)
    return [*rows, ["large test, oracle over ours", theirs, one, theirs / one]]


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
    parser.add_argument(
        "--oracle", type=Path, default=ROOT.parent / "shared/reference/reference.py"
    )
    options = parser.parse_args()
    run("simulate", SMALL, ROOT / "out/small")
    simulated_large_test()
    if not options.oracle.exists():
        print(f"{options.oracle} is absent, so its rows are skipped")
    rows = against_the_oracle(options.oracle) if options.oracle.exists() else []
    rows += [against_bare_transforms(), *against_ourselves()]
    print_table(["case (seconds an iteration)", "first", "second", "ratio"], rows)


if __name__ == "__main__":
    main()

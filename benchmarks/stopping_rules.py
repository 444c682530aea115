#!/usr/bin/env python3
"""How close does each stopping rule come to the iteration with the least source error?"""

import argparse
import itertools
from pathlib import Path

from harness import INPUTS, Settings, print_table, run, workspace

import numpy as np
from astropy.io import fits
from make_large_inputs import deep_field

CONFIG = INPUTS / "small.ini"
SIGNAL_TO_NOISE = (10, 20, 40, 80, 150, 300)
NOISE_FACTORS = (1, 0.5, 2)


def simulate(
    source: str, signal_to_noise: float, seed: int, directory: Path
) -> tuple[Settings, float]:
    random = np.random.default_rng(seed)
    lens = {"lens.main.angle": random.uniform(0, 180), "lens.main.q": random.uniform(0.55, 0.9)}
    settings: dict[str, object] = {"image.noise": 0, "source.angle": random.uniform(0, 180), **lens}
    if source == "deep field":
        top, left = random.integers(0, 700, 2)
        patch = (
            deep_field()[top : top + 100, left : left + 100].reshape(50, 2, 50, 2).mean(axis=(1, 3))
        )
        fits.writeto(directory / "patch.fits", patch, overwrite=True)
        settings["source.file"] = directory / "patch.fits"
    run("simulate", CONFIG, directory, settings)
    image = fits.getdata(directory / "noiseless.fits")
    sigma = image.max() / signal_to_noise
    fits.writeto(directory / "image.fits", random.normal(image, sigma), overwrite=True)
    return {
        **lens,
        "image.file": directory / "image.fits",
        "source.truth": directory / "source_true.fits",
    }, sigma


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    directory = workspace("stopping_rules")
    rules: dict[str, Settings] = {
        "`gcv` (default)": {"solver.stop": "auto"},
        **{f"`{rule}`": {"solver.stop": rule} for rule in ("lcurve", "discrepancy", "converged")},
    }
    excess: dict[tuple[str, float], list[tuple[str, float, float]]] = {}
    cases = itertools.product(("spiral", "deep field"), SIGNAL_TO_NOISE, range(2))
    for seed, (source, signal_to_noise, _) in enumerate(cases, options.first_seed):
        case, sigma = simulate(source, signal_to_noise, seed, directory)
        case = {**case, "image.noise": sigma, "solver.iterations": 200}
        best = min(
            run("invert", CONFIG, directory, {**case, "solver.probes": 0})["history"][
                "source_error"
            ]
        )
        for name, rule in rules.items():
            for factor in NOISE_FACTORS if name in ("`gcv` (default)", "`discrepancy`") else (1,):
                summary = run(
                    "invert", CONFIG, directory, {**case, **rule, "image.noise": sigma * factor}
                )
                ratio = summary["history"]["source_error"][-1] / best
                excess.setdefault((name, factor), []).append((source, signal_to_noise, ratio))

    rows = []
    for (name, factor), results in excess.items():
        ratios = np.array([ratio for _, _, ratio in results])
        failed = sorted({f"{source} {level}" for source, level, ratio in results if ratio > 1.1})
        rows.append(
            [
                name,
                f"× {factor}",
                f"{np.sum(ratios <= 1.1)} of {ratios.size}",
                f"{np.median(ratios):.2f}",
                f"{ratios.max():.2f}",
                ", ".join(failed) if len(failed) < 9 else "most",
            ]
        )
    print_table(
        ["rule", "σ given", "within 10% of the best", "median", "worst", "fails at (source, S/N)"],
        rows,
    )


if __name__ == "__main__":
    main()

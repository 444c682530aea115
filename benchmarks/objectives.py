#!/usr/bin/env python3
"""Compare the values of search.objective for bias, smoothness and cost.

It needs the Python package, which scripts/test.sh builds.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

from harness import ROOT, Settings, Summary, print_table, run, workspace

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
import real_lenses
from random_lenses import simulate_case

import lenstile

OBJECTIVES = ("chi2", "gcv", "penalised", "evidence")
OUT = workspace("objectives")


def on_grid(objective: str) -> Settings:
    return {"source.kind": "grid", "search.objective": objective}


def fit(config: Path | None, settings: Settings, objective: str) -> Summary:
    return run("fit", config, OUT / "fit", {**settings, **on_grid(objective)}, 2)


def scan(config: Path | None, settings: Settings, objective: str) -> tuple[float, float]:
    """Across ±2σ of the last fit's theta_e: the scatter about a quartic, and seconds a call."""
    result = lenstile.Result(OUT / "fit")
    sections: dict[str, Any] = {**settings, **on_grid(objective)}
    cost = lenstile.Objective(config, reference=result, **sections)
    best = np.array([result.parameters[name] for name in cost.names])
    step = result.errors["lens.main.theta_e"] * (np.array(cost.names) == "lens.main.theta_e")
    sigmas = np.linspace(-2, 2, 21)
    start = time.perf_counter()
    values = np.array([cost(best + sigma * step) for sigma in sigmas])
    seconds = (time.perf_counter() - start) / len(sigmas)
    return float(np.std(values - np.polyval(np.polyfit(sigmas, values, 4), sigmas))), seconds


def simulations(count: int) -> None:
    cases = [simulate_case(seed, OUT / str(seed)) for seed in range(300, 300 + count)]
    rows = []
    for objective in OBJECTIVES:
        errors, scans = [], []
        for case in cases:
            errors.append(case.errors(fit(None, case.fit_settings, objective)))
            scans.append(scan(None, case.fit_settings, objective))
        pulls = [offset / error for own in errors for offset, error in own.values()]
        medians = [
            float(np.median([abs(own[name][0]) for own in errors]))
            for name in ("main.theta_e", "main.q")
        ]
        covered = f"{np.mean(np.abs(pulls) < 1):.0%}"
        rows.append([objective, *medians, covered, *map(float, np.median(scans, axis=0))])
    header = ["error in theta_e", "error in q", "within 1σ", "roughness", "seconds a call"]
    print_table(["medians", *header], rows)


def observations(data: Path) -> None:
    rows = []
    for name, published in real_lenses.PUBLISHED.items():
        settings = real_lenses.settings_of(data / name)
        for objective in OBJECTIVES:
            radius = fit(real_lenses.CONFIG, settings, objective)["lens"]["main"]["theta_e"]
            scanned = scan(real_lenses.CONFIG, settings, objective)
            rows.append([name, objective, f"{radius / published - 1:+.1%}", *scanned])
    print_table(["lens", "objective", "theta_e off by", "roughness", "seconds a call"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--data", type=Path, default=real_lenses.DATA)
    options = parser.parse_args()
    simulations(options.cases)
    if options.data.is_dir():
        observations(options.data)
    else:
        print(f"{options.data} is absent, so the real lenses are skipped")

#!/usr/bin/env python3
"""Fit random simulated lenses from wide priors, and measure success, time, bias and coverage."""

import argparse

from harness import print_table, run, workspace

import numpy as np
from random_lenses import simulate_case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="for every fit")
    options = parser.parse_args()
    extra = dict(setting.split("=", 1) for setting in options.settings)

    pulls: dict[str, list[float]] = {}
    seconds = []
    found = 0
    for seed in range(options.first_seed, options.first_seed + options.cases):
        directory = workspace(f"recovery/{seed}")
        case = simulate_case(seed, directory)
        summary = run("fit", None, directory / "fit", {**case.fit_settings, **extra}, options.ranks)
        seconds.append(summary["seconds"]["total"])
        own = {name: offset / error for name, (offset, error) in case.errors(summary).items()}
        success = case.found_true_mode(summary)
        found += success
        for name, pull in own.items() if success else ():
            pulls.setdefault(name, []).append(pull)
        print(
            f"{seed} {case.kind:6} S/N {case.signal_to_noise:3.0f} {seconds[-1]:5.1f} s",
            "found " if success else "MISSED",
            *(f"{name.split('.')[1]} {pull:+.1f}" for name, pull in own.items()),
            flush=True,
        )

    print(f"\ntrue mode in {found} of {options.cases}; median {np.median(seconds):.1f} s")
    pulls["all"] = [pull for values in pulls.values() for pull in values]
    print_table(
        ["parameter", "fits", "mean error / σ", "rms error / σ", "within 1σ"],
        [
            [
                name,
                len(values),
                f"{np.mean(values):+.2f}",
                f"{np.sqrt(np.mean(np.square(values))):.2f}",
                f"{np.mean(np.abs(values) < 1):.0%}",
            ]
            for name, values in pulls.items()
        ],
    )


if __name__ == "__main__":
    main()

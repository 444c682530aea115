#!/usr/bin/env python3
"""Print the lens of a simulation beside that of a fit to it."""

import argparse
import json
from pathlib import Path

from checkout import require

require("numpy", "astropy", "h5py")

from lenstile.results import Result


def true_parameters(directory: Path) -> dict[str, float]:
    if not (directory / "truth.json").exists():
        return Result(directory).parameters
    lenses = json.loads((directory / "truth.json").read_text())["lens"]
    return {f"lens.{name}.{key}": lenses[name][key] for name in lenses for key in lenses[name]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "simulation", type=Path, help="the output of simulate, or a truth.json's folder"
    )
    parser.add_argument("fit", type=Result, help="the output directory of fit")
    options = parser.parse_args()
    truth, fit = true_parameters(options.simulation), options.fit.parameters
    print(f"\n{'parameter':24}{'truth':>11}{'fit':>11}{'error':>11}")
    for name, error in options.fit.errors.items():
        print(f"{name:24}{truth.get(name, float('nan')):11.4f}{fit[name]:11.4f}{error:11.4f}")
    print()


if __name__ == "__main__":
    main()

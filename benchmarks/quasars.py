#!/usr/bin/env python3
"""Fit simulated quasars that lenstile did not make, and score the lens, H0 and the fluxes.

Each folder has fit.ini, with one point source, and truth.json: lens, h0 and images (x, y, flux).
"""

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from galaxy_fits import misses, verdict
from harness import Summary, print_table, run, workspace

import numpy as np


def rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def report(fits: dict[Path, Summary]) -> None:
    rows, of_lens, of_h0, of_flux = [], [], [], []
    for folder, summary in fits.items():
        truth = json.loads((folder / "truth.json").read_text())
        lens = misses(summary, truth["lens"])
        error = summary["errors"]["cosmology"]["h0"]
        of_h0.append((summary["cosmology"]["h0"] - truth["h0"]) / error)
        (point,) = summary["points"].values()
        pairs = list(zip(point["images"], truth["images"], strict=True))
        flux = [abs(image["flux"] / true[2] - 1) for image, true in pairs]
        of_lens += lens
        of_flux += flux
        seconds = summary["seconds"]["total"]
        rows.append(
            [folder.name, rms(lens), of_h0[-1], error, max(flux), seconds, verdict(summary)]
        )
    header = ["case", "lens (σ)", "H0 (σ)", "its error", "worst flux", "s", "verdict"]
    print_table(header, rows)
    print(f"rms {rms(of_lens):.2f}σ in the lens and {rms(of_h0):.2f}σ in H0")
    print(f"fluxes off by {np.median(of_flux):.1%} at the median and {max(of_flux):.1%} at most")
    print(f"median {np.median([fit['seconds']['total'] for fit in fits.values()]):.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run at once")
    options = parser.parse_args()
    folders = [folder.resolve() for folder in options.folders]

    def fit(folder: Path) -> Summary:
        output = workspace(f"quasars/{folder.name}")
        return run("fit", folder / "fit.ini", output, {}, options.ranks)

    with ThreadPoolExecutor(options.jobs) as pool:
        report(dict(zip(folders, pool.map(fit, folders), strict=True)))


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""The bias in a lens when a varying PSF is modelled as one, and with the tiles."""

import argparse

from harness import print_table, run, workspace

import numpy as np
from matplotlib.figure import Figure
from random_lenses import simulate_case

PSF = {"psf.model": "gaussian", "psf.size": 21, "psf.fwhm": "1.5 5", "psf.grid": 10}
MODELS = {"one PSF": 1, "10×10 tiles": 10}
LABELS = {
    "main.theta_e": "theta_e (arcsec)",
    "main.slope": "slope",
    "main.q": "q",
    "shear.gamma1": "gamma1",
    "shear.gamma2": "gamma2",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=8)
    options = parser.parse_args()
    out = workspace("psf_bias")
    # Rings and quads only: a double leaves these parameters too loose to show a bias.
    seeds = [seed for seed in range(201, 201 + 2 * options.cases) if seed % 3 != 2][: options.cases]
    results: dict[str, list[list[tuple[float, float]]]] = {name: [] for name in MODELS}
    for seed in seeds:
        case = simulate_case(seed, out, PSF, power_law=True)
        for name, grid in MODELS.items():
            errors = case.errors(
                run("fit", None, out / "fit", {**case.fit_settings, "psf.grid": grid}, 2)
            )
            results[name].append([errors[parameter] for parameter in LABELS])

    figure = Figure(figsize=(13.5, 3.3), layout="constrained")
    rows = []
    for i, (axes, label) in enumerate(
        zip(figure.subplots(1, len(LABELS)), LABELS.values(), strict=True)
    ):
        axes.axhline(0, color="grey", linewidth=0.8)
        rows.append([label])
        for shift, (name, colour) in enumerate(zip(MODELS, ("crimson", "steelblue"), strict=True)):
            offset, error = np.array(results[name])[:, i].T
            axes.errorbar(
                np.arange(1, len(seeds) + 1) + 0.25 * shift,
                offset,
                error,
                fmt="o",
                markersize=4,
                color=colour,
                label=name,
            )
            rms = np.sqrt(np.mean(np.square([offset, offset / error]), axis=1))
            rows[-1].append(f"{rms[0]:.4f} ({rms[1]:.1f}σ)")
        axes.set(title=label, xlabel="lens", xticks=range(1, len(seeds) + 1))
    figure.axes[0].set_ylabel("fit − truth")
    figure.axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(out / "psf_bias.png", dpi=85)
    print_table(["rms error", *MODELS], rows)


if __name__ == "__main__":
    main()

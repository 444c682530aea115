#!/usr/bin/env python3
"""Fit three real galaxy lenses with an SIE alone, as their published radii were.

The config is inputs/galaxy.ini without its shear.
The folder holds the cut-outs distributed with PyAutoLens (Nightingale et al.), each as image.fits,
noise.fits and psf.fits.
"""

import argparse
from pathlib import Path

from harness import INPUTS, ROOT, Settings, print_table, run, workspace

# Bolton et al. (2008), who fit an SIE alone, and van Dokkum et al. (2023).
PUBLISHED = {"slacs_j2303": 1.62, "slacs_j1430": 1.52, "jwst_er1": 0.77}


CONFIG, DATA = INPUTS / "galaxy.ini", ROOT.parent / "shared/data"


def settings_of(folder: Path) -> Settings:
    settings: dict[str, object] = {
        "image.file": folder / "image.fits",
        "image.noise": folder / "noise.fits",
        "psf.file": folder / "psf.fits",
        "lens.shear.gamma1": 0,
        "lens.shear.gamma2": 0,
    }
    if folder.name == "jwst_er1":
        settings |= {
            "image.pixel_scale": 0.06,
            "image.mask_radius": 1.5,
            "image.exclude": folder / "exclude.fits",
        }
    return settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="for every fit")
    options = parser.parse_args()
    rows = []
    for name, published in PUBLISHED.items():
        settings = dict(settings_of(options.data / name))
        settings |= dict(setting.split("=", 1) for setting in options.settings)
        fits = [
            run("fit", CONFIG, workspace(name), {**settings, "search.seed": seed + 1}, 2)
            for seed in range(options.seeds)
        ]
        radii = [fit["lens"]["main"]["theta_e"] for fit in fits]
        close = sum(abs(radius / published - 1) < 0.03 for radius in radii)
        rows.append(
            [
                name,
                published,
                ", ".join(f"{radius:.3f}" for radius in radii),
                f"{close} of {len(radii)}",
                round(max(fit["seconds"]["total"] for fit in fits)),
            ]
        )
    print_table(["lens", "published", "theta_e by seed", "within 3%", "slowest (s)"], rows)


if __name__ == "__main__":
    main()

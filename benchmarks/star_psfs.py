#!/usr/bin/env python3
"""Fit PSF fields to the stars of simulated clusters, beside PSFEx, and fit the lenses under them.

Each folder has fit.ini with psf.model = stars, truth.json, image.fits with SCI and ERR, the true
tiles in psf_true.fits, and the stars' places in stars.reg. It needs Debian's psfex and
source-extractor.
"""

import argparse
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import Settings, print_table, run, workspace

import numpy as np
from astropy.io import fits
from galaxy_fits import misses
from numpy.typing import NDArray

COLUMNS = """NUMBER X_IMAGE Y_IMAGE FLUX_RADIUS FLUX_APER(1) FLUXERR_APER(1) ELONGATION FLAGS
SNR_WIN VIGNET(35,35) NUMBER_ASSOC"""
# PSFEx is given the true list of stars, and whichever of these is nearest the truth.
DEGREES_AND_SAMPLINGS = (2, 0.5), (2, 0.7), (2, 1.0), (3, 0.5), (3, 0.7), (3, 1.0), (4, 1.0)


def distances(folder: Path, output: Path, settings: Settings) -> NDArray[np.float64]:
    run("psf", folder / "fit.ini", output, settings)
    found, true = (fits.getdata(file) for file in (output / "psf.fits", folder / "psf_true.fits"))
    return np.asarray(abs(found - true).sum((2, 3)))


def extract_stars(folder: Path, output: Path) -> None:
    (output / "columns").write_text("\n".join(COLUMNS.split()))
    places = re.findall(r"circle\(([\d.]+),([\d.]+)", (folder / "stars.reg").read_text())
    (output / "stars.txt").write_text("".join(f"{x} {y}\n" for x, y in places))
    for name in ("SCI", "ERR"):
        fits.writeto(
            output / f"{name}.fits", fits.getdata(folder / "image.fits", name), overwrite=True
        )
    options = (
        "-PARAMETERS_NAME columns -CATALOG_TYPE FITS_LDAC -CATALOG_NAME stars.cat -FILTER N "
        "-DETECT_THRESH 5 -WEIGHT_TYPE MAP_RMS -WEIGHT_IMAGE ERR.fits -BACK_SIZE 32 "
        "-BACKPHOTO_TYPE LOCAL -PHOT_APERTURES 14 -GAIN 8 -SATUR_LEVEL 1e9 -ASSOC_NAME stars.txt "
        "-ASSOC_PARAMS 1,2 -VERBOSE_TYPE QUIET"
    )
    command = ["source-extractor", "SCI.fits", *options.split()]
    subprocess.run(command, cwd=output, check=True, capture_output=True)


def best_of_psfex(folder: Path, output: Path) -> NDArray[np.float64]:
    extract_stars(folder, output)
    found = []
    for degree, sampling in DEGREES_AND_SAMPLINGS:
        side = round(23 / sampling) | 1
        options = (
            f"-PSFVAR_DEGREES {degree} -PSF_SAMPLING {sampling} -PSF_SIZE {side},{side} "
            "-BASIS_TYPE PIXEL_AUTO -SAMPLE_VARIABILITY 0.6 -SAMPLE_FWHMRANGE 1,8 -PSF_RECENTER Y "
            "-CHECKPLOT_TYPE NONE -CHECKIMAGE_TYPE NONE -WRITE_XML N -NTHREADS 1"
        )
        subprocess.run(
            ["psfex", "stars.cat", *options.split()], cwd=output, check=True, capture_output=True
        )
        settings = {"psf.model": "", "psf.file": output / "stars.psf", "psf.centre": "centroid"}
        found += [
            distances(folder, output, settings),
            distances(folder, output, settings | {"psf.centre": ""}),
        ]
    return min(found, key=lambda each: float(each.mean()))


def lens_error(folder: Path, name: str, settings: Settings) -> str:
    summary = run("fit", folder / "fit.ini", workspace(f"star_psfs/{folder.name}_{name}"), settings)
    pulls = misses(summary, json.loads((folder / "truth.json").read_text())["lens"])
    return f"{np.sqrt(np.mean(np.square(pulls))):.2f} ({summary['verdict']})"


def study(folder: Path, fits_lenses: bool) -> list[object]:
    ours = distances(folder, workspace(f"star_psfs/{folder.name}"), {})
    theirs = best_of_psfex(folder, workspace(f"star_psfs/{folder.name}_psfex"))
    row: list[object] = [
        folder.name,
        *(f"{each.mean():.3f}, {each.max():.3f}" for each in (ours, theirs)),
    ]
    if fits_lenses:
        row += [lens_error(folder, "field", {}), lens_error(folder, "one", {"psf.order": 0})]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--jobs", type=int, default=1, help="folders to study at once")
    parser.add_argument("--no-lenses", action="store_true", help="only compare the PSFs")
    options = parser.parse_args()
    with ThreadPoolExecutor(options.jobs) as pool:
        rows = pool.map(
            lambda folder: study(folder.resolve(), not options.no_lenses), options.folders
        )
        header = ["mock", "our L1: mean, worst", "PSFEx's", "lens's rms error (σ)", "with one PSF"]
        print_table(header[:3] if options.no_lenses else header, rows)


if __name__ == "__main__":
    main()

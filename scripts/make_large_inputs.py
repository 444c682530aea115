#!/usr/bin/env python3
"""Make the large test's source and PSFs.

The source is the Hubble eXtreme Deep Field (NASA, public domain), as scikit-image ships it. The
PSFs stand in for those of Hubble before its repair: an obscured pupil with strong spherical
aberration, whose coma and obscuration drift across the field.
"""

import argparse
import functools
from pathlib import Path

from checkout import ROOT, require

require("numpy", "astropy", "skimage")

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray
from skimage.data import hubble_deep_field

PUPIL_SAMPLES = 256
PUPIL_RADIUS = 60


def aberrated_psf(field: complex, size: int) -> NDArray[np.float64]:
    """The PSF at a place in the field, whose corners are at ±1 ± i."""
    axis = np.linspace(-1, 1, PUPIL_SAMPLES) * (PUPIL_SAMPLES - 1) / (2 * PUPIL_RADIUS)
    pupil = axis[None, :] + 1j * axis[:, None]
    rho = np.abs(pupil)
    spherical = 1.6 * rho**2 * (rho**2 - 1)
    coma = 0.25 * (3 * rho**2 - 2) * (pupil * field.conjugate()).real
    is_open = (rho < 1) & (np.abs(pupil - 0.2 * field) > 0.33)
    amplitude = np.fft.fft2(np.where(is_open, np.exp(2j * np.pi * (spherical + coma)), 0))
    power = np.roll(np.abs(amplitude) ** 2, size // 2, axis=(0, 1))[:size, :size]
    return np.asarray(power / power.sum())


def aberrated_grid(tiles: int, size: int = 60) -> NDArray[np.float64]:
    centres = np.linspace(-1, 1, 2 * tiles + 1)[1::2]
    return np.array([[aberrated_psf(complex(x, y), size) for x in centres] for y in centres])


@functools.cache
def deep_field(size: int = 800) -> NDArray[np.float64]:
    return np.asarray(hubble_deep_field().mean(axis=2)[:size, :size])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", nargs="?", type=Path, default=ROOT / "out/large_inputs")
    parser.add_argument("--tiles", type=int, default=5, help="PSFs along a side (default: 5)")
    options = parser.parse_args()
    options.directory.mkdir(parents=True, exist_ok=True)
    fits.writeto(options.directory / "deep_field.fits", deep_field(), overwrite=True)
    fits.writeto(options.directory / "psfs.fits", aberrated_grid(options.tiles), overwrite=True)
    print(f"wrote deep_field.fits and psfs.fits in {options.directory}")


if __name__ == "__main__":
    main()

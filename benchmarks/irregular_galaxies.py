#!/usr/bin/env python3
"""Make mock lenses whose mass is boxy or lopsided, and whose noise is drizzled.

Each folder suits galaxy_fits.py. Nothing here uses lenstile: the lens is a power law whose contours
are bent, and its deflection comes from the Fourier series of its convergence round a circle.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import harness  # noqa: F401

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[Any]
SIDE, PIXEL, FINE, NATIVE = 120, 0.05, 4, 0.08
CONFIG = """[image]
file = image.fits
noise = noise.fits
pixel_scale = 0.05
mask_radius = 2.9
[psf]
file = psf.fits
[lens.main]
model = epl
theta_e = uniform(0.3, 2.4)
slope = uniform(1.5, 2.6)
q = uniform(0.3, 1)
angle = uniform(0, 180)
x = normal(0, 0.1)
y = normal(0, 0.1)
[lens.shear]
model = shear
gamma1 = normal(0, 0.06)
gamma2 = normal(0, 0.06)
[light.galaxy]
model = mge
"""


def bent_power_law(main: dict[str, float], waves: dict[int, complex]) -> Callable[[Array], Array]:
    """Each wave moves the contours out by a share of their radius."""
    q, power = main["q"], 3 - main["slope"]
    along = np.exp(1j * (2 * np.pi * np.arange(256) / 256 - np.radians(main["angle"])))
    on_ellipse = along.real * np.sqrt(q) + 1j * along.imag / np.sqrt(q)
    bend = 1 + sum((wave * (on_ellipse / abs(on_ellipse)) ** m).real for m, wave in waves.items())
    kappa = power / 2 * (main["theta_e"] * bend / abs(on_ellipse)) ** (2 - power)
    orders = np.arange(48)
    series = 4 * np.fft.fft(kappa)[orders] / 256 / (power**2 - orders**2)
    series[0] /= 2

    def deflect(points: Array) -> Array:
        offsets = points - complex(main["x"], main["y"])
        direction = offsets / abs(offsets)
        value, turn = (np.polyval(terms[::-1], direction) for terms in (series, orders * series))
        alpha = abs(offsets) ** (power - 1) * direction * (power * value.real - 1j * turn.imag)
        # Near the isothermal slope, the dipole has a large part that only moves the source.
        return np.asarray(alpha - main["theta_e"] ** (power - 1) * series[1].conjugate())

    return deflect


def sersic(at: Array, radius: float, index: float, q: float, angle: float) -> Array:
    own = at * np.exp(-1j * np.radians(angle))
    distance = np.sqrt(q * own.real**2 + own.imag**2 / q)
    return np.asarray(np.exp((2 * index - 1 / 3) * (1 - (distance / radius) ** (1 / index))))


def drizzled_noise(rng: np.random.Generator) -> Array:
    """Four dithers of coarser pixels, shared out by their overlaps. Its variance is one."""
    total, variance = np.zeros((SIDE, SIDE)), 0.0
    edges = np.arange(SIDE + 1)[:, None] * PIXEL
    for shifts in ((0, 0), (0.25, 0.5), (0.5, 0.25), (0.75, 0.75)):
        rows, columns = (
            np.diff(np.clip(edges / NATIVE - np.arange(-1, SIDE) - shift, 0, 1), axis=0)
            for shift in shifts
        )
        total += rows @ rng.standard_normal((SIDE + 1, SIDE + 1)) @ columns.T
        variance += np.mean(np.sum(rows**2, 1)) * np.mean(np.sum(columns**2, 1))
    return total / float(np.sqrt(variance))


def make(folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    main = {"theta_e": rng.uniform(0.9, 1.4), "slope": rng.uniform(1.8, 2.25)}
    main |= {"q": rng.uniform(0.55, 0.85), "angle": rng.uniform(15, 165)}
    main |= {"x": rng.normal(0, 0.03), "y": rng.normal(0, 0.03)}
    centre, shear = complex(main["x"], main["y"]), complex(*rng.normal(0, 0.03, 2))
    size, phase = rng.uniform(0.01, 0.025), np.exp(2j * np.pi * rng.random())
    waves = {4: rng.choice([-size, size])} if seed % 2 else {1: size * phase, 3: size / 3 / phase}
    deflect = bent_power_law(main, waves)

    place = centre + 0.3 * rng.random() * np.exp(2j * np.pi * rng.random())
    disc = rng.uniform(0.1, 0.2), rng.uniform(0.7, 2), rng.uniform(0.4, 0.9), rng.uniform(0, 180)
    knots = [(disc[0] * complex(*rng.normal(0, 0.7, 2)), *rng.uniform(1, 3, 2)) for _ in range(6)]

    def source(at: Array) -> Array:
        clumps = (
            7 * peak * np.exp(-(abs((at - place - to) * 40 / w) ** 2)) for to, w, peak in knots
        )
        return np.asarray(4 * sersic(at - place, *disc) + sum(clumps))

    axis = (np.arange(SIDE * FINE) - (SIDE * FINE - 1) / 2) * PIXEL / FINE
    points = axis + 1j * axis[:, None]
    arcs = source(points - deflect(points) - shear * points.conj())
    galaxy = 8 * sersic(points - centre, 0.8, 3, min(main["q"] + 0.1, 1), main["angle"] + 5)
    offsets = np.arange(-14 * FINE, 14 * FINE + 1) * PIXEL / FINE
    psf = (1 + (offsets**2 + offsets[:, None] ** 2) / 0.14**2) ** -3.0
    seen = signal.fftconvolve(np.pad(arcs + galaxy, 14 * FINE, "edge"), psf / psf.sum(), "valid")
    clean = seen.reshape(SIDE, FINE, SIDE, FINE).mean((1, 3))
    within = (np.arange(FINE) - (FINE - 1) / 2) * PIXEL / FINE
    samples = (np.arange(-14, 15)[:, None] * PIXEL + within).ravel()
    star = (1 + (samples**2 + samples[:, None] ** 2) / 0.14**2) ** -3.0
    sigma = 0.7 * np.sqrt(1 + clean / 30)

    folder.mkdir(parents=True, exist_ok=True)
    files = {"image": clean + sigma * drizzled_noise(rng), "noise": sigma}
    for name, values in (files | {"psf": star.reshape(29, FINE, 29, FINE).sum((1, 3))}).items():
        fits.writeto(folder / f"{name}.fits", values, overwrite=True)
    (folder / "fit.ini").write_text(CONFIG)
    lens = {"main": main, "shear": {"gamma1": shear.real, "gamma2": shear.imag}}
    truth = {"lens": lens, "magnification": arcs.sum() / source(points + place).sum()}
    (folder / "truth.json").write_text(json.dumps(truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=20)
    options = parser.parse_args()
    for seed in range(1, options.count + 1):
        make(options.folder / f"irregular{seed}", seed)


if __name__ == "__main__":
    main()

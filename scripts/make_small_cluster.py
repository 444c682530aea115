#!/usr/bin/env python3
"""Make the files of an invented cluster for inputs/small_cluster.ini, with no help from lenstile.

They are what a modeller starts from: an image with a WCS, its PSFs, a catalogue of member galaxies
and a list of multiple images. truth.json has the lens that made them.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

from checkout import ROOT, require

require("numpy", "scipy", "astropy")

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.wcs import WCS
from numpy.typing import NDArray
from scipy import ndimage, optimize, signal

# A point is x + iy, in arcseconds west and north of CENTRE.
Points = NDArray[np.complex128]
Array = NDArray[np.float64]
Lens = Callable[[Points], Points]

CENTRE = (40.0, -25.0)
SIDE, SCALE, ROLL, TILES, FINE = 300, 0.1, 32.0, 4, 3
REDSHIFT, POSITION_ERROR = 0.35, 0.05
HALO = {"v_disp": 560.0, "core": 2.5, "ellipticity": 0.4, "angle": 65.0, "x": 0.4, "y": -0.3}
MEMBERS = {"v_disp": 170.0, "cut": 6.0}
# Each galaxy's place, axis ratio, angle and magnitude.
GALAXIES = [
    (0.3 - 0.2j, 0.75, 60, 18.4),
    (-6.5 + 1.0j, 0.9, 10, 19.6),
    (5.5 + 5.0j, 0.6, 140, 19.9),
    (3.0 - 10.5j, 0.8, 90, 20.3),
    (-3.0 + 11.5j, 0.7, 30, 20.0),
    (11.0 - 3.0j, 0.95, 0, 20.6),
    (-10.5 - 7.0j, 0.65, 115, 20.2),
    (-2.0 - 4.5j, 0.85, 170, 21.0),
]
# Each source's place and redshift. The first two are bright enough to show as arcs.
SOURCES = [
    (0.9 + 0.1j, 1.5),
    (-0.2 - 0.7j, 3.0),
    (0.2 - 1.4j, 2.2),
    (1.0 + 0.9j, 4.0),
    (-0.3j, 1.0),
]


def dpie(points: Points, at: complex, shape: dict[str, float]) -> Points:
    """The deflection for D_ls/D_s = 1, by Kassiola & Kovner (1993)."""
    turn = np.exp(1j * np.radians(shape["angle"]))
    u, v = ((points - at) / turn).real, ((points - at) / turn).imag
    e = shape["ellipticity"] / (1 + np.sqrt(1 - shape["ellipticity"] ** 2))
    q, root = (1 - e) / (1 + e), 2j * np.sqrt(e)
    radius = np.hypot(u / (1 + e), v / (1 - e))
    core, cut = (
        (q * u - 1j * v / q + root * np.hypot(size, radius)) / (u - 1j * v + root * size)
        for size in (shape["core"], shape["cut"])
    )
    b = 6 * np.pi * (shape["v_disp"] / 299792.458) ** 2 * np.degrees(3600)
    strength = b * shape["cut"] / (shape["cut"] - shape["core"])
    return np.asarray(turn * strength * (1 - e * e) / root * np.log(core / cut))


def cluster_lens(redshift: float, strays: Array) -> Lens:
    """From the image to the source. `strays` multiplies each member's velocity dispersion."""
    cosmology = FlatLambdaCDM(70, 0.3)
    distance = cosmology.angular_diameter_distance_z1z2
    ratio = float(distance(REDSHIFT, redshift) / distance(0, redshift))
    parts = [(complex(HALO["x"], HALO["y"]), HALO | {"cut": 300})]
    for (at, q, angle, magnitude), stray in zip(GALAXIES, strays, strict=True):
        size = 10 ** (0.2 * (19 - magnitude))
        shape = {"ellipticity": (1 - q * q) / (1 + q * q), "angle": angle, "core": 0.03 * size}
        scaled = {"cut": MEMBERS["cut"] * size, "v_disp": stray * MEMBERS["v_disp"] * size**0.5}
        parts.append((at, shape | scaled))
    return lambda points: points - ratio * sum(dpie(points, *part) for part in parts)


def images_of(lens: Lens, grid: Points, source: complex) -> list[complex]:
    """Those that a galaxy's light does not hide."""

    def miss(at: Array) -> tuple[float, float]:
        off = lens(np.array([complex(*at)]))[0] - source
        return off.real, off.imag

    far = abs(lens(grid) - source)
    found: list[complex] = []
    for start in grid[(far == ndimage.minimum_filter(far, 3)) & (far < 0.5)]:
        solved = optimize.root(miss, [start.real, start.imag])
        image = complex(*solved.x)
        is_clear = all(abs(image - galaxy[0]) > 1 for galaxy in GALAXIES)
        if solved.success and is_clear and all(abs(image - other) > 0.01 for other in found):
            found.append(image)
    return found


def elliptical_radius(points: Points, at: complex, q: float, angle: float) -> Array:
    turned = (points - at) * np.exp(-1j * np.radians(angle))
    return np.asarray(np.hypot(turned.real, turned.imag / q))


def source_light(points: Points, knot: complex) -> Array:
    """A disk with two knots."""
    disk = 12 * np.exp(-elliptical_radius(points, knot + 0.08, 0.6, 20) / 0.16)
    knots = ((knot, 22, 0.05), (knot + 0.2 - 0.13j, 12, 0.06))
    for at, peak, radius in knots:
        disk += peak * np.exp(-(abs(points - at) ** 2) / (2 * radius**2))
    return np.asarray(disk)


def foreground(points: Points) -> Array:
    light = 1 + 2 * np.exp(-elliptical_radius(points, 0, 0.7, 65) / 8)
    for at, q, angle, magnitude in GALAXIES:
        size = 0.7 * 10 ** (0.2 * (19 - magnitude))
        light += 150 / (1 + (elliptical_radius(points, at, q, angle) / (0.4 * size)) ** 2) ** 1.3
    return np.asarray(light)


def binned(fine: Array) -> Array:
    return np.asarray(fine.reshape(len(fine) // FINE, FINE, -1, FINE).mean((1, 3)))


def observe(sky: Array) -> tuple[Array, Array]:
    """The image under a Moffat PSF that widens across it, and that PSF as a star would show it."""
    offsets = (np.arange(15 * FINE) - 15 * FINE // 2) / FINE
    image, stars, tile = np.zeros((SIDE, SIDE)), np.zeros((TILES, TILES, 15, 15)), SIDE // TILES
    padded = np.pad(sky, len(offsets) // 2, "edge")
    for row, column in np.ndindex(TILES, TILES):
        width = 2.2 + 0.25 * (row + column)
        psf = (1 + (offsets**2 + (1 + 0.1 * column) * offsets[:, None] ** 2) / width**2) ** -3.5
        window = tuple(slice(k * tile, (k + 1) * tile) for k in (row, column))
        image[window] = binned(signal.fftconvolve(padded, psf / psf.sum(), "valid"))[window]
        stars[row, column] = binned(psf) / binned(psf).sum()
    return image, stars


def tangent_plane(matrix: Array, origin: tuple[float, float]) -> WCS:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], CENTRE, origin
    wcs.wcs.cd = np.diag([-1, 1]) @ matrix / 3600
    return wcs


def sky_of(point: complex) -> str:
    ra, dec = tangent_plane(np.eye(2), (0, 0)).wcs_pix2world(point.real, point.imag, 1)
    return f"{ra:.8f} {dec:.8f}"


def make(folder: Path, seed: int, scatter: float) -> None:
    rng = np.random.default_rng(seed)
    strays = np.exp(scatter * rng.standard_normal(len(GALAXIES)))
    step, origin = SCALE * np.exp(1j * np.radians(ROLL)), (SIDE / 2 + 6, SIDE / 2 - 4)
    along = (np.arange(SIDE * FINE) + 0.5) / FINE + 0.5
    fine = step * ((along - origin[0]) + 1j * (along[:, None] - origin[1]))
    sky, rows = foreground(fine), []
    for system, (source, redshift) in enumerate(SOURCES, 1):
        lens = cluster_lens(redshift, strays)
        if system <= 2:
            sky += source_light(lens(fine), source)
        for k, place in enumerate(images_of(lens, fine[::FINE, ::FINE], source), 1):
            seen = place + complex(*rng.normal(0, POSITION_ERROR, 2))
            rows.append(f"{system}.{k} {sky_of(seen)} {redshift}\n")
    image, stars = observe(sky)

    folder.mkdir(parents=True, exist_ok=True)
    matrix = np.array([[step.real, -step.imag], [step.imag, step.real]])
    noisy = image + rng.standard_normal(image.shape)
    header = tangent_plane(matrix, origin).to_header()
    fits.writeto(folder / "image.fits", noisy.astype("f4"), header, overwrite=True)
    fits.writeto(folder / "psf.fits", stars, overwrite=True)
    (folder / "images.txt").write_text("id ra dec z\n" + "".join(rows))
    galaxies = (f"{sky_of(at)} {q} {angle} {mag}\n" for at, q, angle, mag in GALAXIES)
    (folder / "members.txt").write_text("ra dec q angle mag\n" + "".join(galaxies))
    truth = {"lens": {"halo": HALO, "members": MEMBERS}}
    (folder / "truth.json").write_text(json.dumps(truth, indent=2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "out/small_cluster")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--scatter", type=float, default=0, help="of the members about their scaling relation"
    )
    options = parser.parse_args()
    make(options.folder, options.seed, options.scatter)


if __name__ == "__main__":
    main()

"""Seeded galaxy-scale lenses, simulated far more finely than any fit models them."""

from dataclasses import dataclass
from pathlib import Path

from harness import Settings, Summary, run

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

PSF: Settings = {"psf.model": "gaussian", "psf.size": 15, "psf.fwhm": "2 3", "psf.grid": 4}
SOURCE_PIXEL = 0.006
# The source's distance from the lens's axis, in Einstein radii.
OFFSETS = {"ring": (0.0, 0.04), "quad": (0.06, 0.14), "double": (0.25, 0.42)}
WIDE_PRIORS = {
    "main.theta_e": "uniform(0.4, 2.2)",
    "main.slope": "uniform(1.5, 2.5)",
    "main.q": "uniform(0.3, 1)",
    "main.angle": "uniform(0, 180)",
    "main.x": "uniform(-0.3, 0.3)",
    "main.y": "uniform(-0.3, 0.3)",
    "shear.gamma1": "uniform(-0.15, 0.15)",
    "shear.gamma2": "uniform(-0.15, 0.15)",
}


@dataclass
class Case:
    kind: str
    signal_to_noise: float
    truth: dict[str, float]
    fit_settings: Settings

    def errors(self, summary: Summary) -> dict[str, tuple[float, float]]:
        """For each parameter, the fit less the truth, and the error that the fit reports."""
        found = {}
        for name, true in self.truth.items():
            lens, parameter = name.split(".")
            offset = summary["lens"][lens][parameter] - true
            offset = (offset + 90) % 180 - 90 if parameter == "angle" else offset
            found[name] = offset, summary["errors"][lens][parameter]
        return found

    def found_true_mode(self, summary: Summary) -> bool:
        offsets = {name: abs(offset) for name, (offset, _) in self.errors(summary).items()}
        centred = max(offsets["main.x"], offsets["main.y"]) < 0.1
        return (
            centred
            and offsets["main.theta_e"] < 0.03 * self.truth["main.theta_e"]
            and offsets["main.q"] < 0.15
        )


def clumpy_galaxy(random: np.random.Generator) -> NDArray[np.float64]:
    """An exponential disk with three knots."""
    axis = (np.arange(300) - 149.5) * SOURCE_PIXEL
    at = axis[None, :] + 1j * axis[:, None]
    turned = at * np.exp(1j * random.uniform(0, np.pi))
    scale = random.uniform(0.05, 0.11)
    galaxy = np.exp(-np.hypot(turned.real, turned.imag / random.uniform(0.5, 1)) / scale)
    for _ in range(3):
        knot = complex(*random.normal(0, 1.2 * scale, 2))
        galaxy += random.uniform(0.2, 0.6) * np.exp(
            -0.5 * np.abs((at - knot) / random.uniform(0.02, 0.04)) ** 2
        )
    return np.asarray(galaxy)


def simulate_case(
    seed: int, directory: Path, psf: Settings = PSF, power_law: bool | None = None
) -> Case:
    random = np.random.default_rng(seed)
    kind = list(OFFSETS)[seed % 3]
    power_law = seed % 2 == 1 if power_law is None else power_law
    truth = {
        "main.theta_e": random.uniform(0.8, 1.5),
        "main.q": random.uniform(0.55, 0.9),
        "main.angle": random.uniform(0, 180),
    }
    truth |= {name: random.uniform(-0.1, 0.1) for name in ("main.x", "main.y")}
    truth |= {name: random.uniform(-0.05, 0.05) for name in ("shear.gamma1", "shear.gamma2")}
    truth |= {"main.slope": random.uniform(1.8, 2.2)} if power_law else {}
    offset = (
        truth["main.theta_e"]
        * random.uniform(*OFFSETS[kind])
        * np.exp(2j * np.pi * random.random())
    )

    directory.mkdir(parents=True, exist_ok=True)
    fits.writeto(directory / "galaxy.fits", clumpy_galaxy(random), overwrite=True)
    common = {
        "image.pixel_scale": 0.05,
        "lens.main.model": "epl" if power_law else "sie",
        "lens.shear.model": "shear",
        **psf,
    }
    source = {
        "source.file": directory / "galaxy.fits",
        "source.pixel_scale": SOURCE_PIXEL,
        "source.x": truth["main.x"] + offset.real,
        "source.y": truth["main.y"] + offset.imag,
    }
    lens = {f"lens.{name}": value for name, value in truth.items()}
    run(
        "simulate",
        None,
        directory,
        {**common, **source, **lens, "image.size": 100, "image.supersample": 5},
    )

    image = fits.getdata(directory / "noiseless.fits")
    signal_to_noise = random.uniform(20, 100)
    sigma = image.max() / signal_to_noise
    fits.writeto(directory / "image.fits", random.normal(image, sigma), overwrite=True)
    priors = {f"lens.{name}": WIDE_PRIORS[name] for name in truth}
    return Case(
        kind,
        signal_to_noise,
        truth,
        {**common, **priors, "image.file": directory / "image.fits", "image.noise": sigma},
    )

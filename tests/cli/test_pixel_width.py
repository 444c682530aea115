"""A Gaussian's image has the variance of the Gaussian, the optics and one pixel."""

import numpy as np
import pytest
from support import read, run, save

SIDE, SCALE = 41, 0.1
# Variances, in pixels squared.
GAUSSIAN, OPTICS, PIXEL = 1.2**2, 1.3**2, 1 / 12
TOLERANCE = PIXEL / 20
SIGMA = SCALE * np.sqrt(GAUSSIAN)
# For n = 1/2, where b is ln 2.
SERSIC = {"model": "sersic", "n": 0.5, "r_eff": SIGMA * np.sqrt(2 * np.log(2))}
MGE = {"model": "mge", "gaussians": 1, "sigma_min": SIGMA, "sigma_max": SIGMA}
MGE |= {"dipoles": 0, "quadrupoles": 0}


def gaussian(side, variance):
    profile = np.exp(-((np.arange(side) - side // 2) ** 2) / (2 * variance))
    return np.outer(profile, profile)


def variance_of(image):
    image = np.squeeze(image)
    return np.average((np.arange(len(image)) - len(image) // 2) ** 2, weights=image.sum(axis=0))


def settings_for(folder, psf, supersample, brightness=1):
    fine = 24
    source = brightness * gaussian(14 * fine + 1, GAUSSIAN * fine**2)
    psfs = {
        "star": {"psf.file": save(folder / "star.fits", gaussian(17, OPTICS + PIXEL))},
        "oversampled": {
            "psf.file": save(folder / "fine.fits", gaussian(85, 25 * OPTICS)),
            "psf.oversample": 5,
        },
        "model": {"psf.model": "gaussian", "psf.fwhm": np.sqrt(8 * np.log(2) * OPTICS)},
    }
    return psfs[psf] | {
        "image.size": SIDE,
        "image.pixel_scale": SCALE,
        "image.noise": 0,
        "image.supersample": supersample,
        "source.file": save(folder / "given.fits", source),
        "source.size": len(source),
        "source.pixel_scale": SCALE / fine,
        "source.x": 0,
        "source.y": 0,
        "lens.none.model": "shear",
        "lens.none.gamma1": 0,
        "lens.none.gamma2": 0,
    }


def expected(psf, samples):
    """A mean of n samples has 1 - 1/n² of the pixel. A model PSF gets only that of the light's."""
    count = {"star": np.inf, "oversampled": 5, "model": samples}[psf]
    return GAUSSIAN + OPTICS + PIXEL * (1 - 1 / count**2)


@pytest.mark.parametrize("supersample", [1, 2, 3])
@pytest.mark.parametrize("psf", ["star", "oversampled", "model"])
def test_a_source(tmp_path, psf, supersample):
    run("simulate", tmp_path / "out", settings_for(tmp_path, psf, supersample))
    variance = expected(psf, supersample)
    assert variance_of(read(tmp_path / "out", "image")) == pytest.approx(variance, abs=TOLERANCE)
    star = read(tmp_path / "out", "psf")
    assert variance_of(star) == pytest.approx(variance - GAUSSIAN, abs=TOLERANCE)


@pytest.mark.parametrize("supersample", [1, 3])
@pytest.mark.parametrize("psf", ["star", "oversampled", "model"])
def test_a_sersic_light(tmp_path, psf, supersample):
    light = {f"light.galaxy.{key}": value for key, value in SERSIC.items()}
    settings = settings_for(tmp_path, psf, supersample, brightness=1e-12) | light
    run("simulate", tmp_path / "out", settings, ranks=2 if psf == "star" else 1)
    variance = variance_of(read(tmp_path / "out", "image"))
    assert variance == pytest.approx(expected(psf, np.inf), abs=TOLERANCE)


@pytest.mark.parametrize("supersample", [1, 3])
@pytest.mark.parametrize("psf", ["star", "oversampled", "model"])
def test_a_fitted_light(tmp_path, psf, supersample):
    variance = expected(psf, supersample)
    settings = settings_for(tmp_path, psf, supersample) | {
        "image.file": save(tmp_path / "image.fits", 100 * gaussian(SIDE, variance)),
        "image.noise": 1,
        "source.file": "",
        "source.size": 4,
        "source.pixel_scale": SCALE,
        "source.x": 1.6,
    }
    light = {f"light.galaxy.{key}": value for key, value in MGE.items()}
    run("invert", tmp_path / "out", settings | light)
    assert variance_of(read(tmp_path / "out", "light")) == pytest.approx(variance, abs=TOLERANCE)


@pytest.mark.parametrize("supersample", [1, 3])
@pytest.mark.parametrize("psf", ["star", "oversampled", "model"])
def test_a_point_source(tmp_path, psf, supersample):
    point = {"point.star.x": 0, "point.star.y": 0, "point.star.flux": 1}
    run("simulate", tmp_path / "out", settings_for(tmp_path, psf, supersample, 1e-12) | point)
    variance = variance_of(read(tmp_path / "out", "image"))
    assert variance == pytest.approx(expected(psf, np.inf) - GAUSSIAN, abs=TOLERANCE)

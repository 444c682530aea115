"""A source on a grid has its true magnification, however much empty sky the grid takes in."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from support import run, save

WIDE = {"source.size": 60, "source.pixel_scale": 0.05, "source.x": 0, "source.y": 0}


@pytest.mark.parametrize("grid", [{}, WIDE])
def test_invert_gives_the_true_magnification(tmp_path, grid):
    axis = (np.arange(360) - 179.5) * 0.05 / 3
    rays = axis + 1j * axis[:, None]
    lensed, unlensed = (
        np.exp(-abs(at - 0.15 - 0.05j) / 0.09) for at in (rays - 1.2 * rays / abs(rays), rays)
    )
    taps = np.exp(-(np.arange(-7, 8) ** 2) / 3)
    psf = np.outer(taps, taps) / taps.sum() ** 2
    image = fftconvolve(lensed.reshape(120, 3, 120, 3).mean((1, 3)), psf, "same")
    image += np.random.default_rng(1).normal(0, 0.03, image.shape)
    settings = grid | {
        "image.file": save(tmp_path / "image.fits", image),
        "image.noise": 0.03,
        "image.pixel_scale": 0.05,
        "psf.file": save(tmp_path / "star.fits", psf),
        "lens.main.model": "sis",
        "lens.main.theta_e": 1.2,
    }
    found = run("invert", tmp_path / "out", settings)["magnification"]
    assert found == pytest.approx(lensed.sum() / unlensed.sum(), rel=0.05)

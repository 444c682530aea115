import itertools

import numpy as np
import pytest
from support import ROOT, needs_shared, oracle, read, run, save

pytestmark = needs_shared


@pytest.mark.parametrize(
    ("ranks", "engine", "boundary", "psf_shape"),
    [
        (1, "auto", "reflexive", (3, 4, 7, 7)),
        (2, "fft", "zero", (5, 7, 12, 9)),
        (3, "direct", "periodic", (2, 3, 4, 6)),
        (4, "slab", "reflexive", (1, 2, 8, 5)),
        (5, "fft", "reflexive", (1, 1, 30, 31)),
        (5, "lowrank", "periodic", (4, 9, 5, 5)),
    ],
)
def test_simulation_and_iterates_match(tmp_path, ranks, engine, boundary, psf_shape):
    reference, random = oracle(), np.random.default_rng(ranks)
    psfs, source = random.random(psf_shape), random.random((19, 24))
    settings = {
        "image.size": "47x38",
        "image.pixel_scale": 0.1,
        "image.noise": 0,
        "psf.file": save(tmp_path / "psfs.fits", psfs),
        "psf.boundary": boundary,
        "psf.engine": engine,
        "psf.tolerance": 0,
        "source.file": save(tmp_path / "galaxy.fits", source),
        "source.size": "24x19",
        "source.pixel_scale": 0.11,
        "source.x": 0,
        "source.y": 0,
        "lens.a.model": "sie",
        "lens.a.theta_e": 0.6,
        "lens.a.q": 0.6,
        "lens.a.angle": 20,
        "lens.b.model": "elliptical_potential",
        "lens.b.b": 0.5,
        "lens.b.core": 0.2,
        "lens.b.index": 0.3,
        "lens.b.ellipticity": 0.2,
        "lens.b.phi": 70,
    }
    x, y = reference.pixel_centres((38, 47), 0.1)
    alpha = np.add(
        reference.sie(x, y, 0.6, 0.6, 20),
        reference.elliptical_potential(x, y, 0.5, 0.2, 0.3, 0.2, 70),
    )
    lens = reference.lens_matrix(x - alpha[0], y - alpha[1], source.shape, 0.11)
    blur = reference.TiledBlur(psfs / psfs.sum(axis=(2, 3), keepdims=True), x.shape, boundary)
    image = blur.apply((lens @ source.ravel()).reshape(x.shape))
    run("simulate", tmp_path, settings, ranks=ranks)
    np.testing.assert_allclose(read(tmp_path, "image"), image, atol=1e-10, rtol=0)

    solver = {
        "image.file": tmp_path / "image.fits",
        "image.noise": 0.5,
        "solver.stop": "fixed",
        "solver.iterations": 4,
        "solver.precision": "double",
    }
    run("invert", tmp_path, settings | solver, ranks=ranks)
    *_, (expected, _) = itertools.islice(reference.invert(image, 0.5, lens, blur), 4)
    np.testing.assert_allclose(read(tmp_path, "source").ravel(), expected, atol=1e-10, rtol=0)


def test_small_test_history_matches(tmp_path):
    reference, config = oracle(), ROOT / "inputs/small.ini"
    run("simulate", tmp_path, {}, config=config)
    files = {"image.file": tmp_path / "image.fits", "source.truth": tmp_path / "source_true.fits"}
    summary = run("invert", tmp_path, files, config=config, ranks=2)
    truth = reference.spiral(*reference.pixel_centres((50, 50), 0.03), 3.47, 0.12, 8, 0)
    np.testing.assert_allclose(read(tmp_path, "source_true"), truth, rtol=1e-12)

    x, y = reference.pixel_centres((120, 120), 0.04)
    alpha_x, alpha_y = reference.sie(x - 0.11, y, 1.0996, 0.6939, 45)
    lens = reference.lens_matrix(x - alpha_x, y - alpha_y, (50, 50), 0.03)
    blur = reference.TiledBlur(reference.gaussian_psfs(20, 33, 2.35, 4.8), x.shape)
    iterates = itertools.islice(reference.invert(read(tmp_path, "image"), 1.05, lens, blur), 19)
    np.testing.assert_allclose(
        summary["history"]["chi2"], [chi2 for _, chi2 in iterates], rtol=2e-5
    )
    assert summary["reduced_chi2"] == pytest.approx(1, abs=3 * np.sqrt(2 / 14400))

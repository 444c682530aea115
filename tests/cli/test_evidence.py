"""ln Z and the length of the chains, on a double whose posterior NumPy can integrate."""

import h5py
import numpy as np
import pytest
from support import read, run

IMAGES, SIGMA = np.array([1.5, -0.5]), 0.02


@pytest.fixture
def double(tmp_path):
    (tmp_path / "images.csv").write_text("id,x,y\n1.1,1.5,0\n1.2,-0.5,0\n")
    settings = {"lens.main.model": "sis", "lens.main.theta_e": "uniform(0.5, 2.5)"}
    return settings | {"positions.file": tmp_path / "images.csv", "positions.sigma": SIGMA}


def exact_evidence():
    """The source's prior is flat over a square as wide as the images lie apart."""
    axis, step = np.linspace(-0.1, 0.1, 101, retstep=True)
    radius, x, y = np.meshgrid(1 + axis, 0.5 + axis, axis, sparse=True)
    source = x + 1j * y
    chi2 = sum(
        abs(source + np.sign(seen) * radius * source / abs(source) - seen) ** 2 for seen in IMAGES
    )
    likelihood = np.exp(-chi2 / (2 * SIGMA**2)) / (2 * np.pi * SIGMA**2) ** 2
    return np.log(likelihood.sum() * step**3 / (2 * np.ptp(IMAGES) ** 2))


def test_laplace_and_the_sampler_give_the_integral(double, tmp_path):
    assert run("fit", tmp_path, double)["model_evidence"] == pytest.approx(
        exact_evidence(), abs=0.02
    )
    sampled = run("sample", tmp_path, double, "--resume")
    assert 0 < sampled["model_evidence_error"] < 0.1
    assert sampled["model_evidence"] == pytest.approx(exact_evidence(), abs=0.1)


def test_the_order_of_a_quads_images_does_not_change_the_evidence(tmp_path):
    images = ["-0.88 -0.5", "-0.28 1.24", "0.94 -0.88", "1.02 0.61"]
    lens = {"model": "sie", "theta_e": "uniform(0.8, 1.6)", "q": 0.65, "angle": 30}
    settings = {f"lens.main.{key}": value for key, value in lens.items()}
    settings["positions.sigma"] = 0.08
    first, second = (
        run("fit", tmp_path / str(k), settings | {"positions.a": " ".join(np.roll(images, k))})
        for k in (0, 2)
    )
    assert first["model_evidence"] == pytest.approx(second["model_evidence"], abs=0.01)


def test_the_maps_carry_the_error_of_the_einstein_radius(double, tmp_path):
    summary = run("sample", tmp_path, double | {"sample.map_samples": 1000}, ranks=2)
    side = len(read(tmp_path, "kappa_median"))
    axis = summary["pixel_scale"] * (np.arange(side) - (side - 1) / 2)
    x, y = np.array(summary["placement"])[:, 2]
    radius = np.hypot(x + axis, y + axis[:, None])
    error, far = SIGMA / np.sqrt(2), radius > 1.5
    np.testing.assert_allclose(read(tmp_path, "kappa_median"), 1 / (2 * radius), rtol=0.003)
    np.testing.assert_allclose(read(tmp_path, "kappa_error"), error / (2 * radius), rtol=0.12)
    expected = error * radius[far] / (radius[far] - 1) ** 2
    np.testing.assert_allclose(read(tmp_path, "magnification_error")[far], expected, rtol=0.12)


def test_the_chains_run_until_they_have_the_samples(double, tmp_path):
    few = run("sample", tmp_path / "resumed", double)["sample"]
    assert 400 <= few["effective_sample_size"][0] < 1500
    assert few["r_hat"][0] < 1.02
    more = double | {"sample.samples": 3000}
    resumed = run("sample", tmp_path / "resumed", more, "--resume", ranks=2)
    assert resumed["sample"]["effective_sample_size"][0] >= 3000
    assert resumed["sample"] == run("sample", tmp_path / "unbroken", more)["sample"]
    assert resumed["errors"]["main"]["theta_e"] == pytest.approx(SIGMA / np.sqrt(2), rel=0.05)


def test_chains_that_arrive_late_lose_their_first_half(double, tmp_path):
    run("sample", tmp_path, double | {"sample.steps": 400})
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as stored:
        stored["chains/points"][:180] = 0.9
    summary = run("sample", tmp_path, double, "--resume")
    assert summary["sample"]["r_hat"][0] < 1.02
    assert summary["errors"]["main"]["theta_e"] == pytest.approx(SIGMA / np.sqrt(2), rel=0.1)

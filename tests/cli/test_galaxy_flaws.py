"""Galaxies whose mass, noise or arcs are not what a plain config expects, made in NumPy."""

import numpy as np
import pytest
from scipy import integrate, signal
from support import read, run, save
from test_exposures import init
from test_galaxies import (
    CENTRE,
    LENS,
    PIXEL,
    assert_finds_the_lens,
    failed_checks,
    landings,
    observe,
    plane,
    sersic,
    source,
)

import lenstile
from lenstile import methods

PSF = (1 + abs(plane(11, 1)) ** 2 / 4) ** -3


def blurred(sky):
    return signal.fftconvolve(np.pad(sky, 5, "edge"), PSF / PSF.sum(), "valid")


def write(folder, name, clean, sigma):
    noise = np.random.default_rng(list(name.encode())).normal(size=clean.shape)
    save(folder / f"{name}.fits", clean + sigma * noise)
    save(folder / "psf.fits", PSF)
    return [f"--image.pixel_scale={PIXEL}", f"--image.noise={sigma}", "--psf.file=psf.fits"]


def test_a_boxy_mass_is_measured_and_does_not_bend_the_lens(tmp_path):
    boxiness = 0.025

    def past_a_box(points):
        """The multipole of an isothermal sphere, which is near enough to the ellipse's."""
        z = (points - CENTRE) * np.exp(-1j * np.radians(LENS["angle"]))
        wave = np.exp(4j * np.angle(z))
        bend = -boxiness * LENS["theta_e"] / 15 * (wave.real - 4j * wave.imag)
        return landings(points) - bend * (points - CENTRE) / abs(z)

    config = observe(tmp_path, trace=past_a_box, shine=lambda at: 6 * source(at))
    summary = run("fit", tmp_path / "auto", {}, config=config)
    assert_finds_the_lens(summary)
    fourth = summary["missing_mass"]["multipoles"][2]
    assert fourth["a"] > 2 * fourth["a_error"]
    assert fourth["a"] == pytest.approx(boxiness, rel=0.5)
    assert "multipoles" in methods.methods_paragraph(lenstile.Result(tmp_path / "auto"))
    smooth = run("fit", tmp_path / "none", {"missing_mass.model": "none"}, config=config)
    assert smooth["missing_mass"] is None
    assert summary["model_evidence"] > smooth["model_evidence"] + 3


def test_drizzled_noise_is_whitened(tmp_path):
    """The evidence of white noise exceeds that of the correlated by half the log determinant."""
    spread = np.outer([0.2, 1, 0.2], [0.2, 1, 0.2])
    found = {}
    for name, kernel in (("white", [[1]]), ("drizzled", spread)):
        (tmp_path / name).mkdir()
        config = observe(tmp_path / name, spread=kernel)
        found[name] = run("fit", tmp_path / name / "fit", {}, config=config)
    assert_finds_the_lens(found["drizzled"])
    power = abs(np.fft.fft2(spread / np.linalg.norm(spread), (64, 64))) ** 2
    gain = found["drizzled"]["model_evidence"] - found["white"]["model_evidence"]
    assert gain == pytest.approx(-found["white"]["pixels"] * np.log(power).mean() / 2, rel=0.25)


def test_resampled_noise_does_not_pass_for_light_that_is_left(tmp_path):
    config = observe(tmp_path, spread=np.outer([0.3, 1, 1, 1, 0.3], [0.3, 1, 1, 1, 0.3]))
    assert "smooth_residual" not in failed_checks(run("fit", tmp_path / "fit", {}, config=config))
    text = config.read_text()
    config.write_text(text[: text.index("[light.galaxy]")])
    assert "smooth_residual" in failed_checks(run("fit", tmp_path / "bare", {}, config=config))


def test_a_few_photons_give_the_flux_that_their_true_errors_do(tmp_path):
    """Weights from the counts themselves would halve it."""
    mean = 0.3 + blurred(0.4 * source(landings(plane(70, PIXEL) + CENTRE + 1e-3)))
    counts = np.random.default_rng(1).poisson(mean)
    settings = {
        "image.file": save(tmp_path / "lens.fits", counts - 0.3),
        "image.pixel_scale": PIXEL,
    }
    settings |= {"psf.file": save(tmp_path / "psf.fits", PSF), "source.kind": "adaptive"}
    settings |= {f"lens.main.{name}": LENS[name] for name in ("theta_e", "q", "angle")}
    settings["lens.main.model"] = "sie"
    noises = {
        "counted": {"image.noise": 0.3**0.5, "image.exposure_time": 1},
        "true": {"image.noise": save(tmp_path / "noise.fits", np.sqrt(mean))},
    }
    counted, true = (
        run("invert", tmp_path / name, settings | keys)["sources"]["source"]
        for name, keys in noises.items()
    )
    assert counted["flux"] == pytest.approx(true["flux"], rel=0.03)


def test_the_mask_grows_to_hold_the_arcs(tmp_path):
    points, radius = plane(110, PIXEL), 2.5
    arcs = 4 * sersic(points - radius * points / abs(points), 0.7 + 0.3j, 0.12, 1)
    init(
        tmp_path,
        "lens.fits",
        *write(tmp_path, "lens", blurred(arcs + 5 * sersic(points, 0, 0.8, 2)), 0.3),
    )
    summary = run("fit", tmp_path / "fit", {}, config=tmp_path / "lens.ini")
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(radius, rel=0.02)
    used = read(tmp_path / "fit", "residual") != 0
    assert arcs[used].sum() > 0.98 * arcs.sum()
    assert summary["mask_radius"] > 3.3


def test_a_later_band_finds_the_lens_that_the_first_hardly_shows(tmp_path):
    points = plane(56, PIXEL) + CENTRE + 1e-3
    for name, share in (("a", 0.02), ("b", 1)):
        sky = share * source(landings(points)) + 6 * sersic(points, CENTRE, 0.6, 2, 0.78, 38)
        keys = write(tmp_path, name, blurred(sky), 0.5)
    init(tmp_path, "a.fits", "b.fits", *keys)
    summary = run("fit", tmp_path / "fit", {}, config=tmp_path / "a.ini", ranks=2)
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(LENS["theta_e"], rel=0.02)
    assert "the lens was found in the band b" in summary["notes"]


def test_an_images_rotation_and_flux_scale_are_fitted(tmp_path):
    turn, gain = 1.2, 1.15
    for name, angle, factor in (("a", 0, 1), ("b", turn, gain)):
        points = plane(44, PIXEL) * np.exp(1j * np.radians(angle)) + CENTRE + 1e-3
        sky = source(landings(points)) + 4 * sersic(points, CENTRE, 0.6, 1, 0.6, 38)
        keys = write(tmp_path, name, factor * blurred(sky), 0.2)
    init(tmp_path, "a.fits", "b.fits", *keys, "--image.a.band=v", "--image.b.band=v")
    free = {"image.b.rotation": "normal(0, 1)", "image.b.flux_scale": "normal(1, 0.2)"}
    summary = run("fit", tmp_path / "fit", free, config=tmp_path / "a.ini", ranks=2)
    for name, (truth, most) in {"rotation": (turn, 0.3), "flux_scale": (1 / gain, 0.02)}.items():
        error = summary["errors"]["image"]["b"][name]
        assert summary["image"]["b"][name] == pytest.approx(truth, abs=3.5 * error)
        assert error < most
    assert "exposures_agree" not in failed_checks(summary)
    left = read(tmp_path, "b") - read(tmp_path / "fit", "model_b")
    assert left[read(tmp_path / "fit", "residual_b") != 0].std() < 1.1 * 0.2


def test_a_ring_galaxy_is_not_called_a_lens(tmp_path):
    points, rng = plane(64, PIXEL), np.random.default_rng(4)
    oval = points.real * 1.06 + 1j * points.imag / 1.06
    ring = 2 * np.exp(-((abs(oval) - 1.1) ** 2) / (2 * 0.12**2))
    for at in 1.1 * np.exp(2j * np.pi * rng.random(9)):
        ring += rng.uniform(0.3, 1) * np.exp(-(abs(oval - at) ** 2) / (2 * 0.12**2))
    init(
        tmp_path,
        "lens.fits",
        *write(tmp_path, "lens", blurred(ring + 5 * sersic(points, 0, 0.5, 2)), 0.5),
    )
    summary = run("fit", tmp_path / "fit", {}, config=tmp_path / "lens.ini")
    assert "ring_galaxy" in failed_checks(summary)


def test_a_truncated_nfw_bends_as_its_density_does(tmp_path):
    kappa_s, r_s, r_t = 0.3, 0.5, 1.4
    lens = {"model": "tnfw", "kappa_s": kappa_s, "r_s": r_s, "r_t": r_t}
    run(
        "trace",
        tmp_path,
        {f"lens.a.{key}": value for key, value in lens.items()}
        | {"image.size": 41, "image.pixel_scale": 0.1},
    )

    def mass_within(radius):
        def shell(r):
            share = 1 - np.sqrt(max(1 - (radius / r) ** 2, 0))
            return 4 * np.pi * kappa_s * r / (1 + r / r_s) ** 2 / (1 + (r / r_t) ** 2) * share

        return integrate.quad(shell, 0, radius)[0] + integrate.quad(shell, radius, np.inf)[0]

    expected = [mass_within(radius) / (np.pi * radius) for radius in 0.1 * np.arange(1, 21)]
    np.testing.assert_allclose(read(tmp_path, "alpha_x")[20, 21:], expected, rtol=1e-5)


def test_light_with_no_counter_image_widens_the_errors_of_the_source(tmp_path):
    """It could as well be the galaxy's, so the error must reach the flux without it."""

    def with_companion(at):
        return source(at) + 1.5 * sersic(at, CENTRE + 1.25 * LENS["theta_e"] * 1j, 0.2, 1)

    found = {}
    for name, shine in ("alone", source), ("joined", with_companion):
        (tmp_path / name).mkdir()
        config = observe(tmp_path / name, shine=shine)
        summary = run("fit", tmp_path / name / "fit", {"image.neighbours": "none"}, config=config)
        found[name] = summary["sources"]["source"]
    alone, joined = found.values()
    assert joined["flux_error"] > 2 * alone["flux_error"]
    assert joined["flux"] == pytest.approx(alone["flux"], abs=2.5 * joined["flux_error"])

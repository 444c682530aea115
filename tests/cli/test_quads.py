"""Quads that NumPy draws, for an isothermal sphere in a shear: finding them, and their flaws."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.optimize import fsolve
from support import assert_refused, attempt, run, save, sky_header
from test_points import ALONE, H0, failed_checks

RADIUS, SHEAR, CENTRE, SIDE, SCALE = 1.1, 0.12, 0.03 - 0.02j, 56, 0.07
CROSS, FOLD = 0.04 + 0.03j, 0.087 + 0.083j
LENS = {
    "lens.main.model": "sis",
    "lens.main.theta_e": "uniform(0.6, 1.6)",
    "lens.main.x": "normal(0, 0.05)",
    "lens.main.y": "normal(0, 0.05)",
    "lens.tide.model": "shear",
    "lens.tide.gamma1": "normal(0, 0.1)",
    "lens.tide.gamma2": "normal(0, 0.1)",
}


def landing(at):
    return at - RADIUS * at / abs(at) - SHEAR * np.conj(at)


def quad(source):
    """The images, and their magnifications."""

    def miss(xy):
        left = landing(complex(*xy)) - source
        return left.real, left.imag

    starts = RADIUS * np.exp(2j * np.pi * np.arange(60) / 60)
    ends = [complex(*fsolve(miss, (at.real, at.imag), full_output=True)[0]) for at in starts]
    images = np.unique(np.round([at for at in ends if abs(landing(at) - source) < 1e-8], 6))
    assert len(images) == 4
    kappa = RADIUS / (2 * abs(images))
    shear = SHEAR - kappa * (images / abs(images)) ** 2
    return CENTRE + images, 1 / ((1 - kappa) ** 2 - abs(shear) ** 2)


def plane(side):
    axis = SCALE * (np.arange(side) - (side - 1) / 2)
    return axis + 1j * axis[:, None]


def blob(at, width, side=SIDE):
    return (
        np.exp(-(abs(plane(side) - at) ** 2) / (2 * width**2)) * SCALE**2 / (2 * np.pi * width**2)
    )


def observe(folder, source, width, spoil=lambda image, images: image):
    images, magnifications = quad(source)
    image = sum(
        800 * abs(m) * blob(at, width) for at, m in zip(images, magnifications, strict=True)
    )
    for flux, size in (500, 0.04), (2500, 0.2), (5000, 0.5):
        image += flux * blob(CENTRE, np.hypot(size, width))
    image = spoil(image, images) + np.random.default_rng(2).normal(0, 1, image.shape)
    return {
        "image.file": save(folder / "image.fits", image, sky_header(image.shape, SCALE, 0)),
        "image.noise": 1,
        "psf.file": save(folder / "psf.fits", blob(0, width, 31)),
    }


def listed(images):
    return ", ".join(f"{at.real} {at.imag}" for at in images)


def saturated(image, _):
    return np.where(image > 0.4 * image.max(), np.nan, image)


@pytest.mark.parametrize(
    ("source", "spoil"),
    [
        (CROSS, lambda image, _: image + 20000 * blob(1.6 + 1.5j, 0.08)),
        (CROSS, lambda image, images: image + 600 * blob(images[0] + 0.5j, 0.08)),
        (CROSS, saturated),
        (FOLD, lambda image, _: image),
    ],
    ids=["star", "knot", "saturated", "close pair"],
)
def test_the_lens_decides_which_peaks_are_images(tmp_path, source, spoil):
    settings = observe(tmp_path, source, 0.08, spoil) | LENS | {"point.q.positions": "auto"}
    said = attempt("check", settings).stdout.split("point.q.positions = ")[1].split(" are the")[0]
    found = np.array([complex(*map(float, pair.split())) for pair in said.split(",")])
    assert len(found) == 4
    assert abs(found[:, None] - quad(source)[0]).min(0).max() < 0.02


def test_in_poor_seeing_init_finds_the_galaxy_among_the_images(tmp_path, monkeypatch):
    settings = observe(tmp_path, CROSS, 0.3) | {"point.q.positions": listed(quad(CROSS)[0])}
    monkeypatch.chdir(tmp_path)
    assert attempt("init", settings, config=settings.pop("image.file")).returncode == 0
    config = (tmp_path / "image.ini").read_text()
    for name, truth in ("x", CENTRE.real), ("y", CENTRE.imag):
        mean, width = map(float, config.split(f"\n{name} = normal(")[1].split(")")[0].split(","))
        assert mean == pytest.approx(truth, abs=2 * width)
        assert width < 0.06


def test_a_damaged_core_and_spikes_change_no_flux_and_make_no_host(tmp_path):
    def spoil(image, images):
        offsets = plane(SIDE)[..., None] - images
        spikes = np.exp(-((offsets.imag / 0.05) ** 2)) * np.exp(-abs(offsets.real) / 0.3)
        return np.where(abs(offsets[..., 0] - 0.03) < 0.06, 0.3, image + 8 * spikes.sum(-1))

    images, magnifications = quad(CROSS)
    settings = observe(tmp_path, CROSS, 0.08, spoil) | LENS | {"light.galaxy.model": "mge"}
    settings |= {"point.q.positions": listed(images), "point.q.labels": "A B C D"}
    summary = run("fit", tmp_path / "fit", settings)
    assert failed_checks(summary) == []
    assert not any(
        "cosmic" in line or "neighbour" in line for line in summary["notes"] + summary["warnings"]
    )
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(RADIUS, abs=0.01)
    found = summary["points"]["q"]["images"]
    assert [image["name"] for image in found] == list("ABCD")
    for image, magnification in zip(found, magnifications, strict=True):
        assert image["flux"] == pytest.approx(800 * abs(magnification), rel=0.08)
        assert 0 < image["flux_error"] < 0.1 * image["flux"]
    assert summary["magnification"] is None
    assert summary["sources"]["source"]["flux"] is None


def test_an_error_map_of_the_psf_sets_the_least_error_of_a_flux(tmp_path):
    settings = observe(tmp_path, CROSS, 0.08) | LENS | {"light.galaxy.model": "mge"}
    psf = fits.getdata(settings["psf.file"])
    settings |= {"psf.noise": save(tmp_path / "errors.fits", 0.3 * psf), "psf.refine": "no"}
    summary = run("fit", tmp_path / "fit", settings | {"point.q.positions": "auto"})
    brightest = summary["points"]["q"]["images"][0]
    variances = 1 + (0.3 * psf * brightest["flux"]) ** 2
    assert brightest["flux_error"] == pytest.approx(np.sum(psf**2 / variances) ** -0.5, rel=0.35)
    settings["psf.noise"] = save(tmp_path / "errors.fits", psf[1:])
    assert_refused(attempt("check", settings | {"point.q.positions": "auto"}), "psf.noise", "31x31")


def test_a_blend_has_the_mean_delay_of_its_images(tmp_path):
    images, magnifications = quad(CROSS)
    at = images - CENTRE
    fermat = abs(at - CROSS) ** 2 / 2 - RADIUS * abs(at) - SHEAR * (at**2).real / 2
    blended = np.average(fermat[1:3], weights=abs(magnifications[1:3])) - fermat[0]
    # The double's delay is 2 θ_E β in these units.
    days = blended * ALONE["point.q.delays"] / (2 * 1.1 * abs(0.25 + 0.12j))
    settings = ALONE | LENS | {"point.q.positions": listed(images), "point.q.labels": "A B1 B2 C"}
    settings |= {"point.q.delays": f"{days} ? ?", "point.q.delay_sigma": 0.01}
    summary = run("fit", tmp_path, settings | {"point.q.blends": "B1+B2"})
    assert summary["cosmology"]["h0"] == pytest.approx(H0, rel=0.01)


def test_a_file_of_samples_is_a_prior_with_its_skew(tmp_path):
    sheets = np.random.default_rng(3).gamma(2, 0.04, 20000)
    np.savetxt(tmp_path / "kappa.txt", sheets, header="kappa_ext", comments="")
    settings = ALONE | {"cosmology.kappa_ext": tmp_path / "kappa.txt"}
    summary = run("sample", tmp_path / "fit", settings | {"sample.steps": 1500})
    assert summary["cosmology"]["h0"] == pytest.approx(H0 * (1 - np.median(sheets)), rel=0.003)
    names = (tmp_path / "fit/chain.paramnames").read_text().splitlines()
    column = [line.split()[0] for line in names].index("cosmology.kappa_ext")
    drawn = np.loadtxt(tmp_path / "fit/chain.txt")[:, 2 + column]
    shares = [5, 50, 95]
    np.testing.assert_allclose(
        np.percentile(drawn, shares), np.percentile(sheets, shares), atol=0.015
    )


def test_a_point_that_no_lens_makes_is_named_beside_those_that_one_does(tmp_path):
    settings = LENS | {"point.q.positions": listed([*quad(CROSS)[0], 2.5 + 2j])}
    settings |= {"point.q.labels": "A B C D star", "point.q.sigma": 0.003}
    done = attempt("fit", settings | {"output.directory": tmp_path})
    assert_refused(done, "point.q.positions", "make A, B, C, D, without star")


@pytest.mark.parametrize(
    ("change", "samples", "phrases"),
    [
        ({"point.q.labels": "A"}, "", ["point.q.labels", "2 images"]),
        ({"point.q.labels": "A A"}, "", ["point.q.labels", "repeated"]),
        ({"point.q.labels": "A B", "point.q.blends": "A+C"}, "", ["point.q.blends", "'C'"]),
        ({"point.q.labels": "A B", "point.q.blends": "A+B"}, "", ["point.q.blends", "one delay"]),
        ({}, "0.1\n0.2\n", ["kappa_ext", "2 samples"]),
        ({}, "0.1\n" * 200, ["kappa_ext", "alike"]),
        ({}, "0.1\nnan\n", ["kappa_ext", "kappa.txt:2"]),
        ({}, "0.1 3\n", ["kappa_ext", "kappa.txt:1"]),
    ],
    ids=range(8),
)
def test_bad_labels_and_samples_are_named(tmp_path, change, samples, phrases):
    (tmp_path / "kappa.txt").write_text(samples)
    prior = {"cosmology.kappa_ext": tmp_path / "kappa.txt"} if samples else {}
    assert_refused(attempt("check", ALONE | change | prior), *phrases)

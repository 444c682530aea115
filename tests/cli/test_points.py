"""Lensed quasars, on a double that NumPy draws and whose delay has a closed form."""

import json

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM
from scipy.ndimage import gaussian_filter
from support import assert_refused, attempt, read, run, save, sky_header

import lenstile
from lenstile import coolest, plot

RADIUS, SOURCE, H0, SIDE, SCALE, WIDTH, NOISE = 1.1, 0.25 + 0.12j, 74, 44, 0.09, 0.1, 0.02
IMAGES = SOURCE + RADIUS * SOURCE / abs(SOURCE) * np.array([1, -1])
MAGNIFICATIONS = 1 + RADIUS / abs(SOURCE) * np.array([1, -1])
# Microlensing has brightened the second.
FLUXES = 20 * abs(MAGNIFICATIONS) * [1, 1.4]
UNIVERSE = FlatLambdaCDM(H0, 0.3)
DISTANCE = (
    1.5
    * UNIVERSE.angular_diameter_distance(0.5)
    * UNIVERSE.angular_diameter_distance(2)
    / UNIVERSE.angular_diameter_distance_z1z2(0.5, 2)
)
DELAY = (DISTANCE / constants.c * 2 * RADIUS * abs(SOURCE)).to_value("day") * units.arcsec.to(
    "rad"
) ** 2
LENS = {"lens.main.model": "sis", "lens.main.redshift": 0.5, "source.redshift": 2}
TIMED = LENS | {
    "lens.main.theta_e": "uniform(0.6, 1.6)",
    "point.q.positions": ", ".join(f"{image.real} {image.imag}" for image in IMAGES),
    "point.q.delays": DELAY,
    "point.q.delay_sigma": 0.02 * DELAY,
    "cosmology.h0": "uniform(40, 110)",
}
ALONE = TIMED | {"point.q.sigma": 0.0002}


def fine_plane(side):
    axis = SCALE * ((np.arange(5 * side) + 0.5) / 5 - side / 2)
    return axis + 1j * axis[:, None]


def binned(fine):
    return fine.reshape(len(fine) // 5, 5, -1, 5).mean((1, 3))


def star(side, at, width=WIDTH):
    profile = np.exp(-(abs(fine_plane(side) - at) ** 2) / (2 * width**2))
    return binned(profile) * SCALE**2 / (2 * np.pi * width**2)


@pytest.fixture(scope="module")
def pixels(tmp_path_factory):
    """The PSF that is given is 4% too wide."""
    folder, plane = tmp_path_factory.mktemp("quasar"), fine_plane(SIDE)
    host = np.exp(-abs(plane - RADIUS * plane / abs(plane) - SOURCE) / 0.12)
    galaxy = 2 * np.exp(-np.hypot(plane.real, plane.imag / 0.8) / 0.25)
    image = binned(gaussian_filter(host + galaxy, 5 * WIDTH / SCALE))
    image += sum(flux * star(SIDE, at) for flux, at in zip(FLUXES, IMAGES, strict=True))
    image += np.random.default_rng(1).normal(0, NOISE, image.shape)
    return {
        "image.file": save(folder / "image.fits", image, sky_header(image.shape, SCALE, 30)),
        "image.noise": NOISE,
        "psf.file": save(folder / "psf.fits", star(15, 0, 1.04 * WIDTH)),
        "light.galaxy.model": "sersic",
        "search.particles": 16,
    }


@pytest.fixture(scope="module")
def quasar(pixels, tmp_path_factory):
    directory = tmp_path_factory.mktemp("quasar_fit")
    rough = ", ".join(f"{image.real:.1f} {image.imag:.1f}" for image in IMAGES)
    settings = {"point.q.positions": rough, "missing_mass.model": "none"}
    run("fit", directory, pixels | TIMED | settings, ranks=2)
    return lenstile.Result(directory)


def test_a_fit_gives_the_places_the_fluxes_and_h0(quasar, tmp_path):
    assert quasar.verdict == "good"
    assert quasar.summary["reduced_chi2"] == pytest.approx(1, abs=0.1)
    images = quasar.summary["points"]["q"]["images"]
    np.testing.assert_allclose([i["x"] + 1j * i["y"] for i in images], IMAGES, atol=0.003)
    np.testing.assert_allclose([image["flux"] for image in images], FLUXES, rtol=0.03)
    np.testing.assert_allclose([i["magnification"] for i in images], MAGNIFICATIONS, rtol=0.02)
    assert [image["delay"] for image in images] == pytest.approx([0, DELAY], rel=1e-3)
    assert quasar.parameters["cosmology.h0"] == pytest.approx(H0, rel=0.01)
    assert quasar.errors["cosmology.h0"] == pytest.approx(0.02 * H0, rel=0.15)
    assert plot.save_plots(quasar, tmp_path / "plot.png")[0].exists()


def test_multipoles_widen_the_errors_of_magnifications_to_hold_the_truth(pixels, quasar, tmp_path):
    rough = ", ".join(f"{image.real:.1f} {image.imag:.1f}" for image in IMAGES)
    summary = run("fit", tmp_path, pixels | TIMED | {"point.q.positions": rough})
    images, plain = (one["points"]["q"]["images"] for one in (summary, quasar.summary))
    for image, narrow, truth in zip(images, plain, MAGNIFICATIONS, strict=True):
        assert image["magnification"] == pytest.approx(truth, abs=3 * image["magnification_error"])
        assert image["magnification_error"] > narrow["magnification_error"]
    error = summary["errors"]["cosmology"]["h0"]
    assert summary["cosmology"]["h0"] == pytest.approx(H0, abs=3 * error)


@pytest.mark.parametrize("ranks", [1, 2])
def test_beside_a_tied_host_the_fluxes_are_fitted_with_its_arcs(tmp_path, ranks):
    """A bright knot lies beside the point, and no smooth background can stand for it."""
    plane, fluxes = fine_plane(SIDE), FLUXES / 4
    landing = plane - RADIUS * plane / abs(plane) - SOURCE
    host = np.exp(-abs(landing) / 0.12) + 4 * np.exp(-(abs(landing - 0.13) ** 2) / 0.005)
    arcs = binned(gaussian_filter(host, 5 * WIDTH / SCALE))
    points = sum(flux * star(SIDE, at) for flux, at in zip(fluxes, IMAGES, strict=True))
    image = arcs + points + np.random.default_rng(1).normal(0, NOISE, arcs.shape)
    settings = LENS | {
        "lens.main.theta_e": "uniform(0.6, 1.6)",
        "image.file": save(tmp_path / "image.fits", image, sky_header(image.shape, SCALE, 30)),
        "image.noise": NOISE,
        "psf.file": save(tmp_path / "psf.fits", star(15, 0)),
        "positions.q": TIMED["point.q.positions"],
        "positions.sigma": 0.03,
        "point.q.system": "q",
        "source.system": "q",
    }
    summary = run("fit", tmp_path / "fit", settings, ranks=ranks)
    found = [image["flux"] for image in summary["points"]["q"]["images"]]
    np.testing.assert_allclose(found, fluxes, rtol=0.05)
    assert summary["reduced_chi2"] == pytest.approx(1, abs=0.1)
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(RADIUS, abs=0.003)
    assert lenstile.Result(tmp_path / "fit")["points"].sum() == pytest.approx(sum(found), rel=0.01)


def test_coolest_gets_it_on_the_sky_with_its_light_and_its_points(quasar, tmp_path):
    saved = json.loads(coolest.export_model(quasar, tmp_path / "model").read_text())
    entities = {entity["name"]: entity for entity in saved["lensing_entities"]}
    assert (entities["main"]["redshift"], entities["source"]["redshift"]) == (0.5, 2)
    assert saved["cosmology"]["H0"] == quasar.parameters["cosmology.h0"]
    assert saved["coordinates_origin"]["ra"].startswith("10h00m00")
    # The header's rows run 30° south of west.
    on_sky = IMAGES * np.exp(-1j * np.radians(30))
    listed = entities["point.q"]["light_model"][0]["parameters"]
    x, y = (np.array(listed[key]["point_estimate"]["value"]) for key in ("ra_list", "dec_list"))
    np.testing.assert_allclose(x + 1j * y, on_sky, atol=0.003)
    data, light = (read(tmp_path, f"model_{name}") for name in ("data", "light"))
    peak = np.array(np.unravel_index(data.argmax(), data.shape)) - (len(data) - 1) / 2
    assert abs(SCALE * (peak[1] + 1j * peak[0]) - on_sky[0]) < SCALE
    assert light.sum() == pytest.approx(4 * np.pi * 0.8 * (0.25 / SCALE) ** 2, rel=0.15)


def test_the_images_are_found_in_the_data(pixels):
    done = attempt("check", pixels | LENS | {"lens.main.theta_e": 1, "point.q.positions": "auto"})
    said = done.stdout.split("point.q.positions = ")[1].split(" are the points")[0]
    found = [complex(*map(float, pair.split())) for pair in said.split(",")]
    np.testing.assert_allclose(np.sort(found), np.sort(IMAGES), atol=0.015)


def test_a_psf_that_is_far_too_wide_is_shrunk_with_a_warning(pixels, tmp_path):
    wide = {"psf.file": save(tmp_path / "wide.fits", star(29, 0, 2.05 * WIDTH))}
    said = attempt("check", pixels | TIMED | wide).stderr
    assert float(said.split("are only ")[1].split()[0]) == pytest.approx(0.5, abs=0.04)


def test_simulate_draws_each_image_where_the_lens_puts_it(tmp_path):
    settings = LENS | {"lens.main.theta_e": RADIUS, "cosmology.h0": H0}
    settings |= {"point.q.x": SOURCE.real, "point.q.y": SOURCE.imag, "point.q.flux": 20}
    settings |= {"image.size": SIDE, "image.pixel_scale": SCALE, "image.noise": 0}
    settings |= {"psf.file": save(tmp_path / "star.fits", star(15, 0))}
    settings |= {"source.file": save(tmp_path / "dark.fits", np.zeros((4, 4)))}
    summary = run("simulate", tmp_path / "made", settings)
    expected = sum(
        20 * abs(m) * star(SIDE, at) for m, at in zip(MAGNIFICATIONS, IMAGES, strict=True)
    )
    np.testing.assert_allclose(
        read(tmp_path / "made", "image"), expected, atol=0.02 * expected.max()
    )
    assert summary["points"]["q"]["images"][1]["delay"] == pytest.approx(DELAY, rel=1e-6)


def test_a_sheet_along_the_line_of_sight_lowers_h0_and_widens_its_error(tmp_path):
    summary = run("fit", tmp_path, ALONE | {"cosmology.kappa_ext": "normal(0.1, 0.03)"})
    assert summary["cosmology"]["h0"] == pytest.approx(0.9 * H0, rel=1e-3)
    error = 0.9 * H0 * np.hypot(0.02, 0.03 / 0.9)
    assert summary["errors"]["cosmology"]["h0"] == pytest.approx(error, rel=0.02)


def test_the_distance_may_be_free_in_place_of_h0(tmp_path):
    settings = ALONE | {"cosmology.h0": "", "cosmology.time_delay_distance": "uniform(1000, 5000)"}
    settings |= {"point.q.delay_sigma": "", "point.q.delay_covariance": (0.02 * DELAY) ** 2}
    summary = run("fit", tmp_path, settings)
    assert summary["cosmology"]["time_delay_distance"] == pytest.approx(DISTANCE.value, rel=1e-3)
    assert summary["cosmology"]["h0"] == pytest.approx(H0, rel=1e-3)
    assert summary["errors"]["cosmology"]["h0"] == pytest.approx(0.02 * H0, rel=0.02)
    # With the distance free, the delay is known only as well as it was measured.
    first, second = summary["points"]["q"]["images"]
    assert (first["delay_error"], second["delay_error"]) == pytest.approx(
        (0, 0.02 * DELAY), rel=0.02
    )


def failed_checks(summary):
    return [check["name"] for check in summary["checks"] if not check["passed"]]


@pytest.mark.parametrize(("factor", "failed"), [(1, []), (1.4, ["flux_ratios"])])
def test_flux_ratios_count_only_when_asked(tmp_path, factor, failed):
    ratio = factor * abs(MAGNIFICATIONS[1] / MAGNIFICATIONS[0])
    fluxes = {"point.q.flux_ratios": ratio, "point.q.flux_sigma": 0.03}
    assert failed_checks(run("fit", tmp_path, ALONE | fluxes)) == failed


def test_the_verdict_notices_images_that_the_list_lacks(tmp_path):
    """The shear makes a cross, of which two arms are listed."""
    settings = LENS | {"lens.main.theta_e": "uniform(0.6, 1.6)", "point.q.sigma": 0.002}
    settings |= {"lens.tide.model": "shear", "lens.tide.gamma1": 0.1, "lens.tide.gamma2": 0}
    summary = run("fit", tmp_path, settings | {"point.q.positions": "1.2 0, -1.1 0"})
    assert failed_checks(summary) == ["extra_image"]


@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        ({"point.q.delays": "10 20"}, ["point.q.delays", "2 delays for 2 images"]),
        ({"point.q.delays": "soon"}, ["point.q.delays", "soon"]),
        ({"lens.main.redshift": ""}, ["point.q.delays", "redshifts"]),
        ({"point.q.delay_sigma": ""}, ["point.q.delay_sigma"]),
        ({"point.q.delay_sigma": "", "point.q.delay_covariance": -1}, ["positive definite"]),
        ({"point.q.delays": "", "point.q.delay_sigma": ""}, ["cosmology.h0", "only delays"]),
        ({"point.q.positions": "1 0, -1 0, 3"}, ["point.q.positions", "pairs"]),
        ({"point.q.positions": "1 0, 1 0"}, ["point.q.positions", "same place"]),
        ({"point.q.positions": "5 0, 7 1"}, ["point.q.positions", "no lens in the priors"]),
    ],
)
def test_bad_input_is_named(tmp_path, change, phrases):
    settings = ALONE | change | {"output.directory": tmp_path}
    assert_refused(attempt("fit", settings), *phrases)

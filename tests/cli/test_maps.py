"""The source for which maps are drawn, and what their headers say of it."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

import lenstile

UNIVERSE = FlatLambdaCDM(67, 0.32)
GRID = {"image.size": 12, "image.pixel_scale": 0.5}
COSMOLOGY = {"cosmology.h0": 67, "cosmology.omega_m": 0.32}
PLACES = 0.5 * (np.arange(12) - 5.5 + 1j * (np.arange(12)[:, None] - 5.5))
SPHERE = {"lens.a.model": "sis", "lens.a.redshift": 0.4}
SHEAR = {"lens.b.model": "shear", "lens.b.gamma1": 0.05, "lens.b.gamma2": 0}
ANGULAR = GRID | COSMOLOGY | SPHERE | SHEAR | {"lens.a.theta_e": 1.2, "source.redshift": 2}
ALPHA = 1.2 * PLACES / abs(PLACES) + 0.05 * PLACES.conj()


def ratio(source, lens=0.4):
    distance = UNIVERSE.angular_diameter_distance_z1z2
    return 1 if np.isinf(source) else float(distance(lens, source) / distance(0, source))


def radius(sigma_v, source):
    return 4 * np.pi * (sigma_v / 299792.458) ** 2 * 206264.806 * ratio(source)


def alpha_in(folder, suffix=""):
    return read(folder, f"alpha_x{suffix}") + 1j * read(folder, f"alpha_y{suffix}")


def test_maps_at_several_redshifts(tmp_path):
    run("trace", tmp_path, ANGULAR | {"maps.redshift": "9, 1.5 inf"}, ranks=2)
    for suffix, redshift in {"": 9, "_z9": 9, "_z1.5": 1.5, "_zinf": np.inf}.items():
        scale = ratio(redshift) / ratio(2)
        kappa = scale * 0.6 / abs(PLACES)
        shear = scale * 0.05 - kappa * PLACES / PLACES.conj()
        np.testing.assert_allclose(alpha_in(tmp_path, suffix), scale * ALPHA, atol=1e-6)
        np.testing.assert_allclose(read(tmp_path, f"kappa{suffix}"), kappa, atol=1e-5)
        np.testing.assert_allclose(
            1 / read(tmp_path, f"magnification{suffix}"),
            (1 - kappa) ** 2 - abs(shear) ** 2,
            atol=1e-5,
        )
        for stem in ("alpha_x", "alpha_y", "kappa", "magnification"):
            header = fits.getheader(tmp_path / f"{stem}{suffix}.fits")
            assert float(header["ZSOURCE"]) == redshift
            assert [header[key] for key in ("ZLENS", "H0", "OMEGA_M", "W0")] == [0.4, 67, 0.32, -1]
            assert header["DLS_DS"] == pytest.approx(ratio(redshift))
    assert np.array_equal(lenstile.Result(tmp_path)["kappa_zinf"], read(tmp_path, "kappa_zinf"))


@pytest.mark.parametrize("redshift", [0.7, 5, np.inf])
def test_maps_through_two_planes(tmp_path, redshift):
    far = {"lens.c.model": "sis", "lens.c.theta_e": 0.3, "lens.c.redshift": 1, "lens.c.x": 0.4}
    run("trace", tmp_path, ANGULAR | far | {"maps.redshift": redshift})
    away = PLACES - ratio(1) / ratio(2) * ALPHA - 0.4
    behind = ratio(redshift, 1) / ratio(2, 1) if redshift > 1 else 0
    expected = ratio(redshift) / ratio(2) * ALPHA + behind * 0.3 * away / abs(away)
    np.testing.assert_allclose(alpha_in(tmp_path), expected, atol=1e-5)


def test_a_physical_lens_needs_no_other_source(tmp_path):
    run("trace", tmp_path, GRID | COSMOLOGY | SPHERE | {"lens.a.sigma_v": 250, "maps.redshift": 3})
    np.testing.assert_allclose(abs(alpha_in(tmp_path)), radius(250, 3), rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"maps.redshift": "3 0.3"}, "not behind the lens"),
        ({"maps.redshift": "2,5"}, "neither inf nor a redshift"),
        ({"maps.redshift": "3 3.0"}, "twice"),
        ({"source.redshift": ""}, "source.redshift"),
        ({"lens.a.redshift": ""}, "needs a redshift"),
    ],
)
def test_a_redshift_that_cannot_be_drawn(tmp_path, keys, phrase):
    settings = ANGULAR | {"maps.redshift": 3, "output.directory": tmp_path} | keys
    assert_refused(attempt("trace", settings), "maps.redshift", phrase)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """A sphere of 250 km/s in a shear, from two images on the shear's axis."""
    folder = tmp_path_factory.mktemp("sampled")
    images = ", ".join(f"{(0.2 + side * radius(250, 2)) / 0.95} 0" for side in (1, -1))
    system = {"positions.s": images, "positions.s.redshift": 2, "positions.sigma": 0.002}
    settings = COSMOLOGY | SPHERE | SHEAR | system | {"lens.a.sigma_v": "uniform(150, 350)"}
    run("sample", folder, settings | {"sample.steps": 50})
    run("sample", folder, settings | {"sample.steps": 50, "maps.redshift": "2 9"}, "--resume")
    return folder


@pytest.mark.parametrize(
    "key", ["maps.redshift", "source.redshift", "positions.reference_redshift"]
)
def test_no_redshift_changes_a_fitted_lens(sampled, tmp_path, key):
    run("trace", tmp_path, GRID | {key: 9}, config=sampled / "best.ini")
    at_two = radius(250, 2) * PLACES / abs(PLACES) + 0.05 * PLACES.conj()
    np.testing.assert_allclose(alpha_in(tmp_path), ratio(9) / ratio(2) * at_two, atol=1e-3)
    assert fits.getheader(tmp_path / "kappa.fits")["ZSOURCE"] == 9


def test_the_posteriors_magnification_has_the_sign_of_traces(sampled, tmp_path):
    run("trace", tmp_path, {"maps.redshift": 9}, config=sampled / "best.ini")
    best, median = read(tmp_path, "magnification"), read(sampled, "magnification_median_z9")
    assert (best < 0).any()
    np.testing.assert_allclose(1 / median, 1 / best, rtol=0.01, atol=0.01)
    assert fits.getheader(sampled / "magnification_error_z9.fits")["ZSOURCE"] == 9


def test_maps_follow_a_distorted_wcs(tmp_path):
    header = sky_header((40, 40), 0.1)
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=2e-3)
    image = {"image.file": save(tmp_path / "a.fits", np.ones((40, 40)), header)}
    lens = {"lens.a.model": "sis", "lens.a.theta_e": 1, "frame.centre_sky": "150 30"}
    assert run("trace", tmp_path / "out", image | lens)["warnings"] == []
    wcs = WCS(header)
    apart = wcs.pixel_to_world(*np.indices((40, 40))[::-1]).separation(
        wcs.pixel_to_world(19.5, 19.5)
    )
    # To a hundredth of a pixel; the nearest linear map is out by half a pixel.
    np.testing.assert_allclose(0.5 / read(tmp_path / "out", "kappa"), apart.arcsec, atol=1e-3)


@pytest.mark.parametrize(("unit", "arcseconds"), [("pixel", 0.5), ("deg", 3600), ("", 1)])
def test_a_deflection_map_is_in_its_own_unit(tmp_path, unit, arcseconds):
    header = fits.Header({"BUNIT": unit, "PIXSCALE": 0.5})
    lens = {
        f"lens.m.alpha_{axis}": save(tmp_path / f"{axis}.fits", values / arcseconds, header)
        for axis, values in {"x": ALPHA.real, "y": ALPHA.imag}.items()
    }
    run("trace", tmp_path / "out", GRID | lens | {"lens.m.model": "map"})
    np.testing.assert_allclose(alpha_in(tmp_path / "out"), ALPHA, atol=1e-6)


def test_a_deflection_map_is_scaled_from_its_source_to_ours(tmp_path):
    run("trace", tmp_path, ANGULAR | {"maps.redshift": "inf"})
    lens = {f"lens.m.alpha_{axis}": tmp_path / f"alpha_{axis}.fits" for axis in "xy"}
    lens |= {"lens.m.model": "map", "lens.m.redshift": 0.4, "source.redshift": 2}
    run("trace", tmp_path / "out", GRID | COSMOLOGY | lens)
    np.testing.assert_allclose(alpha_in(tmp_path / "out"), ALPHA, atol=1e-6)

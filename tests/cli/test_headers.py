"""WCS headers as telescopes and old programs write them, against astropy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

SHAPE = (20, 24)
STANDARD = sky_header(SHAPE, 0.1, 30)
MATRIX = {(i, j): STANDARD[f"CD{i}_{j}"] for i in (1, 2) for j in (1, 2)}
NO_MATRIX = {f"CD{i}_{j}": None for i, j in MATRIX}
POLYNOMIAL = {"CRPIX1": -3000, "PV1_1": 1, "PV2_1": 1, "PV1_4": 0.3, "PV2_5": 0.6, "PV1_6": -0.3}
SPHERE = {"lens.a.model": "sis", "lens.a.theta_e": 1}


def header_with(cards):
    return fits.Header(
        {key: value for key, value in (dict(STANDARD) | cards).items() if value is not None}
    )


def settings_with(folder, cards):
    return SPHERE | {"image.file": save(folder / "a.fits", np.zeros(SHAPE), header_with(cards))}


# What the file holds, and the same in the standard's form where that differs.
@pytest.mark.parametrize(
    ("cards", "meaning"),
    [
        (NO_MATRIX | {f"CD00{i}00{j}": value for (i, j), value in MATRIX.items()}, {}),
        (
            NO_MATRIX
            | {f"PC00{i}00{j}": 3600 * value for (i, j), value in MATRIX.items()}
            | {"CDELT1": 1 / 3600, "CDELT2": 1 / 3600},
            {},
        ),
        (NO_MATRIX | {"CDELT1": -0.1 / 3600, "CDELT2": 0.1 / 3600, "CROTA2": 30}, {}),
        (
            {"CUNIT1": "DEGREE", "CUNIT2": "Degrees", "CRVAL1": "150.0", "EQUINOX": "J2000"},
            {"EQUINOX": 2000},
        ),
        ({"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01}, {}),
        (POLYNOMIAL, POLYNOMIAL | {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV"}),
        (
            {
                "CTYPE1": "RA---TAN-SIP",
                "CTYPE2": "DEC--TAN-SIP",
                "CRPIX1": -999,
                "A_ORDER": 2,
                "B_ORDER": 2,
                "A_2_0": 1e-5,
                "B_1_1": 2e-5,
            },
            None,
        ),
        ({"EPOCH": 1950}, {"RADESYS": "FK4", "EQUINOX": 1950}),
        ({"RADECSYS": "FK5", "EQUINOX": 1975}, {"RADESYS": "FK5", "EQUINOX": 1975}),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, None),
        ({"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": 30, "CRVAL2": 150}, None),
    ],
)
def test_the_place_and_the_local_scale_are_astropys(tmp_path, cards, meaning):
    summary = run("trace", tmp_path / "out", settings_with(tmp_path, cards))
    wcs = WCS(header_with(cards if meaning is None else meaning))
    centre, right, up = wcs.pixel_to_world([11.5, 12.5, 11.5], [9.5, 9.5, 10.5])
    sky = summary["sky"]["lens"]["a"]
    assert SkyCoord(sky["ra"] * u.deg, sky["dec"] * u.deg).separation(centre).arcsec < 0.03
    area = centre.separation(right).arcsec * centre.separation(up).arcsec
    written = fits.getheader(tmp_path / "out/kappa.fits")
    assert written["PIXSCALE"] == pytest.approx(np.sqrt(area), rel=1e-4)
    assert WCS(written).pixel_to_world(11.5, 9.5).separation(centre).arcsec < 1e-4


LINEAR = NO_MATRIX | {"CTYPE1": "LINEAR", "CTYPE2": "LINEAR", "CDELT1": 100, "CDELT2": 100}


@pytest.mark.parametrize(
    "cards",
    [
        LINEAR | {"CUNIT1": "mas", "CUNIT2": "mas"},
        LINEAR | {"PIXSCALE": 0.1},
        LINEAR | {"CDELT1": 0.1 / 3600, "CDELT2": 0.1 / 3600},
    ],
)
def test_axes_that_are_not_on_the_sky_may_give_a_scale(tmp_path, cards):
    run("trace", tmp_path, settings_with(tmp_path, cards))
    assert fits.getval(tmp_path / "kappa.fits", "PIXSCALE") == pytest.approx(0.1)


SKEWED = NO_MATRIX | {"CD1_1": -0.1 / 3600, "CD1_2": -0.007 / 3600, "CD2_2": 0.1 / 3600}


@pytest.mark.parametrize(
    ("cards", "phrases"),
    [
        (LINEAR | {"CDELT1": 0.08, "CDELT2": 0.08}, ["image.pixel_scale", "no angular unit"]),
        ({"CTYPE2": "WAVE"}, ["image.pixel_scale", "'WAVE'"]),
        ({"CTYPE1": "RA---TNX", "CTYPE2": "DEC--TNX"}, ["TNX", "not read"]),
        ({"PC1_1": -1, "CDELT1": 1e-3, "CDELT2": 1e-3}, ["CD and PC cards disagree"]),
        (SKEWED, ["not square", "frame.centre_sky"]),
    ],
)
def test_a_header_that_gives_no_scale_is_refused_by_its_cause(tmp_path, cards, phrases):
    assert_refused(attempt("trace", settings_with(tmp_path, cards)), *phrases)


def test_a_frame_that_is_not_read_is_named(tmp_path):
    settings = settings_with(tmp_path, {"RADESYS": "GAPPT"})
    settings |= {"image.cutout": 4, "image.centre_sky": "150 30"}
    assert_refused(attempt("trace", settings), "GAPPT")


@pytest.mark.parametrize(("skew", "keys"), [(0.0008, {}), (0.007, {"image.pixel_scale": 0.1})])
def test_skewed_pixels_are_modelled_with_no_frame(tmp_path, skew, keys):
    cards = SKEWED | {"CD1_2": -skew / 3600}
    assert run("trace", tmp_path, settings_with(tmp_path, cards) | keys)["warnings"] == []
    wcs = WCS(header_with(cards))
    middle = wcs.pixel_to_world((SHAPE[1] - 1) / 2, (SHAPE[0] - 1) / 2)
    radius = wcs.pixel_to_world(*np.indices(SHAPE)[::-1]).separation(middle).arcsec
    np.testing.assert_allclose(read(tmp_path, "kappa"), 0.5 / radius, rtol=1e-4)


def test_skewed_pixels_are_modelled_in_a_frame(tmp_path):
    settings = settings_with(tmp_path, SKEWED) | {"frame.centre_sky": "150 30"}
    assert run("trace", tmp_path, settings)["warnings"] == []
    sky = WCS(header_with(SKEWED)).pixel_to_world(*np.indices(SHAPE)[::-1])
    radius = sky.separation(SkyCoord(150 * u.deg, 30 * u.deg)).arcsec
    np.testing.assert_allclose(read(tmp_path, "kappa"), 0.5 / radius, rtol=1e-4)

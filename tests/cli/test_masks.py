"""Which pixels are used: flags, fill, and DS9 regions against the `regions` package."""

import astropy.units as u
import numpy as np
import pytest
import regions
from astropy.io import fits
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

SHAPE = (40, 40)
HEADER = sky_header(SHAPE, 0.1, 25)
HEADER["RADESYS"] = "ICRS"
ROWS, COLUMNS = np.indices(SHAPE)


@pytest.fixture
def image(tiny):
    return read(tiny["image.file"].parent, "image")


@pytest.fixture
def used(tiny, image, tmp_path):
    """Inverts with more settings, and returns the pixels used and the summary."""
    base = tiny | {"solver.stop": "fixed", "solver.iterations": 1, "solver.probes": 0}
    base["image.file"] = save(tmp_path / "sky.fits", image, HEADER)

    def invert(settings, ranks=1):
        summary = run("invert", tmp_path / "out", base | settings, ranks=ranks)
        return read(tmp_path / "out", "residual") != 0, summary

    return invert


def written(folder, text):
    (folder / "a.reg").write_text(text)
    return folder / "a.reg"


def inside(region):
    in_pixels = region.to_pixel(WCS(HEADER)) if hasattr(region, "to_pixel") else region
    in_pixels.meta.pop("include", None)
    return in_pixels.contains(regions.PixCoord(COLUMNS, ROWS))


def random_regions(seed, frame):
    random = np.random.default_rng(seed)

    def place(*count):
        return WCS(HEADER).pixel_to_world(*random.uniform(8, 32, (2, *count))).transform_to(frame)

    a, b, c, d = np.sort(random.uniform(0.3, 2, 4)) * u.arcsec
    angle = random.uniform(0, 180) * u.deg
    return [
        regions.EllipseAnnulusSkyRegion(place(), b, d, a, c, angle),
        regions.RectangleAnnulusSkyRegion(place(), a, c, b, d, angle),
        regions.PolygonSkyRegion(place(5)),
        regions.CircleAnnulusSkyRegion(place(), a / 2, b),
        regions.EllipseSkyRegion(place(), c, a, angle),
        regions.RectangleSkyRegion(place(), a, c, angle),
    ]


@pytest.mark.parametrize(
    ("seed", "frame"),
    enumerate(["icrs", "fk5", "fk4", "galactic", "barycentricmeanecliptic", None]),
)
def test_regions_are_those_of_the_regions_package(used, tmp_path, seed, frame):
    shapes = random_regions(seed, frame or "icrs")
    shapes = shapes if frame else [shape.to_pixel(WCS(HEADER)) for shape in shapes]
    for shape in shapes[4:]:
        shape.meta["include"] = False
    regions.Regions(shapes).write(str(tmp_path / "a.reg"), precision=10)
    expected = np.any([*map(inside, shapes[:4])], 0) & ~np.any([*map(inside, shapes[4:])], 0)
    found, _ = used({"image.mask": tmp_path / "a.reg"})
    # A milliarcsecond is a hundredth of a pixel, so a pixel on an outline may go either way.
    assert (found != expected).sum() <= 2 < expected.sum() / 50


DISC = np.hypot(COLUMNS - 4, ROWS - 5) <= 3.1


@pytest.mark.parametrize(
    "text",
    [
        "image\n-circle(5,6,3.1)",
        "image;!circle 5 6 3.1",
        "image\ncircle(5,6,3.1) # text={include=1; a} include = 0",
        "global color=red include=0\nimage\ncircle(5,6,3.1)",
        "image\n# composite(5,6,0) || composite=1 include=0\ncircle(5,6,3.1) ||\ncircle(5,6,1)",
        "image\nbox point(9,9)\n-annulus(5,6,0,3.1,n=2) # a galaxy; bright",
    ],
)
def test_every_way_to_exclude(used, tmp_path, text):
    for key in ("image.mask", "image.exclude"):
        np.testing.assert_array_equal(used({key: written(tmp_path, text)})[0], ~DISC)


def test_physical_coordinates_follow_ltv_and_ltm(used, image, tmp_path):
    header = fits.Header({"LTV1": -50, "LTV2": -20, "LTM1_1": 0.5, "LTM2_2": 0.5})
    settings = {"image.file": save(tmp_path / "binned.fits", image, header)}
    found, summary = used(
        settings
        | {"image.exclude": written(tmp_path, "physical\ncircle(110,52,6.2)\ncircle(5,6,2)")}
    )
    np.testing.assert_array_equal(found, ~DISC)
    (warning,) = summary["warnings"]
    assert "a.reg:3: this region covers no pixel" in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("detector\ncircle(5,6,3)", "detector coordinates"),
        ("image\npanda(5,6,0,360,4,1,2,1)", "'panda'"),
        ("image\ncircle(5,6,3) & !circle(5,6,1)", "&"),
        ("\ncircle(10:00:00,+30:00:00,1)", "physical coordinates"),
    ],
)
def test_a_region_that_is_not_read_is_named(tiny, tmp_path, text, cause):
    assert_refused(
        attempt("check", tiny | {"image.mask": written(tmp_path, text)}), "a.reg:2", cause
    )


RUBIN = {"MP_BAD": 0, "MP_CR": 3, "HIERARCH MP_DETECTED": 5}


@pytest.mark.parametrize(
    ("primary", "cards", "chosen", "bits"),
    [
        ({}, RUBIN, "", 0b1001),
        ({}, RUBIN, "detected 1", 0b100010),
        ({}, RUBIN, "-CR", 1),
        ({"TELESCOP": "JWST"}, {}, "", 513),
        ({"TELESCOP": "JWST"}, {}, "default, reference_pixel", 513 + 2**31),
        ({"TELESCOP": "HST", "INSTRUME": "ACS"}, {}, "", 2**32 - 1 - 16 - 64),
        ({}, {}, "", 2**32 - 1),
        ({}, {}, "all -2", 2**32 - 1 - 4),
    ],
)
def test_bits_of_a_flag_plane(used, tmp_path, primary, cards, chosen, bits):
    random = np.random.default_rng(2)
    flags = ((random.random(SHAPE) < 0.3) << random.integers(32, size=SHAPE)).astype("u4")
    plane = fits.ImageHDU(flags, fits.Header(cards), "DQ")
    fits.HDUList([fits.PrimaryHDU(np.ones(SHAPE), fits.Header(primary)), plane]).writeto(
        tmp_path / "dq.fits"
    )
    settings = {"image.flags": tmp_path / "dq.fits", "image.flag_bits": chosen}
    found, summary = used(settings | {"image.exclude": written(tmp_path, "image;circle(5,6,3.1)")})
    np.testing.assert_array_equal(found, (flags & bits == 0) & ~DISC)
    assert "are left out" in summary["notes"][0]


def test_flags_that_are_misnamed_are_refused(tiny, tmp_path):
    plane = save(tmp_path / "dq.fits", np.zeros(SHAPE, "i4"), fits.Header(RUBIN))
    for settings, *phrases in [
        (
            {"image.flags": plane, "image.flag_bits": "cosmic"},
            "image.flag_bits",
            "bad, cr, detected",
        ),
        ({"image.flags": plane, "image.flag_bits": 4096}, "bit 12"),
        ({"image.flag_bits": 1}, "needs image.flags"),
        ({"image.mask": plane}, "give it as image.flags"),
    ]:
        assert_refused(attempt("check", tiny | settings), *phrases)


@pytest.mark.parametrize("ranks", [1, 3])
def test_zero_fill_and_zero_sigma_are_dropped_and_counted(used, image, tmp_path, ranks):
    fill = COLUMNS + 0.4 * ROWS > 41
    sigma = np.where(DISC, 0, 0.1)
    settings = {
        "image.file": save(tmp_path / "edge.fits", image * ~fill),
        "image.noise": save(tmp_path / "err.fits", sigma),
    }
    found, summary = used(settings, ranks)
    np.testing.assert_array_equal(found, ~fill & ~DISC)
    assert summary["blank_pixels"] == (fill | DISC).sum()
    assert used(settings | {"image.zero_is_blank": "no"})[1]["blank_pixels"] == DISC.sum()


def test_zeros_that_are_data_are_kept(used, tiny, tmp_path):
    smooth = read(tiny["image.file"].parent, "noiseless")
    for data in (np.random.default_rng(0).poisson(smooth + 0.1), smooth * (smooth > 0.01)):
        assert (data == 0).sum() > 300
        assert used({"image.file": save(tmp_path / "a.fits", data)})[1]["blank_pixels"] == 0


def test_a_mask_that_hides_the_arcs_is_warned_of(used, tiny, tmp_path):
    arcs = read(tiny["image.file"].parent, "noiseless") > 0.2
    for key, marked, is_wrong in [
        ("mask", DISC, True),
        ("exclude", arcs, True),
        ("mask", arcs, False),
    ]:
        _, summary = used({f"image.{key}": save(tmp_path / "m.fits", 1.0 * marked)})
        assert any("may hide the arcs" in warning for warning in summary["warnings"]) == is_wrong


def test_a_cosmic_ray_is_warned_of_and_a_star_is_not(used, image, tmp_path):
    star = 500 * np.exp(-((COLUMNS - 30.3) ** 2 + (ROWS - 8) ** 2) / 1.3)
    track = 20 * ((COLUMNS == 6) & (abs(ROWS - 30) <= 1)) + 9 * ((COLUMNS == 6) & (ROWS == 30))
    for light, expected in [(star, []), (track, ["pixel (7, 31) is far sharper"])]:
        _, summary = used({"image.file": save(tmp_path / "a.fits", image + light)})
        assert [warning[:28] for warning in summary["warnings"] if "cosmic" in warning] == expected

"""Survey products, laid out as their makers write them."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.ndimage import gaussian_filter
from support import TINY, assert_refused, attempt, read, run, save, sky_header
from test_init import init

import lenstile

SHAPE = (60, 60)
HEADER = sky_header(SHAPE, 0.1)
ONES = np.ones(SHAPE)
SIGMA = 0.02
GALAXY = 8 / (4 + ((np.indices(SHAPE) - 29.5) ** 2).sum(0))
NOISE = SIGMA * np.random.default_rng(0).normal(size=SHAPE)
IMAGE = GALAXY + NOISE
MODEL = TINY | {"image.size": "", "image.pixel_scale": "", "solver.stop": "fixed"}
MODEL |= {"solver.iterations": 1}
NO_PSF = {f"psf.{key}": "" for key in ("model", "size", "fwhm", "grid")}
GAUSSIAN = ["--psf.model=gaussian", "--psf.fwhm=2"]


def psf(width, side=11):
    star = np.exp(-((np.indices((side, side)) - (side - 1) / 2) ** 2).sum(0) / (2 * width**2))
    return star / star.sum()


def write(path, *parts, **primary):
    """Each part is an array and its cards, or an HDU."""
    hdus = [
        fits.ImageHDU(part[0], fits.Header([*(HEADER.cards if part[0] is IMAGE else ())]))
        if isinstance(part, tuple)
        else part
        for part in parts
    ]
    for hdu, part in zip(hdus, parts, strict=True):
        hdu.header.update(part[1] if isinstance(part, tuple) else {})
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *hdus]).writeto(path)
    return path


@pytest.fixture
def plain(tmp_path):
    return MODEL | {"image.file": save(tmp_path / "lens.fits", IMAGE, HEADER)}


def weights(folder, settings):
    run("invert", folder / "out", settings)
    return lenstile.Result(folder / "out").weight


def psf_used(folder, settings):
    keys = NO_PSF | {key: value for key, value in settings.items() if key not in NO_PSF}
    run("simulate", folder / "out", keys)
    return read(folder / "out", "psf").squeeze()


@pytest.mark.parametrize("key", ["image.variance", "image.weight", "image.flags", "psf.file"])
def test_the_image_is_never_taken_for_a_missing_extension(tmp_path, key):
    file = write(tmp_path / "a.fits", (IMAGE, {"EXTNAME": "SCI"}), (ONES, {"EXTNAME": "ERR"}))
    is_noise = key in ("image.variance", "image.weight")
    settings = MODEL | {"image.file": file, key: file, "image.noise": "" if is_noise else 1}
    advice = "[ERR] as image.noise" if is_noise else "[SCI], [ERR]"
    assert_refused(attempt("check", settings), key, "a.fits", advice)


@pytest.mark.parametrize("key", ["image.file", "image.noise", "image.mask", "psf.file"])
def test_the_first_of_several_is_not_taken(plain, tmp_path, key):
    file = write(tmp_path / "a.fits", (IMAGE, {"EXTNAME": "A"}), (ONES, {"EXTNAME": "B"}))
    assert_refused(attempt("check", plain | {key: file}), key, "a.fits", "[A], [B]")


def test_an_array_saved_twice_is_not_ambiguous(plain, tmp_path):
    file = write(tmp_path / "a.fits", (SIGMA * ONES, {}), (SIGMA * ONES, {"EXTNAME": "COPY"}))
    np.testing.assert_allclose(weights(tmp_path, plain | {"image.noise": file}), 1 / SIGMA)


def test_a_chip_takes_its_own_noise(tmp_path):
    file = write(
        tmp_path / "a.fits",
        *[
            (data, {"EXTNAME": name, "EXTVER": chip})
            for chip in (1, 2)
            for name, data in [("SCI", IMAGE), ("ERR", chip * SIGMA * ONES)]
        ],
    )
    found = weights(tmp_path, MODEL | {"image.file": f"{file}[SCI,2]", "image.noise": file})
    np.testing.assert_allclose(found, 0.5 / SIGMA)


def test_legacys_bands(tmp_path):
    file = write(
        tmp_path / "a.fits",
        *[
            (data, {"BAND": band, "IMAGETYP": kind})
            for band in "grz"
            for kind, data in [("image", IMAGE), ("invvar", ONES / SIGMA**2)]
        ],
    )
    for given in (["a.fits", "--image.band=z"], ["a.fits[5]"]):
        keys, _ = init(tmp_path, *given, *GAUSSIAN)
        assert (keys["image.file"], keys["image.weight"]) == ("a.fits[5]", "a.fits[6]")
    settings = MODEL | {"image.file": f"{file}[3]"}
    crossed = settings | {"image.noise": "", "image.weight": f"{file}[2]"}
    assert_refused(attempt("check", crossed), "a.fits[2] is of band g")
    stars = [(psf(1 + k / 2), {"BAND": band}) for k, band in enumerate("grz")]
    found = psf_used(tmp_path, settings | {"psf.file": write(tmp_path / "all.fits", *stars)})
    np.testing.assert_allclose(found, psf(1.5), atol=1e-12)
    for others in (stars[:1], stars[::2]):
        wrong = write(tmp_path / f"{len(others)}.fits", *others)
        assert_refused(attempt("check", settings | {"psf.file": wrong}), wrong.name, "band")


@pytest.mark.parametrize("name", [{}, {"EXTNAME": "COMPRESSED_IMAGE"}])
def test_hscs_extensions(tmp_path, name):
    parts = {"IMAGE": IMAGE, "MASK": np.zeros(SHAPE, "i4"), "VARIANCE": SIGMA**2 * ONES}
    write(tmp_path / "a.fits", *[(data, name | {"EXTTYPE": kind}) for kind, data in parts.items()])
    keys, _ = init(tmp_path, "a.fits", *GAUSSIAN)
    assert (keys["image.flags"], keys["image.variance"]) == ("a.fits[2]", "a.fits[3]")


def test_stpsfs_detector_effects(plain, tmp_path):
    parts = [
        (psf(width * fine, 11 * fine), {"EXTNAME": name, "PIXELSCL": 0.1 / fine})
        for name, width, fine in [
            ("OVERSAMP", 1, 3),
            ("DET_SAMP", 1, 1),
            ("OVERDIST", 1.5, 3),
            ("DET_DIST", 1.5, 1),
        ]
    ]
    settings = plain | {"psf.file": write(tmp_path / "a.fits", *parts)}
    np.testing.assert_allclose(psf_used(tmp_path, settings), psf(1.5), atol=1e-12)
    finer = attempt("check", settings | NO_PSF | {"image.pixel_scale": 0.05})
    assert "[OVERDIST] is used" in finer.stdout + finer.stderr


@pytest.mark.parametrize("name", ["lens_inv_var", "lens-inverse-variance"])
def test_an_inverse_variance_by_its_name(plain, tmp_path, name):
    save(tmp_path / f"{name}.fits", ONES / SIGMA**2)
    assert init(tmp_path, "lens.fits", *GAUSSIAN)[0]["image.weight"] == f"{name}.fits"


FORMS = {"image.noise": SIGMA, "image.variance": SIGMA**2, "image.weight": SIGMA**-2}


@pytest.mark.parametrize(("given", "held"), [(a, b) for a in FORMS for b in FORMS if a != b])
def test_a_noise_map_of_another_form_is_refused(plain, tmp_path, given, held):
    settings = plain | {"image.noise": "", given: save(tmp_path / "a.fits", FORMS[held] * ONES)}
    assert_refused(attempt("check", settings), "a.fits", f"give it as {held}")


def test_a_noise_map_in_another_unit_needs_its_factor(plain, tmp_path):
    settings = plain | {"image.noise": save(tmp_path / "a.fits", 1000 * SIGMA * ONES)}
    assert_refused(attempt("check", settings, ranks=2), "a.fits", "scatter by 0.02")
    np.testing.assert_allclose(weights(tmp_path, settings | {"image.noise_scale": 1e-3}), 1 / SIGMA)
    assert attempt("check", settings | {"image.noise_scale": "auto"}).returncode == 0


CROWD = gaussian_filter(30.0 * (np.random.default_rng(1).random(SHAPE) < 0.03), 1.2)


@pytest.mark.parametrize(
    "image",
    [GALAXY + NOISE / 2, GALAXY + 2 * NOISE, GALAXY, CROWD + NOISE, gaussian_filter(IMAGE, 0.7)],
    ids=["half", "twice", "noiseless", "crowded", "correlated"],
)
def test_a_fair_noise_map_is_taken(tmp_path, image):
    settings = {
        "image.file": save(tmp_path / "a.fits", image, HEADER),
        "image.noise": save(tmp_path / "b.fits", SIGMA * ONES),
    }
    np.testing.assert_allclose(weights(tmp_path, MODEL | settings), 1 / SIGMA)


@pytest.mark.parametrize(("time", "scale"), [(100, ""), (100, 0.2), (2000, "")])
def test_drizzles_seconds_are_not_inverse_variances(tmp_path, time, scale):
    parts = (IMAGE, {"EXTNAME": "SCI"}), (time * ONES, {"EXTNAME": "WHT"})
    file = write(tmp_path / "a.fits", *parts, EXPTIME=time, D001WTSC=time / 4)
    keys = {"image.file": file, "image.noise": "", "image.weight": file, "image.noise_scale": scale}
    assert_refused(attempt("check", MODEL | keys), "a.fits[WHT]", f"exposure_time = {time}")
    file = write(tmp_path / "b.fits", *parts, EXPTIME=time, D001WTSC=time**2 / 16)
    if time == 2000:
        found = weights(tmp_path, MODEL | keys | {"image.file": file, "image.weight": file})
        np.testing.assert_allclose(found, time**0.5)


COADD = {"MP_SAT": 1, "MP_INTRP": 2, "MP_CR": 3, "MP_NO_DATA": 8, "HIERARCH MP_CLIPPED": 11}
DP2 = {
    f"{card}{k:04}": value
    for k, name in enumerate(["NO_DATA", "COSMIC_RAY", "SATURATED", "DETECTED", "INEXACT_PSF"])
    for card, value in [("MSKN", name), ("MSKM", 2**k)]
}


@pytest.mark.parametrize(
    ("name", "primary", "cards", "bits"),
    [
        ("coadd", {}, COADD, [1, 8]),
        ("visit", {"VISIT": 7}, COADD, [1, 2, 3, 8]),
        ("dp2", {}, DP2, [0, 2]),
        ("EUC_MER_MOSAIC-VIS-FLAG_TILE1", {}, {}, [0, 3, 22]),
        ("cut", {}, {"EXTNAME": "VIS_FLAG"}, [0, 3, 22]),
        ("cut", {}, {"IMAGETYP": "MASKBITS"}, [3, 6]),
    ],
)
def test_flags_leave_out_only_flaws(tmp_path, name, primary, cards, bits):
    flags = (1 << np.random.default_rng(2).integers(25, size=SHAPE)).astype("i4")
    settings = {
        "image.file": write(tmp_path / "lens.fits", (IMAGE, {"BAND": "r"})),
        "image.flags": write(tmp_path / f"{name}.fits", (flags, cards), **primary),
    }
    found = weights(tmp_path, MODEL | settings)
    np.testing.assert_array_equal(found == 0, np.isin(flags, [2**bit for bit in bits]))


def test_unknown_flags_that_hide_the_lens_are_refused(plain, tmp_path):
    flags = save(tmp_path / "a.fits", (GALAXY > 0.05).astype("i4") << 24)
    settings = plain | {"image.flags": flags, "image.noise": SIGMA}
    assert_refused(attempt("check", settings), "a.fits", "image.flag_bits")
    assert weights(tmp_path, settings | {"image.flag_bits": 0}).all()


CELLS = np.array([[psf(1 + 0.1 * i + 0.3 * j) for i in range(3)] for j in range(3)])


def test_rubins_cells(tmp_path):
    cells = CELLS.copy()
    cells[0, 0] = np.nan
    parts = (IMAGE, {"EXTNAME": "IMAGE"}), (cells, {"EXTNAME": "PSF"})
    file = write(tmp_path / "a.fits", *parts)
    keys = MODEL | {"image.file": file, "psf.file": file, "image.cutout": 20}
    within = psf_used(tmp_path, keys | {"image.centre": "50.5 30.5"})
    np.testing.assert_allclose(within, CELLS[1, 2], atol=1e-12)
    across = psf_used(tmp_path, keys | {"image.centre": "45.5 30.5"})
    np.testing.assert_allclose(across, CELLS[1, [1, 2, 2, 2]], atol=1e-12)

    box = {"x": {"start": 300, "stop": 390}, "y": {"start": 600, "stop": 690}}
    tree = {"image": {"yx0": [630, 310]}, "psf": {"bounds": {"bbox": box}}}
    text = np.frombuffer(json.dumps(tree).encode(), "u1")
    table = fits.BinTableHDU.from_columns([fits.Column("JSON", "PB()", array=[text])], name="JSON")
    part = write(tmp_path / "part.fits", *parts, table)
    keys |= {"image.file": part, "psf.file": part, "image.centre": "30.5 40.5"}
    np.testing.assert_allclose(psf_used(tmp_path, keys), CELLS[2, 1], atol=1e-12)


def test_tiles_from_elsewhere_must_say_what_they_cover(plain, tmp_path):
    keys = plain | {"psf.file": save(tmp_path / "a.fits", CELLS), "image.cutout": 20}
    assert_refused(attempt("check", keys | NO_PSF), "a.fits", "psf.covers")
    for covers, expected in [("file", CELLS[1, 1]), ("cutout", CELLS)]:
        found = psf_used(tmp_path, keys | {"psf.covers": covers})
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_euclids_grid_of_psfs_and_its_file_names(tmp_path):
    sheet = np.zeros(SHAPE)
    places = [(9, 12), (33, 27), (50, 48)]
    for k, (x, y) in enumerate(places):
        sheet[y - 6 : y + 5, x - 6 : x + 5] = psf(1 + k / 4)
    names = [
        f"EUC_MER_{kind}_TILE10{tile}-{k}A7F0{k}_2024011{k}T08392{k}.87793{k}Z_00.00.fits"
        for k, (kind, tile) in enumerate(
            [("BGSUB-MOSAIC-VIS", 1), ("MOSAIC-VIS-RMS", 1), ("GRID-PSF-VIS", 1)]
            + [("MOSAIC-VIS-RMS", 2), ("MOSAIC-NIR-J-RMS", 1)]
        )
    ]
    save(tmp_path / names[0], IMAGE, HEADER)
    for k in (1, 3, 4):
        save(tmp_path / names[k], SIGMA * ONES)
    table = fits.table_to_hdu(Table(rows=places, names=["x", "y"]))
    write(tmp_path / names[2], (sheet, dict(HEADER) | {"STMPSIZE": 11}), table)
    keys, _ = init(tmp_path, names[0])
    assert [keys["image.noise"], keys["psf.file"]] == names[1:3]
    settings = MODEL | {"image.file": tmp_path / names[0], "psf.file": tmp_path / names[2]}
    np.testing.assert_allclose(psf_used(tmp_path, settings), psf(1.25), atol=1e-12)


@pytest.mark.parametrize("fwhm", [0.9, 1.1, 1.4])
def test_undersampled_stars_are_told_from_cosmic_rays(tmp_path, fwhm):
    def star(dx, dy):
        axis = (np.arange(15 * 7) - 52) / 7
        squares = ((axis - dx) ** 2 + (axis[:, None] - dy) ** 2) / (fwhm / 2.355) ** 2
        fine = np.exp(-squares / 2) + 0.02 * np.exp(-squares / 12)
        return fine.reshape(15, 7, 15, 7).sum((1, 3)) / fine.sum()

    random = np.random.default_rng(4)
    image = np.zeros((180, 180))
    for k, (row, column) in enumerate(np.ndindex(5, 6)):
        stamp = image[35 * row + 12 :, 28 * column + 12 :][:15, :15]
        if k % 5 == 0:
            stamp[7, 7:9] = 5000, 1000 * (k % 2)
        else:
            stamp += 10 ** random.uniform(3.6, 4.8) * star(*random.uniform(-0.5, 0.5, 2))
    image += np.sqrt(1 + image / 8) * random.normal(size=image.shape)
    keys = {
        "image.file": save(tmp_path / "a.fits", image, sky_header(image.shape, 0.13)),
        "image.noise": 1,
        "image.exposure_time": 8,
        "psf.model": "stars",
        "psf.size": 15,
    }
    assert 20 <= run("psf", tmp_path / "out", keys)["stars"]["used"] <= 24
    assert abs(read(tmp_path / "out", "psf") - star(0, 0)).sum((-1, -2)).max() < 0.025

import numpy as np
import pytest
import scipy.special
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from astropy.wcs import WCS
from photutils.psf import GriddedPSFModel
from support import SHARED, assert_refused, attempt, needs_shared, read, run, save, sky_header

FIELD = {
    "image.size": "60x40",
    "image.pixel_scale": 0.1,
    "source.model": "disks",
    "psf.grid": "3x2",
}
# Of the tiles' centres from the first pixel.
CENTRES = [[(x, y) for x in (9.5, 29.5, 49.5)] for y in (9.5, 29.5)]


def gaussian(offsets, sigma_x, sigma_y):
    return np.exp(-0.5 * ((offsets[None, :] / sigma_x) ** 2 + (offsets[:, None] / sigma_y) ** 2))


def unit(psf):
    return psf / psf.sum(axis=(-2, -1), keepdims=True)


def loaded(directory, file, settings):
    summary = run("simulate", directory / "out", FIELD | {"psf.file": file} | settings)
    return read(directory / "out", "psf"), summary["warnings"]


def by_photutils(planes, positions, origin, half):
    model = GriddedPSFModel(NDData(planes, meta={"grid_xypos": positions, "oversampling": 4}))
    dy, dx = np.mgrid[-half : half + 1, -half : half + 1]
    at = np.add(CENTRES, origin)
    return unit(np.array([[model.evaluate(x + dx, y + dy, 1, x, y) for x, y in row] for row in at]))


def library(positions, samples):
    offsets = (np.arange(samples) - (samples - 1) / 2) / 4
    return np.array(
        [gaussian(offsets, 1 + x / 200, 1 + y / 300) * (1 + 0.02 * offsets) for x, y in positions]
    )


def test_stdpsf_matches_photutils_on_each_chip(tmp_path):
    xs, ys = [0, 30, 100], [0, 100, 101, 200]
    positions = [(x, y) for y in ys for x in xs]
    header = fits.Header({"NXPSFS": 3, "NYPSFS": 4, "IPSFX04": 9999})
    header.update(
        {f"IPSFX0{i}": x for i, x in enumerate(xs, 1)}
        | {f"JPSFY0{i}": y for i, y in enumerate(ys, 1)}
    )
    planes = library(positions, 41)
    file = save(tmp_path / "std.fits", planes, header)
    for chip, part in [(1, slice(0, 6)), (2, slice(6, 12))]:
        found, _ = loaded(tmp_path, file, {"psf.origin": "11 21", "psf.chip": chip})
        np.testing.assert_allclose(
            found,
            by_photutils(planes[part], positions[part], (11, 21 + 100 * (chip - 1)), 5),
            atol=1e-9,
        )


def test_stdpsf_of_wfpc2_needs_its_chip(tmp_path):
    nodes = [0, 400, 800, 800, 1200, 1600]
    header = fits.Header({"NXPSFS": 6, "NYPSFS": 6})
    header.update(
        {f"{key}0{i}": node for key in ("IPSFX", "JPSFY") for i, node in enumerate(nodes, 1)}
    )
    planes = library([(x / 8, y / 8) for y in nodes for x in nodes], 41)
    file = save(tmp_path / "std.fits", planes, header)
    assert_refused(attempt("check", FIELD | {"psf.file": file}), "psf.chip", "WFPC2")
    positions = [(x, y) for y in nodes[:3] for x in nodes[:3]]
    for chip, (row, column) in {1: (3, 3), 2: (3, 0), 3: (0, 0), 4: (0, 3)}.items():
        own = planes.reshape(6, 6, 41, 41)[row : row + 3, column : column + 3].reshape(9, 41, 41)
        found, _ = loaded(tmp_path, file, {"psf.origin": "500 100", "psf.chip": chip})
        np.testing.assert_allclose(found, by_photutils(own, positions, (500, 100), 5), atol=1e-9)


@pytest.mark.parametrize(
    ("cards", "is_sorted"),
    [
        ({"VERSION": "1.2.1", "DATE": "2025-01-01"}, False),
        ({"VERSION": "1.2.2.dev9+g1", "DATE": "2023-10-01"}, False),
        ({"VERSION": "1.2.2.dev80+g1", "DATE": "2024-02-01"}, True),
        ({"VERSION": "1.3.0"}, True),
        ({"VERSION": "2.1.0"}, True),
        ({}, False),
    ],
)
def test_stpsf_grid_matches_photutils(tmp_path, cards, is_sorted):
    positions = [(x, y) for x in (0.0, 100.0) for y in (0.0, 40.0, 100.0)]
    header = fits.Header(
        cards | {"OVERSAMP": 4} | {f"DET_YX{i}": str((y, x)) for i, (x, y) in enumerate(positions)}
    )
    planes = library(positions, 44)
    order = np.lexsort(np.transpose(positions))
    file = save(tmp_path / "grid.fits", planes[order] if is_sorted else planes, header)
    found, warnings = loaded(tmp_path, file, {"psf.origin": "11 21"})
    expected = by_photutils(planes[order], [positions[i] for i in order], (10, 20), 5)
    # Between samples we interpolate by Lanczos and photutils by splines.
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())
    assert len(warnings) == (0 if cards else 1)


def test_an_even_psfex_model_is_centred_on_a_sample_and_needs_its_ccd(tmp_path):
    tables = []
    for width in (1, 1.5):
        model = gaussian((np.arange(20) - 10) * 0.5, width, 1)
        column = fits.Column("PSF_MASK", "400D", dim="(20,20,1)", array=model[None, None])
        tables.append(fits.BinTableHDU.from_columns([column], name="PSF_DATA"))
        tables[-1].header.update(POLNAXIS=0, PSF_SAMP=0.5)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "a.psf")
    assert_refused(attempt("check", FIELD | {"psf.file": tmp_path / "a.psf"}), "CCD: [1], [2]")
    found, _ = loaded(tmp_path, f"{tmp_path}/a.psf[2]", {"psf.size": 9})
    np.testing.assert_allclose(found[0, 0], unit(gaussian(np.arange(-4, 5), 1.5, 1)), atol=1e-12)


def pixel_sums(count, width, sigma_x, sigma_y):
    edges = (np.arange(count + 1) - count / 2) * width
    return np.outer(*(np.diff(scipy.special.ndtr(edges / sigma)) for sigma in (sigma_y, sigma_x)))


@pytest.mark.parametrize("seed", range(5))
def test_a_header_gives_the_sampling(tmp_path, seed):
    step = np.random.default_rng(seed).uniform(0.2, 0.7)
    cards = [
        {"PIXSCALE": 0.1 * step},
        {"PIXELSCL": 0.1 * step, "OVERSAMP": 4},
        {"OVERSAMP": 1 / step},
        {"CDELT1": 100 * step, "CDELT2": 100 * step, "CUNIT1": "mas", "CUNIT2": "mas"},
        sky_header((1, 1), 0.1 * step),
    ][seed]
    file = save(tmp_path / "a.fits", pixel_sums(80 + seed, step, 1.3, 1), fits.Header(cards))
    found, warnings = loaded(tmp_path, file, {"psf.size": 13})
    np.testing.assert_allclose(found[0, 0], pixel_sums(13, 1, 1.3, 1), atol=1e-3)
    assert warnings == []


def test_a_psf_is_turned_and_mirrored_to_the_image(tmp_path):
    def star(header, side):
        ra, dec = WCS(header).pixel_to_world_values(*np.indices((side, side))[::-1])
        east, north = 36000 * (ra - 150) * np.cos(np.radians(30)), 36000 * (dec - 30)
        return unit(
            np.exp(-((east + north / 2) ** 2) / 8 - north**2 / 6)
            * (1 + np.tanh(east * north**2 / 40))
        )

    own = sky_header((25, 25), 0.1, 70)
    own["CD1_1"], own["CD2_1"] = -own["CD1_1"], -own["CD2_1"]
    image = save(tmp_path / "image.fits", np.zeros((40, 60)), sky_header((40, 60), 0.1, 15))
    file = save(tmp_path / "a.fits", star(own, 25), own)
    found, _ = loaded(tmp_path, file, {"image.size": "", "image.file": image})
    np.testing.assert_allclose(found[0, 0], star(sky_header((25, 25), 0.1, 15), 25), atol=5e-4)


STAMPS = np.array([gaussian(np.arange(-7, 8), 1 + k / 5, 1) for k in range(6)])
SHEET = np.block([list(STAMPS[:3]), list(STAMPS[3:])])


def test_the_nearest_stamp_of_a_sheet(tmp_path):
    rows, columns = np.divmod(np.arange(6), 3)
    places = {"x_center": 15 * columns + 8, "y_center": 15 * rows + 8}
    table = Table(places | {"RA": 149.99 + 0.01 * columns, "Dec": 29.99 + 0.01 * rows})
    sheet = fits.ImageHDU(SHEET, fits.Header({"STMPSIZE": 15}))
    fits.HDUList([fits.PrimaryHDU(), sheet, fits.table_to_hdu(table)]).writeto(tmp_path / "a.fits")
    image = save(tmp_path / "image.fits", np.zeros((40, 60)), sky_header((40, 60), 0.1))
    for picked in ({}, {"psf.centre": "22 22", "psf.size": 15}):
        found, _ = loaded(
            tmp_path, tmp_path / "a.fits", {"image.size": "", "image.file": image} | picked
        )
        np.testing.assert_allclose(found[0, 0], unit(STAMPS[4]), atol=1e-12)


@pytest.mark.parametrize(
    ("array", "cards", "cause"),
    [
        (SHEET, {}, "6 separate peaks"),
        (SHEET, {"STMPSIZE": 15}, "sheet of stamps"),
        (STAMPS, {"CTYPE3": "WAVE"}, "CTYPE3"),
        (STAMPS, {"WVLN0001": 2e-6}, "WVLN0001"),
        (STAMPS[0], {"PIXSCALE": 0.1, "OVERSAMP": 2}, "also an oversampling"),
        (STAMPS[0], {"PIXSCALE": 1}, "psf.oversample"),
    ],
)
def test_what_is_not_one_psf_or_tiles_is_refused(tmp_path, array, cards, cause):
    file = save(tmp_path / "a.fits", array, fits.Header(cards))
    assert_refused(attempt("check", FIELD | {"psf.file": file}), "a.fits", cause)


@pytest.mark.parametrize("factor", [2, 4])
def test_an_even_oversampled_psf_on_a_sample_is_centred(tmp_path, factor):
    file = save(tmp_path / "a.fits", gaussian((np.arange(60) - 30) / factor, 1, 1))
    psf = loaded(tmp_path, file, {"psf.oversample": factor})[0]
    np.testing.assert_allclose(psf, psf[..., ::-1, ::-1], atol=1e-6)


def test_psfex_polynomial(tmp_path):
    offsets = (np.arange(21) - 10) * 0.5
    basis = np.array(
        [gaussian(offsets, 1 + 0.1 * k, 1.5 - 0.1 * k) / (1 + 3 * k) for k in range(6)]
    )
    table = fits.BinTableHDU.from_columns(
        [fits.Column("PSF_MASK", "2646D", dim="(21,21,6)", array=basis[None])], name="PSF_DATA"
    )
    table.header.update(
        POLNAXIS=2,
        POLNGRP=1,
        POLDEG1=2,
        POLNAME1="X_IMAGE",
        POLNAME2="Y_IMAGE",
        POLZERO1=30,
        POLZERO2=10,
        POLSCAL1=50,
        POLSCAL2=40,
        PSF_SAMP=0.5,
    )
    table.writeto(tmp_path / "a.psf")
    found, _ = loaded(tmp_path, tmp_path / "a.psf", {})
    x, y = (49.5 + 1 - 30) / 50, (29.5 + 1 - 10) / 40
    np.testing.assert_allclose(
        found[1, 2],
        unit(np.tensordot([1, x, x * x, y, x * y, y * y], basis, 1)[::2, ::2]),
        atol=1e-12,
    )


@pytest.mark.parametrize(("samples", "factor"), [(75, 5), (60, 4), (111, 7.3)])
def test_an_oversampled_image_is_integrated_unless_it_includes_the_pixel(tmp_path, samples, factor):
    file = save(
        tmp_path / "fine.fits", gaussian((np.arange(samples) - (samples - 1) / 2) / factor, 1, 1)
    )
    settings = {"psf.oversample": factor, "psf.size": 11}
    edges = np.diff(scipy.special.ndtr(np.arange(-5.5, 6)))
    np.testing.assert_allclose(
        loaded(tmp_path, file, settings)[0][0, 0], np.outer(edges, edges), atol=1e-3
    )
    sampled = loaded(tmp_path, file, settings | {"psf.includes_pixel": "yes"})[0][0, 0]
    np.testing.assert_allclose(sampled, unit(gaussian(np.arange(-5, 6), 1, 1)), atol=1e-3)


def test_a_psf_of_even_side_is_centred_on_its_star(tmp_path):
    file = save(tmp_path / "even.fits", gaussian(np.arange(16) - 7.5, 1.5, 1.5) - 1e-4)
    for settings in ({}, {"psf.centre": "7.5 7.5"}, {"psf.centre": "centroid"}):
        moved, warnings = loaded(tmp_path, file, settings)
        np.testing.assert_allclose(moved, moved[..., ::-1, ::-1], atol=1e-9)
        assert warnings == []


def test_a_flat_cube_takes_its_layout_from_the_grid(tmp_path):
    psfs = np.random.default_rng(0).random((2, 3, 5, 4))
    np.testing.assert_allclose(
        loaded(tmp_path, save(tmp_path / "flat.fits", psfs.reshape(6, 5, 4)), {})[0], unit(psfs)
    )


@needs_shared
def test_the_real_headers_are_read(tmp_path):
    files = sorted((SHARED / "data/psf_formats").iterdir())
    assert len(files) == 5
    for file in files:
        psfs, _ = loaded(tmp_path, file, {"psf.origin": "1000 1500"})
        assert psfs.shape == ((2, 3, 19, 19) if file.suffix == ".psf" else (2, 3, 1, 1))

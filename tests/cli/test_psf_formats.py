import numpy as np
import pytest
import scipy.special
from astropy.io import fits
from astropy.nddata import NDData
from photutils.psf import GriddedPSFModel
from support import SHARED, needs_shared, read, run, save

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


def test_stpsf_grid_matches_photutils(tmp_path):
    positions = [(x, y) for x in (0.0, 100.0) for y in (0.0, 40.0, 100.0)]
    header = fits.Header(
        {"OVERSAMP": 4} | {f"DET_YX{i}": str((y, x)) for i, (x, y) in enumerate(positions)}
    )
    planes = library(positions, 44)
    found, _ = loaded(
        tmp_path, save(tmp_path / "grid.fits", planes, header), {"psf.origin": "11 21"}
    )
    order = np.lexsort(np.transpose(positions))
    expected = by_photutils(planes[order], [positions[i] for i in order], (10, 20), 5)
    # Between samples we interpolate by Lanczos and photutils by splines.
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())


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


def test_a_psf_off_its_centre_is_named_and_can_be_moved(tmp_path):
    file = save(tmp_path / "even.fits", gaussian(np.arange(16) - 7.5, 1.5, 1.5) - 1e-4)
    assert "psf.centre" in loaded(tmp_path, file, {})[1][0]
    for centre in ("7.5 7.5", "centroid"):
        moved, warnings = loaded(tmp_path, file, {"psf.centre": centre})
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

"""PSF fields from stars and from a mosaic's exposures, against ones that NumPy drew."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

import lenstile
from lenstile import plot

SIDE, FINE = 320, 5


def drawn(offsets, width, stretch=0.0):
    """A core and a ring, summed over the pixels at these offsets from the star."""
    parts = (np.arange(FINE) - FINE // 2) / FINE
    points = offsets[..., None] + (parts + 1j * parts[:, None]).ravel()
    radius = abs(points + stretch * points.conj()) / width
    return (np.exp(-(radius**2) / 2) + 0.03 * np.exp(-((radius - 3) ** 2))).sum(-1)


def psf_at(place, offsets):
    psf = drawn(offsets, 0.85 + 0.25 * place.real / SIDE, 0.15j * (place.imag / SIDE - 0.5))
    return psf / psf.sum()


def square(side):
    axis = np.arange(side) - side // 2
    return axis + 1j * axis[:, None]


def field(folder, stars):
    """With galaxies, blends, saturated stars and cosmic rays. Returns keys and true stars."""
    rng = np.random.default_rng(3)
    sites = rng.permutation((square(9) * 34 + SIDE / 2 * (1 + 1j)).ravel())
    sites = sites + rng.uniform(-4, 4, 81) + 1j * rng.uniform(-4, 4, 81)
    image = 20 + np.indices((SIDE, SIDE))[0] / 50
    for k, site in enumerate(sites[: stars + 24]):
        x, y = round(site.real), round(site.imag)
        offsets = square(21) + complex(x, y) - site
        star, flux = psf_at(site, offsets), 10 ** rng.uniform(3.5, 4.5)
        kind = (k - stars) // 4
        if kind in (0, 1, 2):
            star = drawn(offsets, rng.uniform(1.5, 2.6), rng.uniform(-0.2, 0.2))
        elif kind == 3:
            star = star + 0.4 * psf_at(site, offsets - 3 * np.exp(1j * k))
        elif kind == 4:
            star = np.minimum(star, star.max() / 4)
        elif kind == 5:
            star = (square(21) == 0) * 1.0
        image[y - 10 : y + 11, x - 10 : x + 11] += flux * star / star.sum()
    sigma = np.sqrt(1 + image / 20)
    noisy = image + sigma * rng.normal(size=image.shape)
    keys = {
        "image.file": save(folder / "field.fits", noisy, sky_header(image.shape, 0.1)),
        "image.noise": save(folder / "sigma.fits", sigma),
        "psf.model": "stars",
        "psf.size": 15,
    }
    return keys, sites[:stars]


def distances(directory, corner=0j, side=SIDE):
    tiles = read(directory, "psf")
    rows, columns = tiles.shape[:2]
    return np.array(
        [
            abs(
                tiles[j, i]
                - psf_at(corner + side * complex((i + 0.5) / columns, (j + 0.5) / rows), square(15))
            ).sum()
            for j, i in np.ndindex(rows, columns)
        ]
    )


@pytest.fixture(scope="module")
def starry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stars")
    keys, stars = field(folder, 40)
    return keys, stars, folder / "out", run("psf", folder / "out", keys, ranks=2)


def test_the_field_is_the_true_one_and_only_stars_are_used(starry):
    _, stars, directory, summary = starry
    assert distances(directory).mean() < 0.02
    assert distances(directory).max() < 0.04
    result = lenstile.Result(directory)
    used = (result["stars/x"] - 1 + 1j * (result["stars/y"] - 1))[result["stars/fate"] == 0]
    assert abs(used[:, None] - stars).min(1).max() < 0.1
    assert len(used) >= 38
    assert summary["stars"]["order"] >= 1
    assert summary["stars"]["left_out_error"] < 0.02
    assert summary["warnings"] == []
    assert directory / "psf.png" in plot.save_plots(result)


def test_a_cutout_takes_its_psf_from_the_stars_beyond_it(starry, tmp_path):
    keys = {
        "image.cutout": 40,
        "image.centre": "260.5 80.5",
        "image.mask_radius": 1,
        "psf.order": 2,
    }
    run("psf", tmp_path, starry[0] | keys)
    assert distances(tmp_path, 240 + 60j, 40).max() < 0.03


@pytest.mark.parametrize("form", ["pixels", "sky", "regions"])
def test_few_listed_stars_lower_the_order(starry, tmp_path, form):
    keys, stars = starry[0], starry[1][:6]
    sky = WCS(fits.getheader(keys["image.file"])).all_pix2world(stars.real, stars.imag, 0)
    lines = {
        "pixels": ["x_image y_image", *(f"{at.real + 1:.0f} {at.imag + 1:.0f}" for at in stars)],
        "sky": ["ra,dec", *(f"{ra},{dec}" for ra, dec in zip(*sky, strict=True))],
        "regions": ["image", *(f"circle({at.real + 1},{at.imag + 1},5)" for at in stars)],
    }[form]
    listed = tmp_path / ("stars.reg" if form == "regions" else "stars.txt")
    listed.write_text("\n".join(lines))
    summary = run("psf", tmp_path, keys | {"psf.stars": listed, "psf.order": 2})
    assert summary["stars"]["objects"] == 6
    assert summary["stars"]["order"] == 0
    assert "lowered to 0" in summary["warnings"][0]


def test_too_few_stars_are_refused(tmp_path):
    keys, _ = field(tmp_path, 1)
    done = attempt("psf", keys | {"output.directory": tmp_path / "out"}, ranks=2)
    assert_refused(done, "psf.model", "too few stars")


def test_check_says_how_much_the_psf_varies():
    keys = {"image.size": 64, "image.pixel_scale": 0.1, "psf.model": "gaussian", "psf.fwhm": "2 3"}
    keys |= {"psf.grid": 2, "source.model": "sersic", "lens.a.model": "sis", "lens.a.theta_e": 1}
    narrow, wide = (np.exp2(-4 * abs(square(33) / fwhm) ** 2) for fwhm in (2.25, 2.75))
    change = abs(narrow / narrow.sum() - wide / wide.sum()).sum()
    said = attempt("check", keys).stdout
    assert f"varies by {change:.2} (L1)" in said
    assert "a finer psf.grid" in said


def oval(offsets, width):
    return np.exp(-((offsets.real / width) ** 2 + (offsets.imag / 0.8) ** 2) / 2)


def library(folder):
    """An STDPSF library, whose PSF is long in x, and longer at higher x."""
    planes = [oval(square(101) / 4, width) for _ in range(2) for width in (1.0, 2.0)]
    cards = {"NXPSFS": 2, "NYPSFS": 2, "IPSFX01": 1, "IPSFX02": 1001, "JPSFY01": 1, "JPSFY02": 1001}
    return save(folder / "library.fits", np.array(planes), fits.Header(cards))


def library_at(column, offsets):
    """The nodes' PSFs are mixed as they are stored."""
    psf = (1 - column / 1000) * oval(offsets, 1.0) + column / 1000 * oval(offsets, 2.0)
    return psf / psf.sum()


def test_a_library_is_turned_scaled_and_averaged_into_a_mosaic(tmp_path):
    mosaic = sky_header((30, 30), 0.05, 10)
    keys = {
        "image.file": save(tmp_path / "mosaic.fits", np.zeros((30, 30)), mosaic),
        "psf.file": library(tmp_path),
        "psf.exposures": tmp_path / "inputs.txt",
        "psf.grid": 1,
        "psf.size": 31,
    }
    expected = np.zeros((31, 31))
    lines = ["# The last is elsewhere on the sky."]
    for number, (roll, column, seconds) in enumerate(
        [(40, 200, 100), (125, 900, 300), (0, 5000, 50)]
    ):
        header = sky_header((1000, 1000), 0.1, roll)
        header.update(CRPIX1=column + 1, EXPTIME=seconds)
        save(tmp_path / f"exposure {number}.fits", np.zeros((1000, 1000), "u1"), header)
        lines.append(f"exposure {number}.fits")
        sky = WCS(mosaic).all_pix2world(14.5 + square(31).real, 14.5 + square(31).imag, 0)
        x, y = WCS(header).all_world2pix(*sky, 0)
        if column < 1000:
            expected += seconds / 400 * library_at(column, x - column + 1j * (y - 499.5))
    keys["psf.exposures"].write_text("\n".join(lines))
    summary = run("psf", tmp_path / "out", keys)
    assert abs(read(tmp_path / "out", "psf")[0, 0] - expected).sum() < 0.005
    assert "averaged over 2 exposure" in json.dumps(summary["notes"])

    # A drop of 0.6 detector pixels and the mosaic's own pixel each add a twelfth of their square.
    run("psf", tmp_path / "drizzled", keys | {"psf.pixfrac": 0.6})
    wider = read(tmp_path / "drizzled", "psf")[0, 0] - read(tmp_path / "out", "psf")[0, 0]
    assert (wider * square(31).real ** 2).sum() == pytest.approx((1.2**2 + 1) / 12, rel=0.2)

    keys["psf.exposures"].write_text(lines[-1])
    assert_refused(attempt("psf", keys), "none of them covers")
    keys["psf.exposures"].write_text("absent.fits 2")
    assert_refused(attempt("psf", keys), "inputs.txt:1", "absent.fits")


def test_an_angle_turns_a_library(tmp_path):
    keys = {
        "image.size": 1,
        "image.pixel_scale": 0.1,
        "psf.file": library(tmp_path),
        "psf.size": 15,
    }
    run("psf", tmp_path, keys | {"psf.angle": 30, "psf.origin": "501 1"})
    expected = library_at(500, square(15) * np.exp(-1j * np.radians(30)))
    assert abs(read(tmp_path, "psf")[0, 0] - expected).sum() < 0.005

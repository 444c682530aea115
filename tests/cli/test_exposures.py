"""Dithered, distorted exposures in two bands, which NumPy and astropy made."""

import configparser
import os
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from nodes import needs_avx2, on_mixed_processors
from scipy import signal
from support import PROGRAM, assert_refused, attempt, read, run, save, sky_header, stop_in
from test_galaxies import CENTRE, LENS, assert_finds_the_lens, landings, plane, sersic, source

import lenstile
from lenstile import plot

FINE = 5
FRAME = WCS(sky_header((1, 1), 1.0))
# The side, the pixel, the roll, the filter, and the error of the pointing.
EXPOSURES = {
    "a1": (30, 0.14, 20, "BLUE", 0j),
    "a2": (36, 0.12, 115, "BLUE", 0.04 - 0.03j),
    "b1": (30, 0.14, 250, "RED", -0.03 - 0.02j),
}


def header_of(side, pixel, roll, band):
    header = sky_header((side, side), pixel, roll)
    header["CD1_2"] += 0.05 * header["CD1_1"]
    header["CD2_2"] += 0.05 * header["CD2_1"]
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, FILTER=band)
    header.update(A_2_0=1.5e-3, A_1_1=-1e-3, B_0_2=-1.2e-3)
    return header


def places_of(header, side, fine=1):
    """In the frame, with the lens at its centre."""
    axis = (np.arange(side * fine) + 0.5) / fine - 0.5
    x, y = FRAME.all_world2pix(*WCS(header).all_pix2world(*np.meshgrid(axis, axis), 0), 0)
    return x + 1j * y


def areas_of(points):
    up, across = np.gradient(points)
    return abs((across.conj() * up).imag)


def expose(folder, name):
    """In flux for each pixel."""
    side, pixel, roll, band, miss = EXPOSURES[name]
    header = header_of(side, pixel, roll, band)
    points = places_of(header, side, FINE) + miss + CENTRE
    red = band == "RED"
    rays = landings(points)
    sky = 5 * sersic(rays, CENTRE + 0.05, 0.1, 1) if red else source(rays)
    sky += (4 + 8 * red) * sersic(points, CENTRE, 0.6, 1.5, 0.78, 38) + roll / 50
    psf = (1 + abs(plane(7 * FINE, 1 / FINE)) ** 2 / 2.5) ** -3
    sky = signal.fftconvolve(np.pad(sky, len(psf) // 2, "edge"), psf / psf.sum(), "valid")
    clean = (sky * areas_of(points)).reshape(side, FINE, side, FINE).sum((1, 3)) / 0.14**2
    sigma = np.sqrt(0.05 + clean / 100)
    noisy = clean + sigma * np.random.default_rng(roll).normal(size=clean.shape)
    parts = [
        ("SCI", noisy, header),
        ("ERR", sigma, None),
        ("PSF", psf, fits.Header({"OVERSAMP": 5})),
    ]
    hdus = [fits.ImageHDU(data, cards, label) for label, data, cards in parts]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(folder / f"lens_{name}.fits")


def init(folder, *words):
    subprocess.run([PROGRAM, "init", *words], cwd=folder, check=True, env=os.environ)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exposures")
    for name in EXPOSURES:
        expose(folder, name)
    files = [f"lens_{name}.fits" for name in EXPOSURES]
    keys = ["--image.mask_radius=1.8", "--frame.centre_sky=150 30", "--missing_mass.model=none"]
    init(folder, *files, *keys)
    return folder / "lens_a1.ini"


@pytest.fixture(scope="module")
def fit(config):
    return config.parent / "fit", run("fit", config.parent / "fit", {}, config=config, ranks=2)


def test_init_names_the_images_and_frees_their_pointings(config):
    written = configparser.ConfigParser(inline_comment_prefixes="#")
    written.read(config)
    assert [written[f"image.{name}"]["band"] for name in EXPOSURES] == ["blue", "blue", "red"]
    assert ["offset_x" in written[f"image.{name}"] for name in EXPOSURES] == [False, True, True]
    assert written["psf.b1"]["file"] == "lens_b1.fits[PSF]"


def test_the_lens_and_the_pointings_are_found(fit):
    summary = fit[1]
    moved = summary["lens"]["main"] | {
        "x": summary["lens"]["main"]["x"] + LENS["x"],
        "y": summary["lens"]["main"]["y"] + LENS["y"],
    }
    assert_finds_the_lens(summary | {"lens": {"main": moved}})
    for name in ("a2", "b1"):
        for key, true in {
            "offset_x": EXPOSURES[name][4].real,
            "offset_y": EXPOSURES[name][4].imag,
        }.items():
            error = summary["errors"]["image"][name][key]
            assert summary["image"][name][key] == pytest.approx(true, abs=3.5 * error)
            assert error < 0.006
    assert summary["reduced_chi2"] == pytest.approx(1, abs=0.1)
    assert summary["verdict"] == "good"


def test_each_band_has_its_source_and_each_image_its_model(config, fit):
    directory, summary = fit
    points = CENTRE + plane(600, 0.005)
    fluxes = {"source": source(points), "source.red": 5 * sersic(points, CENTRE + 0.05, 0.1, 1)}
    for name, true in fluxes.items():
        assert summary["sources"][name]["flux"] == pytest.approx(true.sum() * 0.005**2, rel=0.15)
    for name in EXPOSURES:
        data, sigma = (fits.getdata(config.parent / f"lens_{name}.fits", k) for k in ("SCI", "ERR"))
        residual = read(directory, f"residual_{name}")
        left = (data - read(directory, f"model_{name}")) / sigma
        np.testing.assert_allclose(residual[residual != 0], left[residual != 0], atol=0.1)
        assert (residual**2).sum() == pytest.approx(summary["images"][name]["chi2"], rel=1e-5)


def test_python_and_the_plots_follow(fit):
    result = lenstile.Result(fit[0])
    assert result.images["a2"].data.shape == (36, 36)
    assert result.errors["image.b1.offset_x"] > 0
    assert result.parameters["image.a1.offset_x"] == 0
    assert len(plot.plot_bands(result).axes[0].images[0].get_array().shape) == 3
    assert all(path.stat().st_size > 10000 for path in plot.save_plots(result))


def test_the_spread_over_ranks_changes_no_bit(config, fit, tmp_path):
    stop_in("basins", tmp_path, {}, config=config, ranks=2)
    again = run("fit", tmp_path, {}, "--resume", config=config)
    assert (again["lens"], again["image"]) == (fit[1]["lens"], fit[1]["image"])


@needs_avx2
def test_mixed_processors_share_an_adaptive_source(fit, tmp_path):
    best = configparser.ConfigParser()
    best.read(fit[0] / "best.ini")
    settings = {f"{name}.{key}": value for name in best for key, value in best[name].items()}
    settings = {key: value for key, value in settings.items() if ".b1." not in key}
    alike = run("invert", tmp_path / "alike", settings, ranks=2)
    assert alike["reduced_chi2"] == pytest.approx(1, abs=0.1)
    mixed = on_mixed_processors("invert", tmp_path, settings)
    assert mixed["chi2"] == pytest.approx(alike["chi2"], rel=1e-4)


def test_the_objective_of_an_adaptive_source_is_least_at_the_fit(config, fit):
    result = lenstile.Result(fit[0])
    objective = lenstile.Objective(config, reference=result)
    best = np.array([result.parameters[name] for name in objective.names])
    covariance = np.array(result.summary["covariance"]["matrix"])
    step = 3 * covariance[0] / np.sqrt(covariance[0, 0])
    rises = np.array([objective(best + step), objective(best - step)]) - objective(best)
    assert rises.min() > 0
    to_least = covariance @ objective.gradient(best) / 2
    assert np.all(abs(to_least) < 2 * np.sqrt(np.diag(covariance)))
    assert rises.mean() == pytest.approx(9, rel=0.4)


def test_an_exposure_of_another_brightness_is_doubted(config, tmp_path):
    settings = {"image.a2.flux_scale": 1.2, "source.kind": "sersic", "source.clumps": 2}
    summary = run("fit", tmp_path, settings, config=config, ranks=2)
    assert "exposures_agree" in {
        check["name"] for check in summary["checks"] if not check["passed"]
    }


def test_simulate_starts_its_rays_by_each_wcs(config, tmp_path):
    settings = {
        "frame.centre_sky": "150 30",
        "psf.model": "none",
        "image.supersample": FINE,
        "lens.main.model": "sis",
        "lens.main.theta_e": 1,
        "source.model": "sersic",
        "source.r_eff": 0.3,
        "source.n": 0.5,
        "source.size": 601,
        "source.pixel_scale": 0.005,
    } | {f"image.{name}.file": config.parent / f"lens_{name}.fits[SCI]" for name in ("a1", "a2")}
    run("simulate", tmp_path, settings | {"image.a2.offset_x": 0.2})
    side, pixel, roll, band, _ = EXPOSURES["a2"]
    points = places_of(header_of(side, pixel, roll, band), side, FINE) + 0.2
    sky = np.exp(np.log(2) * (1 - abs((points - points / abs(points)) / 0.3) ** 2))
    flux = (sky * areas_of(points)).reshape(side, FINE, side, FINE).sum((1, 3)) / 0.14**2
    np.testing.assert_allclose(read(tmp_path, "noiseless_a2"), flux, atol=0.02)


def altered(config, folder, change):
    with fits.open(config.parent / "lens_a2.fits") as hdus:
        change(hdus["SCI"].header)
        return {
            "image.a2.file": save(folder / "altered.fits", hdus["SCI"].data, hdus["SCI"].header)
        }


@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        (lambda h: h.update(CRVAL2=30.01), ["image.a2.file", "does not overlap the lens"]),
        (lambda h: h.update(CRVAL2=35.0), ["image.a2.file", "does not overlap the lens"]),
        (lambda h: h.update(BUNIT="MJy/sr"), ["'MJy/sr'", "electron/s", "image.a2.flux_scale"]),
        (lambda h: h.update(CTYPE1="X", CTYPE2="Y"), ["image.a2.file", "no WCS"]),
    ],
)
def test_images_that_do_not_belong_together_are_named(config, tmp_path, change, phrases):
    done = attempt("check", altered(config, tmp_path, change), config=config, ranks=2)
    assert_refused(done, *phrases)


@pytest.mark.parametrize(
    ("settings", "phrases"),
    [
        ({"psf.a3.model": "none"}, ["psf.a3.model", "no [image.a3]"]),
        ({"image.a2.noise": ""}, ["image.a2.noise", "needed"]),
        ({"image.a2.nois": 1}, ["did you mean image.a2.noise"]),
        ({"image.a/b.file": "x.fits"}, ["image.a/b.file", "name"]),
        ({"source.kind": "grid"}, ["source.kind", "several images"]),
    ],
)
def test_sections_are_refused_by_their_own_names(config, settings, phrases):
    assert_refused(attempt("check", settings, config=config), *phrases)


def test_spellings_of_a_unit_are_one_and_counts_follow_the_exposure_time(config, tmp_path):
    spelled = altered(config, tmp_path, lambda header: header.update(BUNIT="ELECTRONS / S"))
    assert attempt("check", spelled, config=config).returncode == 0
    settings = {}
    for name, seconds in {"a1": 100, "a2": 400}.items():
        data, header = fits.getdata(config.parent / f"lens_{name}.fits", "SCI", header=True)
        header.update(BUNIT="ELECTRONS", EXPTIME=seconds)
        settings[f"image.{name}.file"] = save(tmp_path / f"{name}.fits", data, header)
    assert "multiplied by 0.25" in attempt("check", settings, config=config).stdout


def test_init_takes_the_bands_of_one_file(tmp_path):
    galaxy = 100 * sersic(plane(40, 0.1), 0, 0.5, 1) + np.random.default_rng(0).normal(
        size=(40, 40)
    )
    hdus = [fits.PrimaryHDU()]
    for band, width in {"G": 3, "VIS": 1, "H": 2}.items():
        hdus.append(fits.ImageHDU(galaxy, sky_header((40, 40), 0.1), f"{band}_FLUX"))
        hdus.append(fits.ImageHDU(np.ones((40, 40)), name=f"{band}_RMS"))
        hdus.append(fits.ImageHDU(np.exp(-(abs(plane(11, 1 / width)) ** 2)), name=f"{band}_PSF"))
    fits.HDUList(hdus).writeto(tmp_path / "cube.fits")
    for asked, bands in {"all": ["vis", "g", "h"], "h,vis": ["h", "vis"]}.items():
        init(tmp_path, "cube.fits", f"--image.band={asked}", "--overwrite")
        said = attempt("check", {}, config=tmp_path / "cube.ini").stdout.splitlines()
        assert [line.split()[0] for line in said if "in band" in line] == [
            f"image.{b}" for b in bands
        ]


def test_many_exposures_are_searched_on_their_stack(tmp_path, monkeypatch):
    misses = 0.03 * np.exp(1j * np.arange(6)) * (np.arange(6) > 0)
    for k, miss in enumerate(misses):
        monkeypatch.setitem(EXPOSURES, f"s{k}", (30, 0.14, 20 + 55 * k, "BLUE", miss))
        expose(tmp_path, f"s{k}")
    keys = ["--image.mask_radius=1.8", "--frame.centre_sky=150 30", "--missing_mass.model=none"]
    init(tmp_path, *(f"lens_s{k}.fits" for k in range(6)), *keys)
    summary = run("fit", tmp_path / "fit", {}, config=tmp_path / "lens_s0.ini")
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(LENS["theta_e"], abs=0.01)
    offsets = [summary["image"][f"s{k}"] for k in range(1, 6)]
    found = [one["offset_x"] + 1j * one["offset_y"] for one in offsets]
    np.testing.assert_allclose(found, misses[1:], atol=0.012)

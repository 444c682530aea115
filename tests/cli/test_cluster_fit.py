"""Fits to the small cluster that scripts/make_small_cluster.py makes without lenstile."""

import json
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from checkpoints import stored_steps
from nodes import needs_avx2, on_mixed_processors
from scipy import ndimage
from support import ROOT, SHARED, assert_refused, attempt, needs_shared, read, run, save, stop_in

import lenstile
from lenstile import plot

CONFIG = ROOT / "inputs/small_cluster.ini"
NO_PIXELS = dict.fromkeys(
    ["image.file", "image.noise", "psf.file", "source.a.system", "source.b.system"]
    + ["light.sky.model", "light.members.model", "light.members.file"],
    "",
)


def make(folder, *options):
    script = ROOT / "scripts/make_small_cluster.py"
    subprocess.run([sys.executable, script, folder, *options], check=True, env=os.environ)
    return {
        "image.file": folder / "image.fits",
        "psf.file": folder / "psf.fits",
        "positions.file": folder / "images.txt",
        "lens.members.file": folder / "members.txt",
        "light.members.file": folder / "members.txt",
    }


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return make(tmp_path_factory.mktemp("cluster"), "--seed=2")


@pytest.fixture(scope="module")
def arcs(files, tmp_path_factory):
    directory = tmp_path_factory.mktemp("arcs")
    run("fit", directory, files, config=CONFIG, ranks=2)
    return lenstile.Result(directory)


@pytest.fixture(scope="module")
def positions(files, tmp_path_factory):
    directory = tmp_path_factory.mktemp("positions")
    run("fit", directory, files | NO_PIXELS, config=CONFIG)
    return lenstile.Result(directory)


def pulls(result, files):
    truth = json.loads(files["image.file"].with_name("truth.json").read_text())["lens"]
    return np.array(
        [
            (result.parameters[name] - truth[name.split(".")[1]][name.split(".")[2]]) / error
            for name, error in result.errors.items()
        ]
    )


def strongest_leftover(result):
    """In σ, of the residual's sums over the size of a knot."""
    smoothed = ndimage.gaussian_filter(result.residual, 1.5)
    return abs(smoothed).max() * np.sqrt(4 * np.pi) * 1.5


def test_the_positions_alone_find_the_lens(positions, files):
    assert np.sqrt(np.mean(pulls(positions, files) ** 2)) < 2
    found = positions.summary["positions"]
    assert found["missing"] == 0
    misses = [image["miss"] for system in found["systems"] for image in system["images"]]
    assert found["chi2"] == pytest.approx(np.sum(np.square(misses)) / 0.05**2)
    assert found["chi2"] < min(45, found["mean_source_chi2"])


def test_the_arcs_narrow_it(arcs, positions, files):
    assert np.sqrt(np.mean(pulls(arcs, files) ** 2)) < 2
    assert all(arcs.errors[name] < error / 2 for name, error in positions.errors.items())
    assert arcs.summary["reduced_chi2"] == pytest.approx(1, abs=0.05)
    assert strongest_leftover(arcs) < 5
    assert arcs.summary["pixels"] < 0.2 * arcs.data.size
    assert arcs.summary["warnings"] == []


def test_the_evidence_compares_lenses_whatever_pixels_they_fit(arcs, files, tmp_path):
    def fit(name, change):
        return run("fit", tmp_path / name, files | change, config=CONFIG)

    true = arcs.summary["model_evidence"]
    assert fit("seed", {"search.seed": 7})["model_evidence"] == pytest.approx(true, abs=2)
    loose = fit("loose", {"lens.halo.x": "uniform(-12, 12)"})
    assert loose["model_evidence"] == pytest.approx(true - np.log(4), abs=0.1)
    # Members with no haloes.
    wrong = fit("wrong", {"lens.members.cut": 1.5})
    assert wrong["model_evidence"] < true - 20
    # Outlines far wider than the sources add pixels of sky, which each cost 1.4 if they count.
    wide = fit("wide", {"source.a.size": 30, "source.a.pixel_scale": 0.1})
    assert wide["pixels"] > arcs.summary["pixels"] + 2000
    assert wide["model_evidence"] == pytest.approx(true, abs=15)


def test_a_ring_that_is_mostly_far_from_its_listed_images_has_no_evidence(tmp_path):
    seen = {"image.size": 300, "image.pixel_scale": 0.02, "image.noise": 0.5, "lens.a.model": "sis"}
    seen |= {"psf.model": "gaussian", "psf.size": 9, "psf.fwhm": 3}
    ring = {"source.model": "sersic", "source.r_eff": 0.06, "source.x": 0.01, "source.y": 0}
    ring |= {"source.size": 60, "source.pixel_scale": 0.01, "lens.a.theta_e": 2.5}
    run("simulate", tmp_path, seen | ring)
    search = {"image.file": tmp_path / "image.fits", "lens.a.theta_e": "uniform(1, 3)"}
    search |= {"positions.a": "2.51 0, -2.49 0", "positions.sigma": 0.01, "source.system": "a"}
    summary = run("fit", tmp_path / "fit", seen | search)
    assert (summary["model_evidence"], summary["model_evidence_error"]) == (None, None)


def test_a_source_lies_on_the_sky_where_it_was_put(arcs):
    source, header = fits.getdata(arcs.directory / "source_a.fits", header=True)
    row, column = np.unravel_index(source.argmax(), source.shape)
    ra, dec = WCS(header).wcs_pix2world(column, row, 0)
    west, north = (40 - ra) * np.cos(np.radians(25)) * 3600, (dec + 25) * 3600
    assert (west, north) == pytest.approx((0.9, 0.1), abs=0.08)
    assert arcs.summary["sky"]["lens"]["halo"]["position_angle"] == pytest.approx(155, abs=0.5)


def test_best_ini_and_best_par_give_the_fit_again(arcs, files, tmp_path):
    again = run("invert", tmp_path / "ini", {}, config=arcs.directory / "best.ini")
    assert again["reduced_chi2"] == pytest.approx(arcs.summary["reduced_chi2"], abs=0.01)
    settings = {"lens.c.model": "lenstool", "lens.c.file": arcs.directory / "best.par"}
    settings |= {"positions.file": files["positions.file"], "positions.sigma": 0.05}
    for summary in (again, run("invert", tmp_path / "par", settings)):
        expected = arcs.summary["positions"]["chi2"]
        assert summary["positions"]["chi2"] == pytest.approx(expected, abs=0.05)


def test_a_stopped_fit_ends_in_the_same_bits_on_other_ranks(files, tmp_path):
    """The resumed fit keeps its groups of one rank."""
    whole = run("fit", tmp_path / "whole", files, config=CONFIG)
    stop_in("arcs", tmp_path / "stopped", files, config=CONFIG)
    summary = run("fit", tmp_path / "stopped", files, "--resume", config=CONFIG, ranks=2)
    assert summary["lens"] == whole["lens"]
    np.testing.assert_array_equal(
        *(read(tmp_path / name, "residual") for name in ("stopped", "whole"))
    )


def test_a_stop_does_not_wait_for_the_sources_to_adapt(arcs, files, tmp_path):
    """The checkpoint is cut back to the positions, so that adapting is the next step."""
    shutil.copy(arcs.directory / "checkpoint.h5", tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        checkpoint.attrs.modify("stages", 2)
    (tmp_path / "stop").touch()
    settings, stop = files | {"output.directory": tmp_path}, f"--stop-file={tmp_path / 'stop'}"
    assert attempt("fit", settings, "--resume", stop, config=CONFIG, ranks=2).returncode == 75
    assert set(stored_steps(tmp_path)) == {"positions", "missing mass"}
    summary = run("fit", tmp_path, files, "--resume", config=CONFIG, ranks=2)
    assert summary["lens"] == arcs.summary["lens"]


def test_the_ranks_share_the_tiles_and_find_the_same_lens(arcs, files, tmp_path):
    done = attempt(
        "fit", files | {"output.directory": tmp_path}, "-log_view", config=CONFIG, ranks=4
    )
    assert done.returncode == 0
    assert "KSPSolve" in done.stdout
    result = lenstile.Result(tmp_path)
    work = result.summary["by_rank"]["blur_work"]
    assert 0 < max(work) < 1.3 * np.mean(work)
    for name, error in arcs.errors.items():
        assert result.parameters[name] == pytest.approx(arcs.parameters[name], abs=0.1 * error)


def test_each_source_is_positive_and_has_its_arcs_light(arcs):
    lensed = 0
    for name in ("source.a", "source.b"):
        found = arcs.summary["sources"][name]
        assert arcs[name].min() >= 0
        assert 0 < found["flux_error"] < 0.2 * found["flux"]
        lensed += found["flux"] * found["magnification"]
    area = arcs.summary["pixel_scale"] ** 2
    assert lensed == pytest.approx((arcs.model - arcs["light"]).sum() * area, rel=0.03)


@needs_avx2
def test_mixed_processors_fit_the_arcs_alike(arcs, files, tmp_path):
    mixed = on_mixed_processors("fit", tmp_path, files, CONFIG)
    assert mixed["chi2"] == pytest.approx(arcs.summary["chi2"], rel=1e-4)


def test_the_plots_zoom_on_each_image(arcs, positions):
    drawn = [path.stem for path in plot.save_plots(arcs)]
    assert drawn == ["plot", "arcs", "predictions", "corner"]
    titles = [axes.get_title() for axes in plot.plot_arcs(arcs).axes[::4]]
    named = [name for title in titles for name in title.split(":")[0].split(", ")]
    assert named == [f"{system}.{image}" for system in (1, 2) for image in (1, 2, 3, 4)]
    assert [path.stem for path in plot.save_plots(positions)] == ["plot", "predictions", "corner"]


def test_corrections_or_missing_mass_rebuild_arcs_that_no_smooth_lens_fits(tmp_path):
    rough = make(tmp_path / "made", "--scatter=0.2")
    run("fit", tmp_path / "default", rough, config=CONFIG, ranks=2)
    physical = lenstile.Result(tmp_path / "default")
    assert strongest_leftover(physical) < 5
    assert np.sqrt(np.mean(pulls(physical, rough) ** 2)) < 2
    assert physical.summary["verdict"] == "good"
    rough["missing_mass.model"] = "none"
    run("fit", tmp_path / "plain", rough, config=CONFIG, ranks=2)
    corrected = rough | {f"source.{name}.corrections": "affine" for name in "ab"}
    run("fit", tmp_path / "corrected", corrected, config=CONFIG, ranks=2)
    assert strongest_leftover(lenstile.Result(tmp_path / "plain")) > 6
    result = lenstile.Result(tmp_path / "corrected")
    assert strongest_leftover(result) < 5
    for name in ("source.a", "source.b"):
        assert ndimage.label(result[name] > 0.15 * result[name].max())[1] == 1


def test_positions_steer_a_binned_search_of_a_free_source(tmp_path):
    """Its 57,600 pixels are binned four by four at first."""
    ring = {
        "image.size": 240,
        "image.pixel_scale": 0.025,
        "image.noise": 0.5,
        "psf.model": "gaussian",
        "psf.size": 9,
        "psf.fwhm": 3,
        "source.model": "sersic",
        "source.r_eff": 0.1,
        "source.x": 0.3,
        "source.y": 0,
        "source.size": 60,
        "source.pixel_scale": 0.02,
        "lens.a.model": "sis",
        "lens.a.theta_e": 1.5,
    }
    run("simulate", tmp_path, ring)
    search = ring | {"image.file": tmp_path / "image.fits", "lens.a.theta_e": "uniform(0.1, 2.5)"}
    search |= {"source.size": 20, "source.pixel_scale": 0.06, "search.particles": 8}
    search |= {"positions.a": "1.8 0, -1.2 0", "positions.sigma": 0.05, "search.generations": 10}
    summary = run("fit", tmp_path / "fit", search)
    assert summary["lens"]["a"]["theta_e"] == pytest.approx(1.5, abs=0.003)
    assert summary["positions"]["chi2"] < 0.1


def test_check_and_the_objective_know_a_cluster(files, positions):
    adaptive = files | {"source.a.kind": "adaptive"}
    assert "then the arcs of 2" in attempt("check", adaptive, config=CONFIG).stdout
    sersic = attempt("check", files | {"source.a.kind": "sersic"}, config=CONFIG)
    assert_refused(sersic, "source.a.kind", "adaptive or auto")
    assert "system 5: 3 images" in attempt("check", files | NO_PIXELS, config=CONFIG).stdout
    settings = {key: str(value) for key, value in (files | NO_PIXELS).items()}
    objective = lenstile.Objective(CONFIG, **settings)
    best = [positions.parameters[name] for name in objective.names]
    assert objective(best) == pytest.approx(positions.summary["positions"]["chi2"], abs=1e-3)


def test_positions_that_no_lens_meets_are_refused(files, tmp_path):
    weak = {"lens.halo.v_disp": "uniform(50, 100)", "output.directory": tmp_path}
    done = attempt("fit", files | weak, config=CONFIG, ranks=2)
    assert_refused(done, "images.txt", "no lens in the priors")


def test_a_source_with_no_pixels_is_refused(files, tmp_path):
    corner = np.zeros((300, 300))
    corner[:5, :5] = 1
    masked = {"image.mask": save(tmp_path / "mask.fits", corner), "output.directory": tmp_path}
    done = attempt("fit", files | masked, config=CONFIG, ranks=2)
    assert_refused(done, "source.a.system", "none of its images")


@needs_shared
def test_smacs0723_refits_from_its_priors(tmp_path):
    job = {"lens.c.model": "lenstool", "lens.c.file": SHARED / "data/smacs0723/input.par"}
    summary = run("fit", tmp_path, job | {"lens.c.constraints": "yes"}, ranks=2)
    assert summary["positions"]["chi2"] < 18
    assert summary["positions"]["missing"] == 0
    again = run("invert", tmp_path / "again", {}, config=tmp_path / "best.ini")
    assert again["positions"]["chi2"] == pytest.approx(summary["positions"]["chi2"], abs=1e-3)


@needs_shared
def test_a_real_arc_keeps_its_light(tmp_path):
    """Against aperture photometry, with the sky from a ring round each arc."""
    folder = SHARED / "data/s1063_jwst"
    run("fit", tmp_path, {"source.s5.corrections": "affine"}, config=folder / "f200w.ini")
    for number, name in enumerate("abc", 1):
        data = fits.getdata(folder / f"f200w_{number}.fits", "SCI")
        sigma = np.median(fits.getdata(folder / f"f200w_{number}.fits", "ERR"))
        blobs = ndimage.label(ndimage.gaussian_filter(data - np.median(data), 2) > sigma)[0]
        arc = blobs == np.bincount(blobs[40:80, 40:80].ravel())[1:].argmax() + 1
        distance = ndimage.distance_transform_edt(~arc)
        sky = np.median(data[(distance > 12) & (distance < 22)])
        lensed = read(tmp_path, f"model_{name}") - read(tmp_path, f"light_{name}")
        assert 0.85 < lensed[distance < 4].sum() / (data - sky)[distance < 4].sum() < 1.2


@needs_shared
def test_a_source_in_a_crowded_field_takes_in_no_neighbours(tmp_path):
    """Its arcs are barely wider than the PSF, so the source is under a pixel in radius."""
    summary = run("fit", tmp_path, {}, config=SHARED / "data/macs0138_irac/fit.ini")
    assert 0.2 < summary["sources"]["source.host"]["half_light_radius"] < 1
    assert read(tmp_path, "source_host").min() >= 0


def test_stamps_stand_in_for_the_mosaic(files, arcs, tmp_path):
    """Two strips, of which one is transposed and mispointed. Each has the PSFs of its own tiles."""
    image, header = fits.getdata(files["image.file"], header=True)
    tiles = fits.getdata(files["psf.file"])
    each = len(image) // len(tiles)
    settings = files | {"image.file": "", "psf.file": "", "image.s1.offset_x": "normal(0, 0.1)"}
    for k, rows in enumerate(np.array_split(np.arange(len(tiles)), 2)):
        strip, psfs = image[rows[0] * each : (rows[-1] + 1) * each], tiles[rows]
        own = header.copy()
        own["CRPIX2"] -= rows[0] * each
        if k == 1:
            strip, psfs = strip.T, psfs.transpose(1, 0, 3, 2)
            for one, other in (("CRPIX1", "CRPIX2"), ("PC1_1", "PC1_2"), ("PC2_1", "PC2_2")):
                own[one], own[other] = own[other], own[one]
            own["CRVAL1"] += 0.03 / 3600 / np.cos(np.radians(own["CRVAL2"]))
        settings[f"image.s{k}.file"] = save(tmp_path / f"strip{k}.fits", strip, own)
        settings[f"psf.s{k}.file"] = save(tmp_path / f"psf{k}.fits", psfs)
    summary = run("fit", tmp_path / "out", settings, config=CONFIG, ranks=2)
    result = lenstile.Result(tmp_path / "out")
    for name, error in arcs.errors.items():
        assert result.parameters[name] == pytest.approx(
            arcs.parameters[name], abs=3 * max(error, result.errors[name])
        )
    assert summary["image"]["s1"]["offset_x"] == pytest.approx(0.03, abs=0.01)
    assert summary["reduced_chi2"] == pytest.approx(1, abs=0.05)
    assert tmp_path / "out/arcs.png" in plot.save_plots(result)

    own["CRVAL2"] += 0.05
    save(tmp_path / "strip1.fits", strip, own)
    assert_refused(attempt("check", settings, config=CONFIG), "image.s1.file", "does not overlap")

"""Galaxy lenses that NumPy made on a finer grid, fitted with no source grid, and their verdicts."""

import json
import math
import os
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal
from support import PROGRAM, assert_refused, attempt, read, run, save, stop_in

import lenstile

SIDE, PIXEL, FINE = 56, 0.09, 5
CENTRE = 0.55 - 0.3j
LENS = {"theta_e": 0.95, "q": 0.72, "angle": 35, "x": CENTRE.real, "y": CENTRE.imag}
SHEAR = 0.04
NEIGHBOUR = CENTRE - 1.5 + 0.9j


def plane(side, spacing):
    axis = (np.arange(side) - (side - 1) / 2) * spacing
    return axis + 1j * axis[:, None]


def sersic(points, centre, radius, index, q=1.0, angle=0.0):
    z = (points - centre) * np.exp(-1j * np.radians(angle))
    r = np.hypot(z.real * q**0.5, z.imag / q**0.5) / radius
    return np.exp(-(2 * index - 1 / 3) * (r ** (1 / index) - 1))


def landings(points):
    turn, q = np.exp(1j * np.radians(LENS["angle"])), LENS["q"]
    z, e = (points - CENTRE) / turn, np.sqrt(1 - q * q)
    w = e * z / np.hypot(q * z.real, z.imag)
    bend = (np.arctan(w.real) + 1j * np.arctanh(w.imag)) * LENS["theta_e"] * np.sqrt(q) / e
    return points - turn * bend


def source(points):
    disc = 3 * sersic(points, CENTRE + 0.1j, 0.14, 1, 0.7, 100)
    return disc + 8 * sersic(points, CENTRE + 0.09 + 0.04j, 0.04, 0.5)


def observe(folder, lensed=True, trace=landings, shine=source, side=SIDE, spread=((1,),)):
    """Off the centre, on a sky, and beside a neighbour that outshines the arcs.

    Each pixel's noise is shared with its neighbours by the kernel `spread`.
    """
    points = plane(side * FINE, PIXEL / FINE)
    sky = (
        5 + 6 * sersic(points, CENTRE, 0.6, 2.5, 0.78, 38) + 25 * sersic(points, NEIGHBOUR, 0.1, 1)
    )
    psf = (1 + abs(plane(11 * FINE, 1 / FINE)) ** 2 / 4) ** -3
    sky = np.pad(sky + lensed * shine(trace(points)), len(psf) // 2, "edge")
    clean = signal.fftconvolve(sky, psf / psf.sum(), "valid")
    clean = clean.reshape(side, FINE, side, FINE).mean((1, 3))
    sigma = np.sqrt(0.2 + clean / 100)
    noise = np.random.default_rng(1).normal(size=clean.shape)
    noise = signal.convolve2d(noise, spread / np.linalg.norm(spread), "same", "wrap")
    save(folder / "lens.fits", clean + sigma * noise)
    save(folder / "noise.fits", 1.5 * sigma)
    save(folder / "psf.fits", psf)
    keys = [f"--image.pixel_scale={PIXEL}", f"--psf.oversample={FINE}", "--image.mask_radius=2.1"]
    subprocess.run([PROGRAM, "init", "lens.fits", *keys], cwd=folder, check=True, env=os.environ)
    return folder / "lens.ini"


def failed_checks(summary):
    return {check["name"] for check in summary["checks"] if not check["passed"]}


def assert_finds_the_lens(summary):
    for name, value in LENS.items():
        error = summary["errors"]["main"][name]
        assert summary["lens"]["main"][name] == pytest.approx(value, abs=3.5 * error), name
    assert summary["errors"]["main"]["theta_e"] < 0.01


@pytest.fixture(scope="module")
def galaxy(tmp_path_factory):
    """The config, the directory of a fit, what it printed, and its summary."""
    folder = tmp_path_factory.mktemp("galaxy")
    config = observe(folder)
    done = attempt("fit", {"output.directory": folder / "fit"}, config=config)
    assert done.returncode == 0, done.stderr
    summary = json.loads((folder / "fit/summary.json").read_text())
    return config, folder / "fit", done.stdout, summary


def test_the_lens_is_found_and_called_good(galaxy):
    _, _, printed, summary = galaxy
    assert_finds_the_lens(summary)
    assert printed.splitlines()[-1].startswith("verdict: good")
    assert summary["warnings"] == []
    assert "noise map is too high" in summary["notes"][-1]
    assert "a neighbour at (-0.9" in summary["notes"][-2]


def test_a_knot_shows_in_an_inner_image_that_is_narrower_than_the_rays_lie_apart(tmp_path):
    """The lens squeezes that image five times, to a twentieth of a pixel."""
    fine, radius, place = 45, 0.9, 0.75 + 0.015j
    points = plane(44 * fine, PIXEL / fine)
    sky = 3000 * sersic(points - radius * points / abs(points), place, 0.03, 0.5)
    psf = (1 + abs(plane(7 * fine, 1 / fine)) ** 2 / 4) ** -3

    def binned(image, by):
        return image.reshape(len(image) // by, by, -1, by).mean((1, 3))

    clean = binned(signal.fftconvolve(sky, psf / psf.sum(), "same"), fine)
    settings = {"image.file": save(tmp_path / "lens.fits", clean), "image.pixel_scale": PIXEL}
    settings |= {"image.noise": save(tmp_path / "noise.fits", np.sqrt(4 + clean))}
    settings |= {"psf.file": save(tmp_path / "psf.fits", binned(psf, 9)), "psf.oversample": 5}
    settings |= {"lens.main.model": "sis", "lens.main.theta_e": radius, "source.kind": "adaptive"}
    run("invert", tmp_path / "out", settings | {"image.neighbours": "none"})
    inner = abs(plane(44, PIXEL) + 0.15) < 0.4
    assert read(tmp_path / "out", "model")[inner].sum() == pytest.approx(
        clean[inner].sum(), rel=0.01
    )


def test_the_source_is_positive_and_measured(galaxy):
    _, directory, _, summary = galaxy
    points = CENTRE + plane(800, 0.004)
    true = source(points)
    flux = true.sum() * 0.004**2
    lensed = source(landings(plane(SIDE * FINE, PIXEL / FINE))).sum() * (PIXEL / FINE) ** 2
    radii = abs(points - (points * true).sum() / true.sum()).ravel()
    enclosed = np.cumsum(true.ravel()[np.argsort(radii)])
    radius = np.sort(radii)[np.searchsorted(enclosed, true.sum() / 2)]
    found = summary["sources"]["source"] | summary
    for name, value in {
        "flux": flux,
        "half_light_radius": radius,
        "magnification": lensed / flux,
    }.items():
        assert found[name] == pytest.approx(value, abs=3.5 * found[f"{name}_error"]), name
        assert found[f"{name}_error"] < 0.2 * value
    picture = read(directory, "source")
    assert picture.min() >= 0
    assert picture.sum() * summary["sources"]["source"]["pixel_scale"] ** 2 == pytest.approx(
        found["flux"], rel=0.01
    )


def test_the_model_is_the_one_fitted_and_the_neighbour_is_left_out(galaxy):
    config, directory, _, summary = galaxy
    residual = read(directory, "residual")
    left = (read(config.parent, "lens") - read(directory, "model")) / read(config.parent, "noise")
    np.testing.assert_allclose(residual[residual != 0], left[residual != 0], atol=1e-3)
    assert (residual**2).sum() == pytest.approx(summary["chi2"], rel=1e-5)
    assert not residual[abs(plane(SIDE, PIXEL) - NEIGHBOUR) < 0.15].any()


@pytest.mark.parametrize("kind", ["adaptive", "sersic"])
def test_the_objectives_gradient_is_that_of_its_values(galaxy, kind):
    result = lenstile.Result(galaxy[1])
    objective = lenstile.Objective(galaxy[0], reference=result, source={"kind": kind})
    sigma = np.array([result.errors[name] for name in objective.names])
    point = np.array([result.parameters[name] for name in objective.names]) + 0.5 * sigma
    value, gradient = objective.value_and_gradient(point)
    rises = [objective(point + step) - objective(point - step) for step in np.diag(0.1 * sigma)]
    np.testing.assert_allclose(0.2 * sigma * gradient, rises, atol=0.02 * max(np.abs(rises)))
    assert pickle.loads(pickle.dumps(objective))(point) == pytest.approx(value, abs=1e-6)


def test_a_grids_gradient_integrates_to_the_rise_in_its_value(galaxy):
    """Its value bends wherever a ray enters a cell, so one gradient does not hold for long."""
    result = lenstile.Result(galaxy[1])
    objective = lenstile.Objective(galaxy[0], reference=result, source={"kind": "grid"})
    sigma = np.array([result.errors[name] for name in objective.names])
    point = np.array([result.parameters[name] for name in objective.names]) + 0.5 * sigma
    steps = np.diag(0.2 * sigma)
    rises = [objective(point + step) - objective(point - step) for step in steps]
    integrals = [
        np.mean([2 * step @ objective.gradient(point + k / 8 * step) for k in range(-7, 8, 2)])
        for step in steps
    ]
    np.testing.assert_allclose(integrals, rises, atol=0.02 * max(np.abs(rises)))


def test_the_fit_has_the_errors_of_the_chains(galaxy, tmp_path):
    config, directory, _, summary = galaxy
    shutil.copytree(directory, tmp_path / "fit")
    sampled = run(
        "sample", tmp_path / "fit", {"sample.samples": 200}, "--resume", config=config, ranks=2
    )
    for section, errors in summary["errors"].items():
        assert sampled["errors"][section] == pytest.approx(errors, rel=0.25)


def test_a_sheet_of_mass_changes_no_evidence(galaxy, tmp_path):
    """It only shrinks the source. The other lenses and their priors shrink with it."""
    left = 0.6
    keys = {"lens.sheet.model": "convergence", "lens.sheet.kappa": 1 - left}
    keys |= {"lens.main.theta_e": f"uniform({0.21 * left}, {2.1 * left})"}
    keys |= {f"lens.shear.gamma{k}": f"normal(0, {SHEAR * left})" for k in (1, 2)}
    summary, plain = run("fit", tmp_path, keys, config=galaxy[0]), galaxy[3]
    assert summary["model_evidence"] == pytest.approx(plain["model_evidence"], abs=3)
    assert summary["magnification"] == pytest.approx(plain["magnification"] / left**2, rel=0.1)


def test_the_evidence_prefers_the_true_model_to_a_round_one(galaxy, tmp_path):
    keys = {"lens.main.q": 1, "lens.main.angle": 0, "lens.shear.gamma1": 0, "lens.shear.gamma2": 0}
    other = run("fit", tmp_path, keys, config=galaxy[0])
    assert galaxy[3]["model_evidence"] > other["model_evidence"] + 20
    assert galaxy[3]["model_evidence_error"] < 1


def test_a_stopped_fit_ends_in_the_same_bits_on_other_ranks(galaxy, tmp_path):
    config, _, _, summary = galaxy
    stop_in("clumps", tmp_path, {}, config=config)
    again = run("fit", tmp_path, {}, "--resume", config=config, ranks=2)
    assert (again["lens"], again["chi2"]) == (summary["lens"], summary["chi2"])


@pytest.mark.parametrize("settings", [{}, {"image.neighbours": "auto"}])
def test_best_ini_draws_much_the_same_source(galaxy, tmp_path, settings):
    _, directory, _, summary = galaxy
    again = run("invert", tmp_path, settings, config=directory / "best.ini")
    assert again["magnification"] == pytest.approx(
        summary["magnification"], abs=2 * summary["magnification_error"]
    )
    assert again["reduced_chi2"] == pytest.approx(summary["reduced_chi2"], rel=0.03)


def test_sersic_clumps_can_be_the_final_source(galaxy, tmp_path):
    settings = {"source.kind": "sersic", "source.clumps": 2, "sample.steps": 10, "sample.burn": 5}
    assert_finds_the_lens(run("fit", tmp_path, settings, config=galaxy[0], ranks=2))
    chains = run("sample", tmp_path, settings, "--resume", config=galaxy[0], ranks=2)
    assert len(chains["sample"]["r_hat"]) == len(LENS) + 2


def test_a_prior_that_keeps_the_lens_out_is_not_good(galaxy, tmp_path):
    settings = {"lens.main.theta_e": "uniform(0.3, 0.85)", "source.kind": "sersic"}
    summary = run("fit", tmp_path, settings, config=galaxy[0], ranks=2)
    assert summary["verdict"] != "good"
    assert all(check["advice"] for check in summary["checks"])


def test_a_galaxy_that_lenses_nothing_fails(tmp_path):
    summary = run("fit", tmp_path / "fit", {}, config=observe(tmp_path, lensed=False), ranks=2)
    assert summary["verdict"] == "failed"
    assert failed_checks(summary) & {"arcs", "counter_image"}


def test_a_gridless_source_refuses_a_grid(tiny):
    assert_refused(attempt("check", tiny | {"source.kind": "adaptive"}), "source.kind", "is given")


def test_a_far_glow_in_a_wide_mask_does_not_count_as_the_source(tmp_path):
    """The glow has no second image, and no peak that would mark it as a neighbour."""

    def with_glow(points):
        return source(points) + 0.4 * sersic(points, CENTRE + 2.6 + 1.5j, 0.6, 0.5)

    config = observe(tmp_path, shine=with_glow, side=124)
    narrow, wide = (
        run("fit", tmp_path / name, {"image.mask_radius": radius}, config=config)
        for name, radius in (("narrow", 2.1), ("wide", 5))
    )
    error = math.hypot(narrow["magnification_error"], wide["magnification_error"])
    assert wide["magnification"] == pytest.approx(narrow["magnification"], abs=2 * error)
    points = plane(1200, 0.005) + CENTRE + 0.001
    truth = source(landings(points)).sum() / source(points).sum()
    assert wide["magnification"] == pytest.approx(truth, rel=0.2)

import numpy as np
import pytest
from support import NO_GRID, PRIORS, ROOT, SHARED, TINY, TRUTH, needs_shared, read, run, stop_in

import lenstile


def assert_recovers(summary, names=("theta_e", "q", "angle")):
    for name in names:
        error = summary["errors"]["main"][name]
        assert summary["lens"]["main"][name] == pytest.approx(TRUTH[name], abs=4 * error)
        assert error < 0.05 * TRUTH[name]


def test_the_fit_finds_the_lens_and_best_ini_repeats_it(fitted, tmp_path):
    directory, summary = fitted
    assert_recovers(summary)
    assert (summary["warnings"], summary["verdict"]) == ([], "good")
    assert read(directory, "source").min() >= 0
    assert lenstile.Result(directory).verdict == "good"
    assert len(lenstile.Result(directory)["evaluations/objective"]) == summary["evaluations"]
    assert run("invert", tmp_path, {}, config=directory / "best.ini")["chi2"] == pytest.approx(
        summary["chi2"], rel=1e-6
    )


@pytest.mark.parametrize(
    "settings",
    [
        NO_GRID,
        NO_GRID | {"source.kind": "grid"},
        {"search.method": "ga"},
        {"search.objective": "chi2"},
        {"search.objective": "gcv"},
        {"search.group_size": 2},
        {"search.envelope": 0},
        {"search.coarse_to_fine": "no", "search.objective": "penalised", "search.generations": 12},
        NO_GRID | {"light.g.model": "mge", "light.g.x": "lens.main.x", "light.g.y": "lens.main.y"},
    ],
)
def test_other_ways_to_search(tiny, tmp_path, settings):
    lens = run("fit", tmp_path, tiny | PRIORS | settings, ranks=2)["lens"]["main"]
    assert lens["theta_e"] == pytest.approx(1, abs=0.01)
    assert lens["q"] == pytest.approx(0.7, abs=0.03)
    assert lens["angle"] == pytest.approx(30, abs=2)


def test_wider_groups_for_the_polish_find_the_same_lens(tiny, fitted, tmp_path):
    summary = run("fit", tmp_path, tiny | PRIORS | {"search.polish_group_size": 2}, ranks=4)
    assert (summary["search"]["group_size"], summary["search"]["polish_group_size"]) == (1, 2)
    for name in ("theta_e", "q", "angle"):
        expected, error = (fitted[1][key]["main"][name] for key in ("lens", "errors"))
        assert summary["lens"]["main"][name] == pytest.approx(expected, abs=0.2 * error)


def test_a_grid_past_100000_pixels_takes_short_cuts_to_the_same_lens(tmp_path):
    field = TINY | {"image.size": 160, "image.pixel_scale": 0.025, "image.noise": 0.02}
    field |= {"source.size": 316, "source.pixel_scale": 0.025}
    run("simulate", tmp_path, field)
    field |= PRIORS | {"image.file": tmp_path / "image.fits", "search.probes": 1}
    field |= {"search.envelope": 0, "search.follow_valley": "no", "search.polish_group_size": 1}
    careful = run("fit", tmp_path / "careful", field)
    field["source.size"] = 318
    quick = run("fit", tmp_path / "quick", field)
    for name in ("theta_e", "q", "angle"):
        expected, error = (careful[key]["main"][name] for key in ("lens", "errors"))
        assert quick["lens"]["main"][name] == pytest.approx(expected, abs=error)
        assert quick["errors"]["main"][name] == pytest.approx(error, rel=0.1)
    stop_in("final", tmp_path / "resumed", field)
    resumed = run("fit", tmp_path / "resumed", field, "--resume", ranks=2)
    for key in ("lens", "errors", "model_evidence"):
        assert resumed[key] == quick[key]


def test_the_evidence_puts_an_envelope_on_a_compact_source(tiny, fitted, tmp_path):
    assert fitted[1]["search"]["envelope"] > 1
    given = run("fit", tmp_path, tiny | PRIORS | {"solver.lambda": 1})
    assert (given["search"]["envelope"], given["search"]["lambda"]) == (0, 1)


def test_an_angle_wraps_and_an_edge_is_named(tiny, tmp_path):
    summary = run(
        "fit",
        tmp_path,
        tiny
        | PRIORS
        | {"lens.main.angle": "uniform(31, 211)", "lens.main.q": "uniform(0.4, 0.68)"},
    )
    assert (summary["lens"]["main"]["angle"] - 30 + 90) % 180 == pytest.approx(90, abs=2)
    assert [
        warning.split()[0] for warning in summary["warnings"] if "edge of its prior" in warning
    ] == ["lens.main.q"]
    assert "prior_edge" in [check["name"] for check in summary["checks"] if not check["passed"]]


def test_positions_reject_lenses_before_any_inversion(tiny, tmp_path):
    round_lens = {"lens.main.q": 1, "lens.main.angle": 0}
    run("simulate", tmp_path, TINY | round_lens)
    positions = {
        "image.file": tmp_path / "image.fits",
        "positions.pair": "1.1 -0.03, -0.9 -0.03",
        "positions.tolerance": 0.05,
    }
    assert_recovers(run("fit", tmp_path, TINY | PRIORS | round_lens | positions), ["theta_e"])
    result = lenstile.Result(tmp_path)
    in_swarm = result["evaluations/stage"] == result["evaluations/stage_names"].index("swarm")
    inverted = result["evaluations/parameters"][
        in_swarm & (result["evaluations/objective"] < 1e15), 0
    ]
    assert np.abs(inverted - 1).max() <= 0.05


def test_the_chain_agrees_with_the_fits_errors(tiny, fitted, tmp_path):
    summary = run(
        "sample", tmp_path, tiny | PRIORS | {"sample.steps": 100, "sample.burn": 20}, ranks=2
    )
    assert max(summary["sample"]["r_hat"]) < 1.1
    assert min(summary["sample"]["effective_sample_size"]) > 100
    for name in ("theta_e", "q", "angle"):
        assert summary["errors"]["main"][name] == pytest.approx(
            fitted[1]["errors"]["main"][name], rel=0.3
        )
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "chain.txt")[:, 2:], lenstile.Result(tmp_path)["chain/samples"]
    )
    each = [(tmp_path / f"chains_{number}.txt").read_text() for number in range(1, 9)]
    assert "".join(each) == (tmp_path / "chain.txt").read_text()
    fewer = tiny | PRIORS | {"sample.steps": 8, "sample.burn": 0, "sample.chains": 2}
    run("sample", tmp_path, fewer, "--resume", "--overwrite")
    assert len(list(tmp_path.glob("chains_*.txt"))) == 2


@pytest.mark.parametrize("prior", ["uniform(0, 90)", "uniform(0, 360)"])
def test_a_multipoles_angle_repeats_m_times(tmp_path, prior):
    wave = {"lens.w.model": "multipole", "lens.w.a_m": 0.1, "lens.w.angle": 90}
    run("simulate", tmp_path, TINY | wave)
    free = {"image.file": tmp_path / "image.fits", "lens.w.angle": prior}
    summary = run("fit", tmp_path / "fit", TINY | wave | PRIORS | free)
    assert (summary["warnings"], summary["verdict"]) == ([], "good")
    miss = (summary["lens"]["w"]["angle"] + 45) % 90 - 45
    assert abs(miss) < 4 * summary["errors"]["w"]["angle"] < 10


def test_one_psf_biases_the_lens_and_tiles_do_not(tmp_path):
    varying = TINY | {"psf.fwhm": "0.5 5", "psf.size": 13, "psf.grid": 8, "image.noise": 0.02}
    run("simulate", tmp_path, varying)
    search = varying | PRIORS | {"image.file": tmp_path / "image.fits"}
    tiled, single = (
        run("fit", tmp_path / str(grid), search | {"psf.grid": grid}) for grid in (8, 1)
    )
    assert_recovers(tiled)
    assert abs(single["lens"]["main"]["theta_e"] - 1) > 4 * tiled["errors"]["main"]["theta_e"]
    assert single["chi2"] > 2 * tiled["chi2"]


def test_source_grids(tiny, tmp_path):
    chosen = run("invert", tmp_path, tiny | NO_GRID)
    assert chosen["warnings"] == []
    assert chosen["sources"]["source"]["x"] == pytest.approx(0.1, abs=0.03)
    truth = tiny["image.file"].parent
    assert chosen["magnification"] == pytest.approx(
        read(truth, "noiseless").sum() * 0.01 / (read(truth, "source_true").sum() * 0.0064), rel=0.1
    )
    assert "cuts the source" in run("invert", tmp_path, tiny | {"source.size": 4})["warnings"][0]


@needs_shared
def test_a_real_ring_with_its_lens_light(tmp_path):
    folder = SHARED / "data/jwst_er1"
    files = {
        "image.file": "image",
        "image.noise": "noise",
        "image.exclude": "exclude",
        "psf.file": "psf",
    }
    settings = {key: folder / f"{name}.fits" for key, name in files.items()} | {
        "image.pixel_scale": 0.06,
        "image.mask_radius": 1.5,
    }
    summary = run("fit", tmp_path, settings, config=ROOT / "inputs/galaxy.ini", ranks=2)
    assert summary["lens"]["main"]["theta_e"] == pytest.approx(0.77, rel=0.03)

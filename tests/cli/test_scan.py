"""The search for a subhalo, in galaxy lenses that NumPy made."""

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM
from support import PRIORS, assert_refused, attempt, run
from test_galaxies import PIXEL, SIDE, landings, observe, plane, source

import lenstile
from lenstile import plot

GRID = plane(SIDE, PIXEL)
PLACE = GRID.flat[np.argmax(source(landings(GRID)))] + 0.1
B, CUT = 0.1, 0.3
REDSHIFTS = {"lens.main.redshift": 0.5, "lens.shear.redshift": 0.5, "source.redshift": 2}


def past_a_subhalo(points):
    r = abs(points - PLACE) + 1e-9
    return landings(points) - B * (r + CUT - np.hypot(r, CUT)) / r**2 * (points - PLACE)


def test_a_subhalo_is_found_and_weighed(tmp_path):
    config = observe(tmp_path, trace=past_a_subhalo)
    scan = run("scan", tmp_path / "out", REDSHIFTS, config=config, ranks=2)["scan"]
    assert scan["detected"]
    assert abs(scan["x"] + 1j * scan["y"] - PLACE) < 0.1
    assert scan["b"] == pytest.approx(B, rel=0.3)

    distance = FlatLambdaCDM(70, 0.3).angular_diameter_distance_z1z2
    critical = constants.c**2 / (4 * np.pi * constants.G) * distance(0, 2) / distance(0.5, 2)
    area = np.pi * scan["b"] * scan["cut"] * u.arcsec.to(u.rad) ** 2
    assert scan["mass"] == pytest.approx(
        (critical * distance(0, 0.5) * area).to_value("Msun"), 1e-3
    )

    result = lenstile.Result(tmp_path / "out")
    _, row, column = np.array(np.unravel_index(result.scan.argmax(), result.scan.shape))
    peak = plane(len(result.scan_limit), scan["grid"]["pixel_scale"])[row, column]
    assert abs(scan["grid"]["x"] + 1j * scan["grid"]["y"] + peak - PLACE) < 0.25
    assert "scan.png" in [path.name for path in plot.save_plots(result)]

    keys = REDSHIFTS | {"scan.model": "tnfw"}
    other = run("scan", tmp_path / "out", keys, "--resume", config=config, ranks=2)["scan"]
    assert other["detected"]
    assert other["r_t"] == pytest.approx(2 * other["r_s"])
    assert other["mass"] == pytest.approx(scan["mass"], rel=0.5)
    assert other["delta_evidence"] != scan["delta_evidence"]


def test_a_smooth_lens_has_a_limit_instead(tmp_path):
    """Its two fits then have two ranks each. The tutorial's sample comes first, and is kept."""
    out, config, short = tmp_path / "out", observe(tmp_path), {"sample.steps": 8, "sample.burn": 0}
    sampled = run("sample", out, short, config=config, ranks=2)
    summary = run("scan", out, {}, "--resume", config=config, ranks=4)
    assert (summary["sample"], summary["errors"]) == (sampled["sample"], sampled["errors"])
    scan = summary["scan"]
    assert run("sample", out, short, "--resume", config=config)["scan"] == scan
    assert {"scan", "chain/samples"} <= lenstile.Result(out).arrays.keys()
    assert not scan["detected"]
    assert 0.002 < scan["limit"]["b"] < B
    assert scan["limit"]["mass"] is None


def test_a_source_on_a_grid_is_refused(tiny, tmp_path):
    assert_refused(attempt("scan", tiny | PRIORS | {"output.directory": tmp_path}), "source.kind")

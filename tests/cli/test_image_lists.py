"""The forms in which multiple images are listed, and the mistakes made in them."""

import re

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.wcs import WCS
from support import PRIORS, TINY, assert_refused, attempt, run, save, sky_header

import lenstile

SPHERE = {"lens.a.model": "sis", "lens.a.redshift": 0.4, "lens.a.sigma_v": 800}
FRAME = {"frame.centre_sky": "150 30"}
SIGMA = {"positions.sigma": 0.2}
# x, y and redshift. Each pair lies on a line through the sphere's centre.
IMAGES = {"1.1": (12, 0, 1.5), "1.2": (-11, 0, 1.5), "2.1": (0, 19, 3), "2.2": (0, -11, 3)}


def einstein_radius(redshift):
    distance = FlatLambdaCDM(70, 0.3).angular_diameter_distance_z1z2
    ratio = float(distance(0.4, redshift) / distance(0, redshift))
    return 4 * np.pi * (800 / 299792.458) ** 2 * 206264.806 * ratio


def chi2(far=3.0, sigma=0.2):
    """A sphere's images are two Einstein radii apart, and the pair shares the miss."""
    return (
        sum((span - 2 * einstein_radius(z)) ** 2 / 2 for span, z in [(23, 1.5), (30, far)])
        / sigma**2
    )


def listed(row, head=""):
    plane = WCS(sky_header((1, 1), 1))
    lines = []
    for name, (x, y, z) in IMAGES.items():
        sky = plane.pixel_to_world(x, y)
        ra, dec = sky.to_string("hmsdms", sep=":", precision=7).split()
        fields = {"ra": sky.ra.deg, "dec": sky.dec.deg, "hms": ra, "dms": dec}
        lines.append(row.format(id=name, system=name[0], x=x, y=y, z=z, **fields))
    return head + "\n".join(lines) + "\n"


LENSTOOL = listed("{id} {ra} {dec} 0.1 0.1 0 {z} 0")
PLAIN = listed("{system} {x} {y} {z}", "system x y z\n")


def settings_for(folder, table):
    (folder / "arcs").write_text(table)
    return SPHERE | {"positions.file": folder / "arcs"}


def score(folder, settings):
    summary = run("invert", folder / "out", settings)
    return summary["positions"]["chi2"], summary["warnings"]


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (LENSTOOL, FRAME | SIGMA),
        (listed("{id} {x} {y} 1 1 0 {z} 25", "#REFERENCE 3 150 30\n"), FRAME | SIGMA),
        (listed("{system} {ra} {dec} 1 1 0 {z} 25", "#REFERENCE 0\n"), FRAME | SIGMA),
        (PLAIN, SIGMA),
        (listed("{z};{hms};{dms};{id}", "Redshift;RA;Dec;Image\n"), FRAME | SIGMA),
        (listed("{id},{x},{y},{z},0.2", "# id,x,y,z,sigma\n"), {}),
        (listed("{id},{x},{y},{z},0.2", "id,x,y,z,error\n"), {"positions.sigma": 9}),
        (
            listed("{id} {x} {y}", "id x y\n"),
            SIGMA | {"positions.1.redshift": 1.5, "positions.2.redshift": 3},
        ),
    ],
)
def test_every_form_gives_the_same_score(tmp_path, table, settings):
    assert score(tmp_path, settings_for(tmp_path, table) | settings) == (pytest.approx(chi2()), [])


def test_lists_in_the_config(tmp_path):
    lists = {"a": "12 0, -11 0", "a.redshift": 1.5, "b": "0 19, 0 -11", "b.redshift": 3}
    settings = SPHERE | SIGMA | {f"positions.{key}": value for key, value in lists.items()}
    assert score(tmp_path, settings)[0] == pytest.approx(chi2())


def test_without_a_frame_sky_positions_are_measured_from_their_mean(tmp_path):
    centre = {"lens.a.x": -0.25, "lens.a.y": -2}
    found, (warning,) = score(tmp_path, settings_for(tmp_path, LENSTOOL) | SIGMA | centre)
    assert found == pytest.approx(chi2())
    assert "images' mean" in warning


def test_an_angle_refers_to_the_first_system_unless_told(tmp_path):
    settings = settings_for(tmp_path, PLAIN) | SIGMA | {"lens.a.sigma_v": ""}
    for key, redshift in [("", 1.5), ("source.redshift", 5), ("positions.reference_redshift", 9)]:
        lens = {"lens.a.theta_e": einstein_radius(redshift)} | ({key: redshift} if key else {})
        assert score(tmp_path, settings | lens)[0] == pytest.approx(chi2())


def lenstool_job(folder, images):
    (folder / "arcs").write_text(LENSTOOL.replace("0 3 0", "0 0 0"))
    (folder / "a.par").write_text(
        f"runmode\nreference 3 150 30\nend\nimage\nmultfile 1 arcs\n{images}\nend\n"
        "potential\nprofile 1\nv_disp 800\nz_lens 0.4\nend\n"
        "cosmology\nH0 70\nomegaM 0.3\nomegaX 0.7\nend\nfinish\n"
    )
    keys = {"model": "lenstool", "file": folder / "a.par", "constraints": "yes"}
    return FRAME | {f"lens.c.{key}": value for key, value in keys.items()}


@pytest.mark.parametrize(
    ("images", "settings", "expected", "warning"),
    [
        ("sigposArcsec 0.5\nz_m_limit 1 2.0 0 4 0 0", {}, chi2(4, 0.5), None),
        ("sigpos 0.25\nz_m_limit 1 2 0 4 0 0", {"positions.2.redshift": 3}, chi2(3, 0.5), None),
        ("forme -10\nz_m_limit 1 2.1 0 3 0 0", {}, chi2(3, 0.1), None),
        *[
            (f"forme {form}\nz_m_limit 1 2.1 0 3 0 0", {}, chi2(3, 0.1), None)
            for form in (10, 11, -11, 8)
        ],
        ("forme 4\nsigposArcsec 0.5\nz_m_limit 1 2.1 0 3 0 0", {}, chi2(3, 0.5), None),
        ("sigposArcsec 0.5\nz_m_limit 1 2.0 1 2 6 0.1", SIGMA, chi2(4), "its middle"),
        ("z_m_limit 1 2.0 0 3 0 0", {}, chi2(), "no sigposArcsec"),
    ],
)
def test_a_lenstool_job_gives_errors_and_redshifts(tmp_path, images, settings, expected, warning):
    found, warnings = score(tmp_path, lenstool_job(tmp_path, images) | settings)
    assert found == pytest.approx(expected)
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("images", "phrases"),
    [
        ("forme 11", ["arcs:1", "ellipse of error", "forme -10"]),
        ("forme 12", ["a.par:6", "covariance"]),
        ("z_m_limit 1 2.0 0 99 0 0", ["a.par:6", "can only mark"]),
    ],
)
def test_errors_that_are_not_modelled_are_refused(tmp_path, images, phrases):
    settings = lenstool_job(tmp_path, images)
    (tmp_path / "arcs").write_text(LENSTOOL.replace("0.1 0.1", "0.4 0.1"))
    assert_refused(attempt("check", settings), *phrases)


@pytest.mark.parametrize(("form", "power"), [(-1, 0), (-2, 1)])
def test_the_mean_source_is_weighted_as_forme_says(tmp_path, form, power):
    images = f"forme {form}\nsigposArcsec 0.2\nz_m_limit 1 2.0 0 3 0 0"
    found = run("invert", tmp_path / "out", lenstool_job(tmp_path, images))["positions"]
    expected = 0
    for places, redshift in [(np.array([12, -11]), 1.5), (np.array([19, -11]), 3)]:
        radius = einstein_radius(redshift)
        rays = places - radius * np.sign(places)
        source = np.average(rays, weights=abs(places / rays) ** power)
        expected += np.sum((rays - source) ** 2) / 0.2**2
    assert found["mean_source_chi2"] == pytest.approx(expected, rel=1e-5)
    assert found["chi2"] == pytest.approx(chi2())


def with_twins(table):
    """Systems 1 and 2 become A and a."""
    return re.sub(r"^2\.?", "a", re.sub(r"^1\.?", "A", table, flags=re.M), flags=re.M)


@pytest.mark.parametrize("table", [LENSTOOL, PLAIN])
def test_case_tells_systems_apart(tmp_path, table):
    settings = settings_for(tmp_path, with_twins(table)) | FRAME | SIGMA
    found = run("invert", tmp_path / "out", settings)["positions"]
    assert [system["name"] for system in found["systems"]] == ["A", "a"]
    assert found["chi2"] == pytest.approx(chi2())
    assert score(tmp_path, settings | {"positions.a_2.redshift": 4})[0] == pytest.approx(chi2(4))
    done = attempt("check", settings | {"positions.A.redshift": 4})
    assert_refused(done, "positions.a_1.redshift for system A")


def test_a_limit_goes_to_the_system_of_its_own_case(tmp_path):
    limits = "z_m_limit 1 a1 0 4 0 0\nz_m_limit 2 A1 0 1.5 0 0"
    settings = lenstool_job(tmp_path, "sigposArcsec 0.2\n" + limits)
    table = with_twins((tmp_path / "arcs").read_text())
    (tmp_path / "arcs").write_text(table)
    assert score(tmp_path, settings) == (pytest.approx(chi2(4)), [])
    # System a is gone, and its limit must not pass to A.
    settings = lenstool_job(tmp_path, "sigposArcsec 0.2\nz_m_limit 1 a1 0 4 0 0")
    (tmp_path / "arcs").write_text(table.replace("\na", "\n#a"))
    (system,) = run("invert", tmp_path / "out", settings)["positions"]["systems"]
    assert system["redshift"] == 1.5


def test_a_limit_frees_the_potential_of_its_own_case(tmp_path):
    settings = lenstool_job(tmp_path, "sigposArcsec 0.2")
    par = (tmp_path / "a.par").read_text().replace("potential", "potential B")
    more = "potential b\nprofile 1\nv_disp 9\nz_lens 0.4\nend\nlimit B\nv_disp 1 700 900 1\nend\n"
    (tmp_path / "a.par").write_text(par.replace("finish", more))
    (freed,) = re.findall(r"(lens\S+):.*v_disp in", attempt("check", settings).stdout)
    assert freed == "lens.c.b"


def test_a_fit_keeps_twins_apart_in_what_it_writes(tmp_path):
    settings = lenstool_job(tmp_path, "forme -2\nsigposArcsec 0.2\nz_m_limit 1 A1 1 1 9 0.1")
    (tmp_path / "arcs").write_text(with_twins(LENSTOOL))
    fitted = run("fit", tmp_path / "fit", settings)["positions"]
    assert einstein_radius(fitted["systems"][0]["redshift"]) == pytest.approx(11.5, abs=0.01)
    assert lenstile.Result(tmp_path / "fit").parameters["positions.a_1.redshift"] < 3
    from_par = FRAME | SIGMA | {"positions.file": tmp_path / "arcs", "lens.c.model": "lenstool"}
    for again in (
        run("invert", tmp_path / "ini", {}, config=tmp_path / "fit/best.ini"),
        run("invert", tmp_path / "par", from_par | {"lens.c.file": tmp_path / "fit/best.par"}),
    ):
        for key in ("chi2", "mean_source_chi2"):
            assert again["positions"][key] == pytest.approx(fitted[key], rel=1e-4)


@pytest.mark.parametrize("limit", ["z_m_limit 1 2.0 1 0 9 0.1", ""])
def test_a_free_redshift_is_found(tmp_path, limit):
    summary = run("fit", tmp_path / "out", lenstool_job(tmp_path, "sigposArcsec 0.2\n" + limit))
    assert einstein_radius(summary["positions"]["2"]["redshift"]) == pytest.approx(15, abs=0.01)
    assert any("uniform(0.5, 12)" in warning for warning in summary["warnings"]) == (not limit)


@pytest.mark.parametrize(
    ("table", "settings", "phrases"),
    [
        (PLAIN + "3 4 4 2\n", {}, ["arcs:6", "system 3 has one image"]),
        (PLAIN, {"positions.a": "1 2"}, ["positions.a", "one image"]),
        (PLAIN + "2 0 19 3\n", {}, ["arcs:4", "same place"]),
        (PLAIN + "2 0.004 19 3\n", {}, ["arcs:4", "same place"]),
        (PLAIN + "3 0 -11 3\n3 0 19 3\n", {}, ["arcs:6", "listed twice", "arcs:4"]),
        *[
            (PLAIN.replace(" 3\n", f" {mark}\n"), {}, ["arcs:4", f"redshift {mark} can only mark"])
            for mark in (99, 99.9, 999, 9.99, 9.999)
        ],
        (PLAIN, {"positions.2.redshift": 99}, ["positions.2.redshift", "can only mark"]),
        ("id,note,x,y\n1a,n,1,0\n1b,n,7,-1,0\n", {}, ["arcs:3", "5 values", "quotes"]),
        ('id,x,y,note\n1a,1,0,"open\n1b,-1,0,n\n', {}, ["arcs:2", "not closed"]),
        (PLAIN + "2 5 5 2\n", {}, ["arcs:6", "redshift 2 differs"]),
        (PLAIN + "2 nan 5 3\n", {}, ["arcs:6", "not a number"]),
        (PLAIN.replace("1.5", "0.3"), {}, ["arcs:2", "system 1", "not behind the lens"]),
        (PLAIN, {"positions.2.redshift": "uniform(0.2, 4)"}, ["2.redshift", "not behind"]),
        (PLAIN, {"positions.2.redshift": "positions.7.redshift"}, ["2.redshift", "another system"]),
        (PLAIN, {"positions.7.redshift": 2}, ["positions.7.redshift", "no system"]),
        (PLAIN, {"positions.sigma": ""}, ["positions.sigma", "needed"]),
        (PLAIN, {"positions.sigmas": 1}, ["did you mean positions.sigma?"]),
        (PLAIN, {"lens.a.constraints": "yes"}, ["lens.a.constraints", "model = lenstool"]),
        (PLAIN, {"positions.a": "150.001 30, 149.998 30.002"}, ["positions.a", "RA and Dec"]),
        (listed("{id} {ra} {dec}", "id x y\n"), {}, ["arcs:2", "look like RA and Dec"]),
        ("#REFERENCE 3 150 30\n" + LENSTOOL, FRAME, ["arcs:2", "#REFERENCE 0"]),
        (listed("{id} {x} {y} 1 1 0 {z} 0"), FRAME, ["arcs:1", "if these are arcseconds"]),
        (listed("{id} {x} {y} 1 1 0 {z} 0"), {}, ["arcs:2", "if these are arcseconds"]),
        ("1.1 0.4 0.1 1 1 0 2 0\n1.2 -0.3 0 1 1 0 2 0\n", {}, ["arcs:2", "if these are arcsec"]),
        ("id,x,y,sigma\n1a,1,0,0.1\n1b,-1,0,\n", {"positions.sigma": ""}, ["1b has no error"]),
        ("# nothing\n", {}, ["arcs", "lists no image"]),
    ],
)
def test_a_bad_list_is_refused(tmp_path, table, settings, phrases):
    searched = {"lens.a.sigma_v": "uniform(500, 900)", "output.directory": tmp_path / "out"}
    assert_refused(
        attempt("fit", settings_for(tmp_path, table) | SIGMA | searched | settings), *phrases
    )


@pytest.mark.parametrize(
    ("settings", "phrases"),
    [
        ({"source.a.system": 5}, ["source.a.system", "no system '5'"]),
        ({"source.a.system": 1, "source.b.x": 0}, ["source.b.system", "every source"]),
        ({"source.a.system": 1, "source.b.system": 1}, ["source.b.system", "[source.a] already"]),
        ({"source.a.system": 1, "source.a.redshift": 2}, ["source.a.redshift", "has another"]),
        ({"source.a.system": 1, "positions.sigma": ""}, ["source.a.system", "positions.sigma"]),
        ({"source.a.system": 1, "source.a.corrections": "all"}, ["none, shift, affine"]),
        ({"source.corrections": "shift"}, ["source.corrections", "source.system"]),
        ({}, ["source.redshift", "several redshifts"]),
        ({"source.redshift": 0.2}, ["source.redshift", "not behind"]),
    ],
)
def test_a_bad_tie_is_refused(tiny, tmp_path, settings, phrases):
    image = {key: value for key, value in tiny.items() if key.startswith(("image", "psf"))}
    job = image | settings_for(tmp_path, PLAIN) | SIGMA | {"output.directory": tmp_path / "out"}
    assert_refused(attempt("invert", job | settings), *phrases)


def test_a_region_with_no_used_pixel_is_refused(tiny, tmp_path):
    corner = np.zeros((TINY["image.size"],) * 2, "u1")
    corner[0, 0] = 1
    region = {"source.region": save(tmp_path / "region.fits", corner), "image.mask_radius": 1.8}
    assert_refused(attempt("fit", tiny | PRIORS | region), "source.region", "none of the pixels")


def test_a_veto_that_no_lens_passes_is_refused(tiny, tmp_path):
    settings = tiny | PRIORS | {"positions.a": "9 0, -9 0", "output.directory": tmp_path}
    assert_refused(attempt("fit", settings, ranks=2), "positions", "no lens in the priors")

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from support import (
    SHARED,
    TINY,
    assert_refused,
    attempt,
    needs_shared,
    read,
    run,
    save,
    sky_header,
)

import lenstile

COSMOLOGY = FlatLambdaCDM(70, 0.3)
GRID = {"image.size": "30x24", "image.pixel_scale": 0.5, "source.redshift": 2}
# x, y, b/a, angle, magnitude
GALAXIES = [(2.0, -1.0, 0.5, 30.0, 19.0), (-3.0, 2.0, 1.0, 0.0, 21.5)]
MEMBERS = {
    "lens.m.model": "members",
    "lens.m.redshift": 0.4,
    "lens.m.v_disp": 200,
    "lens.m.cut": 8,
    "lens.m.core": 0.1,
    "lens.m.mag0": 19,
}


def distance_ratio(source, lens=0.4):
    return float(
        COSMOLOGY.angular_diameter_distance_z1z2(lens, source)
        / COSMOLOGY.angular_diameter_distance(source)
    )


def traced(directory, settings):
    run("trace", directory, GRID | settings)
    return np.array([read(directory, "alpha_x"), read(directory, "alpha_y")])


@pytest.fixture(scope="module")
def one_by_one(tmp_path_factory):
    """The deflection of the galaxies, each written out with the scaling relations."""
    settings = {}
    for i, (x, y, q, angle, magnitude) in enumerate(GALAXIES):
        root = 10 ** (0.2 * (19 - magnitude))
        b = 6 * np.pi * (200 / 299792.458) ** 2 * root * distance_ratio(2) * 206264.806
        values = {
            "model": "dpie",
            "x": x,
            "y": y,
            "angle": angle,
            "ellipticity": (1 - q * q) / (1 + q * q),
            "b": b,
            "cut": 8 * root,
            "core": 0.1 * root,
        }
        settings |= {f"lens.g{i}.{key}": value for key, value in values.items()}
    return traced(tmp_path_factory.mktemp("galaxies"), settings)


def on_sky():
    return "".join(
        f"{i} {150 - x / 3600 / np.cos(np.radians(30))} {30 + y / 3600} "
        f"2 {2 * q} {angle} {magnitude} 0\n"
        for i, (x, y, q, angle, magnitude) in enumerate(GALAXIES)
    )


@pytest.mark.parametrize("form", ["csv", "semicolons", "sky", "wcs"])
def test_catalogues(one_by_one, tmp_path, form):
    table = "X,Y,q,angle,mag\r\n" + "".join(",".join(map(str, row)) + "\r\n" for row in GALAXIES)
    (tmp_path / "cat").write_text(
        {"csv": table, "semicolons": table.replace(",", ";")}.get(form, on_sky()), "utf-8-sig"
    )
    image = save(tmp_path / "a.fits", np.zeros((24, 30)), sky_header((24, 30), 0.5))
    frame = (
        {"image.size": "", "image.file": image} if form == "wcs" else {"lens.m.reference": "150 30"}
    )
    np.testing.assert_allclose(
        traced(tmp_path, MEMBERS | frame | {"lens.m.file": tmp_path / "cat"}),
        one_by_one,
        atol=2e-4 if form == "wcs" else 1e-7,
    )


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "cat").write_text("x,y,mag\n1,1,20\n#VALUE!,2,20\n")
    assert_refused(attempt("trace", GRID | MEMBERS | {"lens.m.file": tmp_path / "cat"}), "cat:3")


def test_a_lenstool_file(one_by_one, tmp_path):
    kpc = COSMOLOGY.kpc_proper_per_arcmin(0.4).value / 60
    (tmp_path / "cat").write_text(on_sky())
    par = (
        "runmode\n reference 3 150 30\n end\n"
        f"potfile0\n filein 3 cat\n zlens 0.4\n type 81\n corekpc {0.1 * kpc}\n mag0 19\n"
        f" sigma 0 200 0\n cutkpc 0 {8 * kpc} 0\n end\n"
        "cosmologie\n H0 70\n omegaM 0.3\n omegaX 0.7\n end\ncline\n nplan 1\n end\nfini\n"
    )
    (tmp_path / "a.par").write_text(par)
    lens = {"lens.c.model": "lenstool", "lens.c.file": tmp_path / "a.par"}
    np.testing.assert_allclose(traced(tmp_path, lens), one_by_one, atol=1e-7)
    assert lenstile.Result(tmp_path).summary["warnings"] == []
    np.testing.assert_allclose(
        traced(tmp_path, lens | {"lens.c.potfile0.v_disp": 400}), 4 * one_by_one, atol=1e-6
    )
    (tmp_path / "a.par").write_text(par.replace("81", "12"))
    assert_refused(attempt("trace", GRID | lens), "a.par:7", "12")


def test_a_deflection_map_is_rescaled_to_the_source(one_by_one, tmp_path):
    maps = {
        f"lens.m.alpha_{axis}": save(
            tmp_path / f"{axis}.fits",
            2 * one_by_one[i] / distance_ratio(2),
            sky_header((24, 30), 0.5),
        )
        for i, axis in enumerate("xy")
    }
    lens = {
        "lens.m.model": "map",
        "lens.m.units": "pixels",
        "lens.m.distance_ratio": 1,
        "lens.m.redshift": 0.4,
    }
    np.testing.assert_allclose(traced(tmp_path, maps | lens), one_by_one, atol=1e-7)


def test_trace_gives_the_maps_of_an_isothermal_sphere(tmp_path):
    run("trace", tmp_path, GRID | {"lens.a.model": "sis", "lens.a.theta_e": 2}, ranks=3)
    radius = 0.5 * np.hypot(*(np.indices((24, 30)).T - [11.5, 14.5]).T)
    np.testing.assert_allclose(read(tmp_path, "kappa"), 1 / radius, rtol=1e-5)
    np.testing.assert_allclose(1 / read(tmp_path, "magnification"), 1 - 2 / radius, atol=1e-5)


def test_two_sources_at_their_own_redshifts(tmp_path):
    shared = {key: value for key, value in TINY.items() if not key.startswith("source.")} | {
        "image.noise": 0,
        "lens.main.redshift": 0.4,
    }
    near = {"model": "sersic", "size": 10, "pixel_scale": 0.06, "x": 0.1, "y": 0, "r_eff": 0.08}
    far = near | {"x": -0.2}
    both = (
        shared
        | {f"source.near.{key}": value for key, value in (near | {"redshift": 0.8}).items()}
        | {f"source.far.{key}": value for key, value in (far | {"redshift": 3}).items()}
    )
    run("simulate", tmp_path, both, ranks=2)
    expected = 0
    for source, theta_e in [(near, 1), (far, distance_ratio(3) / distance_ratio(0.8))]:
        run(
            "simulate",
            tmp_path / "one",
            shared
            | {f"source.{key}": value for key, value in source.items()}
            | {"lens.main.theta_e": theta_e},
        )
        expected += read(tmp_path / "one", "image")
    np.testing.assert_allclose(read(tmp_path, "image"), expected, atol=1e-7)

    data = both | {"image.file": tmp_path / "image.fits", "image.noise": 0.01}
    run(
        "invert",
        tmp_path,
        data | {"solver.regularisation": "gradient", "solver.lambda": 1e-4},
        ranks=3,
    )
    for name in ("near", "far"):
        np.testing.assert_allclose(
            read(tmp_path, f"source_{name}"), read(tmp_path, f"source_true_{name}"), atol=0.02
        )
    left = save(tmp_path / "left.fits", np.tile(np.arange(40) < 20, (40, 1)).astype("u1"))
    run(
        "simulate",
        tmp_path / "half",
        both | {"source.near.region": left, "source.far.region": left},
    )
    assert abs(read(tmp_path / "half", "image")[:, 24:]).max() < 1e-12
    np.testing.assert_allclose(
        read(tmp_path / "half", "image")[:, :16], expected[:, :16], atol=1e-7
    )


@needs_shared
def test_smacs0723_maps_its_images_together():
    folder = SHARED / "data/smacs0723"
    arcs = np.genfromtxt(folder / "arcs.dat")
    for system, scatter in {1: 0.116, 2: 0.065, 3: 0.185, 5: 0.036, 7: 0.068}.items():
        rows = arcs[arcs[:, 0].astype(int) == system]
        x = -3600 * (rows[:, 1] - 110.826989) * np.cos(np.radians(73.454723))
        y = 3600 * (rows[:, 2] + 73.454723)
        lens = {"c": {"model": "lenstool", "file": folder / "best.par"}}
        source = np.subtract(
            (x, y), lenstile.deflections(lens, x, y, source={"redshift": rows[0, 6]})
        )
        assert np.sqrt(source.var(axis=1).sum()) == pytest.approx(scatter, abs=0.001)


def test_half_a_pair_of_columns_is_passed_over(tmp_path):
    (tmp_path / "cat").write_text("x,ra,dec,mag\n7,150,30,20\n")
    (tmp_path / "plain").write_text("x,y,mag\n0,0,20\n")
    lens = MEMBERS | {"lens.m.reference": "150 30"}
    np.testing.assert_allclose(
        traced(tmp_path, lens | {"lens.m.file": tmp_path / "cat"}),
        traced(tmp_path, lens | {"lens.m.file": tmp_path / "plain"}),
        atol=1e-9,
    )

"""Potentials, cosmology and several lens planes, against NumPy and astropy."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM, w0waCDM
from support import assert_refused, attempt, run

import lenstile

X, Y = np.random.default_rng(0).uniform(-3, 3, (2, 40))
SHAPE = {"angle": 25, "x": 0.2, "y": -0.1}
PROFILES = [
    {"model": "sis", "theta_e": 1.2, "x": 0.2},
    {"model": "sie", "theta_e": 1.2, "q": 0.6, **SHAPE},
    {"model": "sie", "theta_e": 1.2, "q": 0.6, "core": 0.3, **SHAPE},
    {"model": "epl", "theta_e": 1.2, "q": 0.6, "slope": 2.2, **SHAPE},
    {"model": "nfw", "kappa_s": 0.3, "r_s": 2, "q": 0.8, **SHAPE},
    {"model": "dpie", "b": 2, "core": 0.2, "cut": 6, "ellipticity": 0.4, **SHAPE},
    {"model": "dpie", "b": 2, "core": 0.2, "cut": 6, "ellipticity": 0},
    {
        "model": "elliptical_potential",
        "b": 1,
        "core": 0.2,
        "ellipticity": 0.1,
        "phi": 40,
        "index": 0.6,
    },
    {"model": "multipole", "m": 4, "a_m": 0.1, **SHAPE},
    {"model": "shear", "gamma1": 0.03, "gamma2": -0.05},
    {"model": "convergence", "kappa": 0.1},
    {"model": "point_mass", "theta_e": 0.5},
]


@pytest.mark.parametrize("profile", PROFILES, ids=lambda profile: profile["model"])
def test_the_potentials_gradient_is_the_deflection(profile):
    lens, step = {"main": profile}, 1e-4
    slopes = [
        (lenstile.potential(lens, X + dx, Y + dy) - lenstile.potential(lens, X - dx, Y - dy))
        / (2 * step)
        for dx, dy in ((step, 0), (0, step))
    ]
    np.testing.assert_allclose(slopes, lenstile.deflections(lens, X, Y), atol=1e-6)


# Redshift, Einstein radius for the source, and centre.
SPHERES = [(0.3, 0.4, 0.5 + 0.3j), (0.6, 1.1, 0j), (1.2, 0.3, -0.4 + 0.6j)]
SOURCE = 2.5
LENSES = {
    f"l{k}": {"model": "sis", "redshift": z, "theta_e": radius, "x": at.real, "y": at.imag}
    for k, (z, radius, at) in enumerate(SPHERES)
}


def through_planes(start, universe, spheres=SPHERES):
    """Where rays land, and their times in days (Schneider, Ehlers & Falco 1992, chapter 9)."""

    def distance(near, far):
        return universe.angular_diameter_distance_z1z2(near, far)

    redshifts = [z for z, _, _ in spheres] + [SOURCE]
    places = [start + 0 for _ in redshifts]
    days = 0
    for k, (z, radius, centre) in enumerate(spheres):
        bend = radius * float(distance(0, SOURCE) / distance(z, SOURCE))
        away = places[k] - centre
        for n in range(k + 1, len(redshifts)):
            ratio = float(distance(z, redshifts[n]) / distance(0, redshifts[n]))
            places[n] -= ratio * bend * away / abs(away)
        lever = float(distance(0, redshifts[k + 1]) / distance(z, redshifts[k + 1]))
        fermat = lever * abs(places[k] - places[k + 1]) ** 2 / 2 - bend * abs(away)
        unit = (1 + z) * distance(0, z) / constants.c * units.arcsec.to("rad") ** 2
        days = days + unit.to_value("day") * fermat
    return places[-1], days


@pytest.mark.parametrize(
    ("keys", "universe"),
    [
        ({"h0": 67, "omega_m": 0.32}, FlatLambdaCDM(67, 0.32)),
        ({"omega_k": 0.1, "w0": -0.8, "wa": 0.3}, w0waCDM(70, 0.3, 0.6, w0=-0.8, wa=0.3)),
        ({"omega_k": -0.1}, w0waCDM(70, 0.3, 0.8)),
    ],
)
def test_rays_and_times_through_three_planes(keys, universe):
    sections = {"cosmology": keys, "source": {"redshift": SOURCE}}
    landing, days = through_planes(X + 1j * Y, universe)
    alpha_x, alpha_y = lenstile.deflections(LENSES, X, Y, **sections)
    np.testing.assert_allclose(X - alpha_x + 1j * (Y - alpha_y), landing, atol=1e-7)
    np.testing.assert_allclose(lenstile.arrival_times(LENSES, X, Y, **sections), days, atol=1e-5)


def test_lenses_share_one_plane_if_a_key_asks():
    flat = lenstile.trace(
        image={"size": 8, "pixel_scale": 0.5},
        lens=LENSES,
        source={"redshift": SOURCE},
        cosmology={"planes": False},
    )
    assert any("one plane" in warning for warning in flat.summary["warnings"])
    y, x = 0.5 * (np.indices((8, 8)) - 3.5)
    expected = sum(r * (x + 1j * y - at) / abs(x + 1j * y - at) for _, r, at in SPHERES)
    np.testing.assert_allclose(flat.alpha_x + 1j * flat.alpha_y, expected, atol=1e-9)


def test_a_lenstool_files_redshifts_are_planes(tmp_path):
    halos = [(0.3, 150, 0.5), (0.9, 250, 0)]
    (tmp_path / "a.par").write_text(
        "".join(
            f"potential\nprofile 1\nz_lens {z}\nv_disp {v}\nx_centre {x}\nend\n"
            for z, v, x in halos
        )
        + "cosmology\nH0 70\nomegaM 0.3\nomegaX 0.7\nend\nfinish\n"
    )
    universe = FlatLambdaCDM(70, 0.3)
    distance = universe.angular_diameter_distance_z1z2
    unit = 4 * np.pi * 206264.806 / 299792.458**2 / distance(0, SOURCE)
    spheres = [(z, float(unit * v**2 * distance(z, SOURCE)), x) for z, v, x in halos]
    # The far halo is seen at the origin, through the near one.
    lever = distance(0.3, 0.9) / distance(0, 0.9) * distance(0, SOURCE) / distance(0.3, SOURCE)
    spheres[1] = (0.9, spheres[1][1], float(lever) * spheres[0][1])
    lens = {"c": {"model": "lenstool", "file": tmp_path / "a.par"}}
    alpha_x, alpha_y = lenstile.deflections(lens, X, Y, source={"redshift": SOURCE})
    landing, _ = through_planes(X + 1j * Y, universe, spheres)
    np.testing.assert_allclose(X - alpha_x + 1j * (Y - alpha_y), landing, atol=1e-5)


def test_a_source_before_the_first_lens_is_told_the_order():
    lenses = {f"lens.{n}.{key}": value for n in ("l2", "l0") for key, value in LENSES[n].items()}
    system = {"positions.a": "1 0, -1 0", "positions.a.redshift": 1, "positions.sigma": 0.1}
    done = attempt("check", lenses | system)
    assert_refused(done, "positions.a.redshift", "list the main lens first")


def images_of(source):
    universe, step = FlatLambdaCDM(70, 0.3), 1e-6
    places = source + 1.8 * np.exp(2j * np.pi * np.arange(24) / 24)
    for _ in range(30):
        here, right, up = through_planes(places + [[0], [step], [1j * step]], universe)[0]
        by_x, by_y, miss = (right - here) / step, (up - here) / step, source - here
        area = (by_x.conj() * by_y).imag
        places = places + ((miss.conj() * by_y).imag + 1j * (by_x.conj() * miss).imag) / area
    return np.unique(places[abs(miss) < 1e-9].round(7))


@pytest.fixture(scope="module")
def three_planes(tmp_path_factory):
    rows = [
        f"{k}.{n},{place.real},{place.imag},{SOURCE}"
        for k, source in enumerate((0.5 - 0.3j, -0.4 - 0.3j, -0.5 + 0.3j, 0.4 + 0.8j), 1)
        for n, place in enumerate(images_of(source), 1)
    ]
    file = tmp_path_factory.mktemp("planes") / "images.csv"
    file.write_text("\n".join(["id,x,y,redshift", *rows]))
    settings = {f"lens.{n}.{key}": value for n, own in LENSES.items() for key, value in own.items()}
    settings |= {f"lens.{name}.theta_e": "uniform(0.1, 1.5)" for name in LENSES}
    return settings | {"positions.file": file, "positions.sigma": 0.005}


def test_a_fit_finds_the_mass_in_each_plane(three_planes, tmp_path):
    summary = run("fit", tmp_path, three_planes, ranks=2)
    assert summary["positions"]["chi2"] < 1e-3
    for name, lens in LENSES.items():
        assert summary["lens"][name]["theta_e"] == pytest.approx(lens["theta_e"], abs=1e-4)
        assert summary["redshifts"][f"lens.{name}"] == lens["redshift"]


def test_a_fit_in_one_plane_resumes_only_in_one(three_planes, tmp_path):
    flat = three_planes | {"cosmology.planes": "no"}
    first = run("fit", tmp_path, flat)
    done = attempt("fit", three_planes | {"output.directory": tmp_path}, "--resume")
    assert_refused(done, "cosmology.planes = no")
    assert run("fit", tmp_path, flat, "--resume")["lens"] == first["lens"]


def test_the_gradient_passes_through_the_planes(three_planes):
    objective = lenstile.Objective(three_planes | {"lens.l1.x": "uniform(-0.2, 0.2)"})
    truth = {f"lens.{name}.theta_e": lens["theta_e"] for name, lens in LENSES.items()}
    at = np.array([truth.get(name, 0) for name in objective.names]) + 0.002
    differences = [
        (objective(at + step) - objective(at - step)) / 2e-6 for step in 1e-6 * np.eye(4)
    ]
    np.testing.assert_allclose(objective.gradient(at), differences, rtol=1e-3, atol=0.05)

"""Lenstool's files mean here what they mean to Lenstool."""

import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G, c
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, w0waCDM
from scipy import integrate
from support import SHARED, assert_refused, attempt, needs_shared, read, run

GRID = {"image.size": "8x6", "image.pixel_scale": 7, "source.redshift": 2}
POINTS = 7 * (np.arange(8) - 3.5) + 7j * (np.arange(6)[:, None] - 2.5)
FLAT = FlatLambdaCDM(70, 0.3)
COSMOLOGY = "cosmologie\nH0 70\nomegaM 0.3\nomegaX 0.7\nend\n"
RUNMODE = "runmode\nreference 3 150 2\nend\n"
HALO = (
    "potential h\nprofile 81\nv_disp 900\ncore_radius_kpc 50\ncut_radius_kpc 800\nz_lens 0.4\nend\n"
)
POTFILE = "potfile\nfilein 3 cat\nzlens 0.4\nmag0 19\ncore 0.1\nsigma 0 200 0\ncut 0 9 0\nend\n"
FIRST = "1 150 2.001 1 1 0 19 0\n"


def ratio(cosmology=FLAT):
    distance = cosmology.angular_diameter_distance_z1z2
    return float(distance(0.4, 2) / distance(0, 2))


def kpc(cosmology=FLAT):
    return cosmology.kpc_proper_per_arcmin(0.4).value / 60


def round_dpie(v_disp, core, cut, centre=0, cosmology=FLAT):
    b = 6 * np.pi * (v_disp / 299792.458) ** 2 * 206264.806 * ratio(cosmology)
    r = abs(POINTS - centre)
    enclosed = np.hypot(r, core) - core - np.hypot(r, cut) + cut
    return b * cut / (cut - core) * enclosed * (POINTS - centre) / r**2


def halo(cosmology=FLAT):
    return round_dpie(900, 50 / kpc(cosmology), 800 / kpc(cosmology), cosmology=cosmology)


def lens_of(folder, par):
    (folder / "a.par").write_text(par + "fini\n")
    return GRID | {"lens.c.model": "lenstool", "lens.c.file": folder / "a.par"}


def check(folder, par, expected, *warnings, settings=None):
    found = run("trace", folder, lens_of(folder, par) | (settings or {}))["warnings"]
    alpha = read(folder, "alpha_x") + 1j * read(folder, "alpha_y")
    np.testing.assert_allclose(alpha, expected, atol=1e-5)
    assert len(found) == len(warnings), found
    for phrase, warning in zip(warnings, found, strict=True):
        assert phrase in warning


@pytest.mark.parametrize(
    ("section", "settings", "cosmology", "warnings"),
    [
        ("H0 60\nomega 0.2\nlambda 0.8", {}, FlatLambdaCDM(60, 0.2), []),
        ("H0 60\nomegaM 0.2\nomegaK 0.", {}, FlatLambdaCDM(60, 0.2), []),
        ("H0 60\nomegaM 0.2", {}, LambdaCDM(60, 0.2, 0), ["no omegaX"]),
        (
            "H0 60\nomegaM 0.4\nomegaX 0.9\nwX -0.8\nwa 0.3",
            {},
            w0waCDM(60, 0.4, 0.9, w0=-0.8, wa=0.3),
            [],
        ),
        (None, {}, FlatLambdaCDM(50, 1), ["has no cosmology"]),
        (None, {"cosmology.h0": 70}, FLAT, []),
        ("H0 70\nomegaM 0.3\nomegaX 0.7", {"cosmology.h0": 70}, FLAT, []),
        ("H0 60\nomegaM 0.3\nomegaX 0.7", {"cosmology.h0": 70}, FLAT, ["not the H0 = 60"]),
        ("H0 70\nomegaM 0.2", {"cosmology.omega_m": 0.3}, FLAT, ["of [cosmology] is used"]),
    ],
)
def test_cosmologies(tmp_path, section, settings, cosmology, warnings):
    par = RUNMODE + HALO + (f"cosmology\n{section}\nend\n" if section else "")
    check(tmp_path, par, halo(cosmology), *warnings, settings=settings)


def gradient(potential):
    return sum(
        unit * (potential(POINTS + 1e-4 * unit) - potential(POINTS - 1e-4 * unit)) / 2e-4
        for unit in (1, 1j)
    )


def placed(profile, keywords):
    place = "x_centre 2\ny_centre -1\nangle_pos 35\nz_lens 0.4"
    return f"{RUNMODE}potential p\nprofile {profile}\n{keywords}\n{place}\nend\n{COSMOLOGY}"


def along_axes(points):
    return (points - 2 + 1j) * np.exp(-1j * np.radians(35))


def squashed_radius(points, e):
    own = along_axes(points)
    return np.sqrt((1 - e) * own.real**2 + (1 + e) * own.imag**2)


def test_profile_1_has_a_third_of_the_ellipticity_in_its_potential(tmp_path):
    b = 4 * np.pi * (700 / 299792.458) ** 2 * 206264.806 * ratio()
    expected = gradient(lambda points: b * squashed_radius(points, 0.2))
    check(tmp_path, placed(1, "v_disp 700\nellipticity 0.6"), expected)
    check(tmp_path, placed(1, "v_disp 700\nellip_pot 0.2"), expected)


def test_profile_14_is_scaled_to_the_source(tmp_path):
    def potential(points):
        own = along_axes(points)
        return ratio() * (0.1 * (own**2).real + 0.05 * abs(own) ** 2) / 2

    check(tmp_path, placed(14, "gamma 0.1\nkappa 0.05"), gradient(potential))


def test_profile_12_in_each_of_its_forms(tmp_path):
    m200, concentration = 6e14 * u.solMass, 4.5
    r200 = np.cbrt(m200 / (800 / 3 * np.pi * FLAT.critical_density(0.4))).to(u.kpc)
    r_s = r200 / concentration
    density = m200 / (4 * np.pi * r_s**3 * (np.log1p(concentration) - concentration / 5.5))
    distance = FLAT.angular_diameter_distance(0.4)

    def deflection(radius):
        """From the mass in the cylinder: each shell gives the share of it that lies inside."""
        x = radius * kpc() / r_s.value
        inside = integrate.quad(lambda s: s / (1 + s) ** 2, 0, x)[0]
        caps = integrate.quad(
            lambda s: s / (1 + s) ** 2 * (1 - np.sqrt(1 - (x / s) ** 2)), x, np.inf
        )
        mass = 4 * np.pi * density * r_s**3 * (inside + caps[0])
        return float(4 * G * mass / (c**2 * distance)) * ratio() * 206264.806**2 / radius

    radial = np.vectorize(deflection)(squashed_radius(POINTS, 0.15))
    expected = radial * gradient(lambda points: squashed_radius(points, 0.15))
    v_disp = np.sqrt(8 / 3 * G * density * r_s**2).to_value(u.km / u.s)
    for sizes in [
        "concentration 4.5\nm200 6e14\nv_disp 1\nscale_radius 1",
        f"c 4.5\nr200_kpc {r200.value}",
        f"c 4.5\nscale_radius_kpc {r_s.value}",
        f"scale_radius {r_s.value / kpc()}\nvirial_mass 6e14",
        f"core_radius_kpc {r_s.value}\nv_disp {v_disp}",
    ]:
        check(tmp_path, placed(12, sizes + "\nellipticity 0.15"), expected)


@pytest.mark.parametrize(
    ("rows", "old", "new", "warnings"),
    [
        (FIRST, "", "", []),
        (FIRST, "sigma 0", "sigma 0 100 0\nsigma 0", []),
        (FIRST, "sigma 0 200 0", "sigma 3 200 30", []),
        (FIRST, "sigma 0 200 0", "sigma 1 200 300", ["first numbers"]),
        (FIRST, "cut 0 9 0", "cut 0 9 0\ncutkpc 0 45 0", ["cutkpc is passed over"]),
        (FIRST.replace(" 19 ", " 17 "), "mag0 19\n", "", ["no mag0"]),
        (FIRST + "2 150 2 1 1 0 20\n", "", "", ["cat:2: a row of fewer than eight"]),
        ("0 150 2 1 1 0 0 0\n" + FIRST, "", "", ["cat:1: a galaxy of magnitude 0"]),
        (FIRST + "2 150 2 1 1 0 20 0\n", "potfile", "grille\nnlentille 2\nend\npotfile", ["2 of"]),
        ("# REFERENCE 3 150 2\n" + FIRST, "", "", []),
        ("#REFERENCE 3 150 2.002\n# id RA Dec a b theta mag\n1 0 -3.6 1 1 0 19 0\n", "", "", []),
        ("1 0 3.6 1 1 0 19 0\n", "filein 3", "filein 1", []),
        (FIRST, "filein 3", "filein 1", ["is read as RA and Dec"]),
        (FIRST, "mag0", "vdscatter 1 0 20\nmag0", ["vdscatter"]),
        (FIRST, "potfile", "cline\nnplan 1 2\nend\nchamp\ndmax 9\nend\npotfile", []),
        (FIRST, "potfile", "multiscale\nlevels 3\nend\npotfile", ["multiscale is not read"]),
    ],
)
def test_a_potfile_is_read_as_lenstool_reads_it(tmp_path, rows, old, new, warnings):
    (tmp_path / "cat").write_text(rows)
    par = RUNMODE + HALO + POTFILE.replace(old, new) + COSMOLOGY
    check(tmp_path, par, halo() + round_dpie(200, 0.1, 9, 3.6j), *warnings)


def test_a_misspelt_keyword_is_warned_of(tmp_path):
    par = RUNMODE + HALO.replace("v_disp", "x_center 0\nelipticity 0.3\nv_disp") + COSMOLOGY
    check(tmp_path, par, halo(), "did you mean ellipticity?")


def test_limits_follow_lenstools_order(tmp_path):
    (tmp_path / "arcs").write_text("1a 150 2.005 1 1 0 2 0\n1b 150 1.996 1 1 0 2 0\n")
    limit = "limit\nv_disp 1 100 1200 1\nellipticity 1 0 1 0.1\nend\n"
    images = "image\nmultfile 1 arcs\nsigpos 0.25\nend\n"
    halos = HALO + HALO.replace("potential h", "potential g")

    def fitted(par):
        lens = lens_of(tmp_path, RUNMODE + images + par + COSMOLOGY)
        settings = {key: lens[key] for key in ("lens.c.model", "lens.c.file")}
        summary = run(
            "fit", tmp_path / "out", settings | {"lens.c.constraints": "yes"}, "--overwrite"
        )
        moved = [name for name, own in summary["lens"]["c"].items() if own["v_disp"] != 900]
        return moved, " ".join(summary["warnings"])

    assert fitted(halos + limit)[0] == ["g"]
    moved, warnings = fitted("grid\nnlens_opt 2\nend\n" + halos + limit)
    assert moved == ["h"]
    assert "by their order" in warnings
    moved, warnings = fitted("grid\nnlens_opt 1\nend\n" + halos + limit + limit)
    assert moved == ["h"]
    assert "nlens_opt is 1" in warnings


@pytest.mark.parametrize(
    ("old", "new", "phrases"),
    [
        ("profile 81", "profile 13", ["a.par:5", "profile 13"]),
        ("cut_radius_kpc 800\n", "", ["a.par:4", "lens.c.h.cut"]),
        ("v_disp 900", "v_disp 9,5", ["a.par:6", "needs a number"]),
        ("z_lens 0.4\nend", "z_lens 0.4", ["a.par:4", "no 'end'"]),
        ("z_lens 0.4", "z_lens 3", ["source.redshift", "not behind"]),
        ("profile 81", "profile 12\nalpha 1.4", ["a.par:6", "inner slope"]),
        ("3 150 2", "3 150 95", ["a.par:2", "reference 3 RA DEC"]),
        ("omegaX 0.7", "omegaX 3", ["a.par:19", "no distances"]),
        ("filein 3", "filein 2", ["a.par:12", "filein"]),
        ("mag0", "type 12\nmag0", ["a.par:14", "type 12"]),
        (RUNMODE, "", ["a.par:8", "need a reference"]),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, old, new, phrases):
    (tmp_path / "cat").write_text(FIRST)
    par = (RUNMODE + HALO + POTFILE + COSMOLOGY).replace(old, new)
    assert_refused(attempt("trace", lens_of(tmp_path, par)), *phrases)


@needs_shared
def test_the_deflections_that_lenstool_itself_gave(tmp_path):
    folder = SHARED / "faults/lenstool"
    with (folder / "expected.csv").open() as table:
        rows = list(csv.DictReader(table))
    for name in sorted({row["file"] for row in rows}):
        x, y, *alpha = np.transpose([list(row.values())[1:] for row in rows if row["file"] == name])
        expected = np.array(alpha, float)
        settings = {"image.size": 63, "image.pixel_scale": 1, "source.redshift": 2}
        settings |= {"lens.c.model": "lenstool", "lens.c.file": folder / name}
        if np.isnan(expected).any():
            assert_refused(attempt("trace", settings), name)
            continue
        run("trace", tmp_path, settings)
        at = y.astype(int) + 31, x.astype(int) + 31
        found = [read(tmp_path, "alpha_x")[at], read(tmp_path, "alpha_y")[at]]
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=name)


@needs_shared
def test_abell_s1063_scores_what_its_header_says_under_its_forme(tmp_path):
    folder = SHARED / "data/abell_s1063"
    (tmp_path / "a.par").write_text("image\nforme -2\nend\n" + (folder / "best.par").read_text())
    settings = {"lens.c.model": "lenstool", "lens.c.file": tmp_path / "a.par"}
    settings |= {"positions.file": folder / "mul_gold.cat", "positions.sigma": 0.5}
    summary = run("invert", tmp_path / "out", settings)
    assert summary["positions"]["mean_source_chi2"] == pytest.approx(48.85, rel=0.003)
    job = {"lens.c.file": folder / "input.par", "lens.c.constraints": "yes"}
    assert attempt("check", settings | job).returncode == 0


@needs_shared
def test_smacs0723_scores_what_its_header_says(tmp_path):
    folder = SHARED / "data/smacs0723"
    settings = {"lens.c.model": "lenstool", "lens.c.file": folder / "best.par"}
    settings |= {"positions.file": folder / "arcs.dat", "positions.sigma": 0.44271887}
    summary = run("invert", tmp_path, settings)
    assert summary["positions"]["mean_source_chi2"] == pytest.approx(30.91, abs=0.05)
    # The oracle's sources, the best to first order, give 26.55. The exact ones gain a little.
    assert 26.3 < summary["positions"]["chi2"] < 26.55
    assert summary["warnings"] == []

"""One random catalogue, written by astropy in each format and convention, gives one lens."""

import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

SHAPE, SCALE, COUNT = (30, 36), 0.5, 5
HEADER = sky_header(SHAPE, SCALE, 40)
LENS = {"source.redshift": 2} | {
    f"lens.m.{key}": value
    for key, value in {
        "model": "members",
        "redshift": 0.4,
        "v_disp": 200,
        "cut": 8,
        "core": 0.2,
        "mag0": 19,
    }.items()
}

random = np.random.default_rng(5)
X, Y = random.uniform(3, 26, (2, COUNT))
Q, THETA, MAG = (random.uniform(*limits, COUNT) for limits in [(0.4, 0.9), (-90, 90), (19, 21)])
SKY = WCS(HEADER).pixel_to_world(X, Y)
TIPS = WCS(HEADER).pixel_to_world(X + np.cos(np.radians(THETA)), Y + np.sin(np.radians(THETA)))
PA = SKY.position_angle(TIPS).deg
PLACE = {"ra": SKY.ra.deg, "dec": SKY.dec.deg}
PLAIN = PLACE | {"q": Q, "pa": PA, "mag": MAG}
SEXTRACTOR = {"NUMBER": range(COUNT), "X_IMAGE": X + 1, "Y_IMAGE": Y + 1, "MAG_AUTO": MAG}
IN_FRAME = {"x": (X - 17.5) * SCALE, "y": (Y - 14.5) * SCALE, "q": Q, "angle": THETA, "mag": MAG}
WITH_UNITS = {"coord": SKY, "a": u.arcmin * (0 * Q + 1), "b": 60 * Q * u.arcsec} | {
    "PA": np.radians(PA) * u.rad,
    "imag": MAG * u.mag,
}
IN_HOURS = PLAIN | {"ra": SKY.ra.hour * u.hourangle}


def write(folder, columns, form="ascii.csv", **options):
    path = folder / "cat"
    Table(columns).write(path, format=form, overwrite=True, **options)
    return {"lens.m.file": path}


def write_text(folder, head, columns):
    np.savetxt(folder / "cat", np.transpose(list(columns)), header=head, comments="")
    return {"lens.m.file": folder / "cat"}


def settings_in(folder):
    return LENS | {"image.file": save(folder / "image.fits", np.zeros(SHAPE), HEADER)}


def traced(folder, settings, ranks=1):
    summary = run("trace", folder / "out", settings_in(folder) | settings, ranks=ranks)
    return read(folder / "out", "alpha_x") + 1j * read(folder / "out", "alpha_y"), summary


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    folder = tmp_path_factory.mktemp("right")
    return traced(folder, write(folder, IN_FRAME))[0]


@pytest.mark.parametrize(
    ("columns", "form"),
    [
        (PLAIN, "ascii.tab"),
        (PLAIN, "ascii.commented_header"),
        (PLAIN | {"note": MaskedColumn(["a, b"] * COUNT, mask=Q > 0.6), "z": Q}, "ascii.tab"),
        (PLAIN | {"name": ["NGC 12"] * COUNT}, "ascii.basic"),
        (WITH_UNITS, "ascii.ecsv"),
        (IN_HOURS, "ascii.ecsv"),
        (IN_HOURS, "votable"),
        (PLAIN | {"ra": SKY.ra.hour * u.Unit("15 deg")}, "votable"),
        (WITH_UNITS | {"FLUX_APER": np.ones((COUNT, 3))}, "fits"),
        (PLAIN | {"ra": SKY.ra.to_string(u.hour, sep=" ", precision=7)}, "ascii.csv"),
        (
            {
                "RA (deg)": SKY.ra.deg,
                "Dec (deg)": SKY.dec.deg,
                "b/a": Q,
                "PA [rad]": np.radians(PA),
                "F814W": MAG,
            },
            "ascii.csv",
        ),
        (SEXTRACTOR | {"ELLIPTICITY": 1 - Q, "THETA_IMAGE": THETA}, "fits"),
        (SEXTRACTOR | {"ELONGATION": 1 / Q, "THETA_J2000": PA}, "ascii.csv"),
        (
            PLACE
            | {"A_WORLD": 1e-3 + 0 * Q, "B_WORLD": 1e-3 * Q, "THETA_WORLD": 90 - PA, "mag": MAG},
            "ascii.csv",
        ),
        (
            PLACE | {"ellipticity": (1 - Q * Q) / (1 + Q * Q), "theta": PA + 90, "mag": MAG},
            "ascii.csv",
        ),
        ({"x": X, "y": Y} | PLAIN, "ascii.csv"),
        ({"X_IMAGE": X + 500, "Y_IMAGE": Y} | PLAIN, "ascii.csv"),
        (IN_FRAME | PLACE, "ascii.csv"),
    ],
)
def test_every_form_gives_the_same_lens(right, tmp_path, columns, form):
    found, summary = traced(tmp_path, write(tmp_path, columns, form), 2 if form == "fits" else 1)
    np.testing.assert_allclose(found, right, atol=1e-4)
    assert summary["warnings"] == []
    assert "the magnitude is" in summary["notes"][0]


NAMES = ["BCG; spec-z", "a,b", 'the "arc"; #2', "#3", '5" away, "east"']


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_name_may_hold_any_mark(right, tmp_path, separator, quoting):
    names = NAMES if separator == "\t" else [*NAMES[:-1], NAMES[-1] + "\nof it"]
    columns = PLACE | {"note; or, remark": names} | PLAIN
    with (tmp_path / "cat").open("w", newline="") as file:
        rows = [columns, *zip(*columns.values(), strict=True)]
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    found, _ = traced(tmp_path, {"lens.m.file": tmp_path / "cat"})
    np.testing.assert_allclose(found, right, atol=1e-4)


def test_marks_in_a_table_split_by_spaces(right, tmp_path):
    columns = PLACE | {"name": ["BCG; spec-z", "a,b", "c;d", "no #4", "e, f"]} | PLAIN
    found, _ = traced(tmp_path, write(tmp_path, columns, "ascii.basic"))
    np.testing.assert_allclose(found, right, atol=1e-4)


def with_a_sixth(apart, fainter):
    """A galaxy by the second."""
    columns = {name: np.r_[values, values[1]] for name, values in IN_FRAME.items()}
    columns["y"][-1] += apart
    columns["mag"][-1] += fainter
    return columns


@pytest.mark.parametrize(("apart", "fainter"), [(0, 0), (0.02, 1), (0.2, 0.1)])
def test_a_galaxy_listed_twice_is_refused(tmp_path, apart, fainter):
    settings = settings_in(tmp_path) | write(tmp_path, with_a_sixth(apart, fainter))
    assert_refused(attempt("trace", settings), "cat:7", "listed twice", "cat:3")


@pytest.mark.parametrize(("apart", "fainter"), [(0.3, 0), (0.1, 1)])
def test_a_close_pair_is_two_galaxies(right, tmp_path, apart, fainter):
    columns = with_a_sixth(apart, fainter)
    alone = traced(tmp_path, write(tmp_path, Table(columns)[-1:]))[0]
    found = traced(tmp_path, write(tmp_path, columns))[0]
    np.testing.assert_allclose(found, right + alone, atol=1e-5)


def test_two_sections_may_share_a_catalogue_but_not_a_galaxy(right, tmp_path):
    first = LENS | write(tmp_path, IN_FRAME)
    both = first | {key.replace("lens.m", "lens.n"): value for key, value in first.items()}
    np.testing.assert_allclose(traced(tmp_path, both)[0], 2 * right, atol=1e-5)
    Table(IN_FRAME)[2:3].write(tmp_path / "more.csv")
    done = attempt("trace", settings_in(tmp_path) | both | {"lens.n.file": tmp_path / "more.csv"})
    assert_refused(done, "more.csv:2", "listed twice", "cat:4")


POTFILE = "potfile\nfilein 1 {}\nz_lens 0.4\nmag0 19\nsigma 0 200\ncut 0 8\nend\n"
GALAXY = "potential\nprofile 81\nx_centre 3\nv_disp 90\ncut_radius 5\nmag 20\nz_lens 0.4\nend\n"


def with_a_potfile(folder, row, section):
    (folder / "a.cat").write_text(f"1 3 0 1 1 0 20 0\n2 -4 2 1 1 0 21 0\n{row}\n")
    (folder / "b.cat").write_text("9 3 0 1 1 0 20 0\n")
    (folder / "a.par").write_text(POTFILE.format("a.cat") + section)
    settings = {"image.size": 9, "image.pixel_scale": 1, "source.redshift": 2}
    return settings | {"lens.c.model": "lenstool", "lens.c.file": folder / "a.par"}


@pytest.mark.parametrize(
    ("row", "section", "phrases"),
    [
        ("3 3 0 1 1 0 20 0", "", ["a.cat:3", "listed twice", "a.cat:1"]),
        ("", POTFILE.format("b.cat"), ["b.cat:1", "listed twice", "a.cat:1"]),
        ("", GALAXY, ["a.par:8", "listed twice", "a.cat:1"]),
        ("3 6 6 1 1 0 -99 0", "", ["a.cat:3", "brighter than most"]),
        ("3 6 6 2 1 -999 20 0", "", ["a.cat:3", "missing angle"]),
    ],
)
def test_a_potfiles_rows_are_checked_too(tmp_path, row, section, phrases):
    assert_refused(attempt("trace", with_a_potfile(tmp_path, row, section)), *phrases)


def test_a_halo_may_lie_on_a_potfiles_galaxy(tmp_path):
    def deflections(section):
        run("trace", tmp_path / "out", with_a_potfile(tmp_path, "", section))
        return read(tmp_path / "out", "alpha_x")

    halo = GALAXY.replace("mag 20", "core_radius 3\nmag 20")
    found = deflections(halo)
    plain = deflections(halo.replace("mag 20", ""))
    np.testing.assert_array_equal(found, plain)


def test_sextractors_header_with_a_column_of_vectors(right, tmp_path):
    names = {1: "FLUX_APER", 3: "MAG_AUTO", 4: "ALPHA_J2000", 5: "DELTA_J2000", 6: "THETA_IMAGE"}
    names |= {7: "A_IMAGE", 8: "B_IMAGE"}
    head = "\n".join(
        f"# {number:3} {name:14} What it is   [count]" for number, name in names.items()
    )
    settings = write_text(tmp_path, head, [Q, Q, MAG, *PLACE.values(), THETA, 1 + 0 * Q, Q])
    assert Table.read(tmp_path / "cat", format="ascii.sextractor")["MAG_AUTO"][0] == MAG[0]
    np.testing.assert_allclose(traced(tmp_path, settings)[0], right, atol=1e-4)


def test_a_label_over_lenstools_offsets_keeps_its_own_order(right, tmp_path):
    west, north = -3600 * (SKY.ra.deg - 150) * np.cos(np.radians(30)), 3600 * (SKY.dec.deg - 30)
    head = "#REFERENCE 3 150 30\n# id RA DEC mag a b theta"
    settings = write_text(tmp_path, head, [Q, west, north, MAG, 1 + 0 * Q, Q, PA + 90])
    np.testing.assert_allclose(traced(tmp_path, settings)[0], right, atol=1e-3)


def test_a_key_names_unusual_columns(right, tmp_path):
    columns = {"L": SKY.ra.deg, "B": SKY.dec.deg, "f": 1 - Q, "PHI": PA, "theta": Q, "r": MAG}
    settings = write(tmp_path, columns) | {"lens.m.columns": "ra:L dec:B flattening:f pa:phi mag:r"}
    np.testing.assert_allclose(traced(tmp_path, settings)[0], right, atol=1e-4)


@pytest.mark.parametrize("form", ["ascii.csv", "ascii.ecsv", "votable", "fits"])
def test_missing_values(tmp_path, form):
    first = np.arange(COUNT) == 0
    gappy = PLAIN | {"mag": MaskedColumn(MAG, mask=first), "q": MaskedColumn(Q, mask=first[::-1])}
    found, summary = traced(tmp_path, write(tmp_path, gappy, form))
    whole = Table(PLAIN | {"q": np.where(first[::-1], 1, Q)})[1:]
    np.testing.assert_allclose(found, traced(tmp_path, write(tmp_path, whole))[0], atol=1e-9)
    assert "no magnitude is left out (1 in all)" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("columns", "form", "phrases"),
    [
        (
            PLACE | {"q": Q, "pa": PA, "bright": MAG},
            "ascii.commented_header",
            ["no single mag", "bright", "lens.m.columns"],
        ),
        (PLACE | {"mag_g": MAG, "mag_r": MAG}, "ascii.csv", ["no single mag", "mag_g, mag_r"]),
        ({"L": X, "M": Y, "N": MAG}, "ascii.basic", ["cat:1", "no position"]),
        (PLACE | {"q": Q, "phi": PA, "mag": MAG}, "ascii.csv", ["no angle", "phi"]),
        (PLACE | {"e": Q, "pa": PA, "mag": MAG}, "ascii.csv", ["no shape"]),
        ({"x": X * u.pix, "y": Y * u.pix, "mag": MAG}, "ascii.ecsv", ["x_image"]),
        (PLACE | {"x": X, "y": Y, "q": Q, "angle": THETA, "mag": MAG}, "ascii.csv", ["from west"]),
        (PLAIN | {"pa": PA * u.km}, "votable", ["row 1", "not a unit of angle"]),
        (PLAIN | {"mag": MAG * u.uJy}, "fits", ["must be a magnitude"]),
        (PLAIN | {"mag": MAG - 41}, "ascii.csv", ["velocity dispersion", "mag0"]),
        (PLAIN | {"mag": np.r_[-99, MAG[1:]]}, "ascii.csv", ["cat:2", "brighter than most"]),
        ({name: np.resize(values, 10001) for name, values in PLAIN.items()}, "fits", ["limit"]),
    ],
)
def test_what_is_ambiguous_or_absurd_is_refused(tmp_path, columns, form, phrases):
    settings = settings_in(tmp_path) | write(tmp_path, columns, form)
    assert_refused(attempt("trace", settings), *phrases)


def test_an_ecsv_header_is_read_as_yaml(right, tmp_path):
    table = Table(WITH_UNITS, meta={"datatype": [{"name": "ra", "unit": "km"}]})
    for column in table.columns.values():
        column.description = "A decoy, unit: km, which is long enough to be folded. " * 3
    table.write(tmp_path / "cat", format="ascii.ecsv", delimiter=",")
    settings = {"lens.m.file": tmp_path / "cat"}
    np.testing.assert_allclose(traced(tmp_path, settings)[0], right, atol=1e-4)

    (tmp_path / "cat").write_text("# %ECSV 1.0\n# ---\n# datatype:\n# - {name: x]\nx\n1\n")
    assert_refused(attempt("trace", settings_in(tmp_path) | settings), "cat:4", "ECSV header")


def test_one_of_several_tables_must_be_named(right, tmp_path):
    table = fits.table_to_hdu(Table(PLAIN))
    fits.HDUList([fits.PrimaryHDU(), table, table.copy()]).writeto(tmp_path / "two.fits")
    settings = settings_in(tmp_path) | {"lens.m.file": tmp_path / "two.fits"}
    assert_refused(attempt("trace", settings), "extensions 1, 2")
    found, _ = traced(tmp_path, {"lens.m.file": f"{tmp_path}/two.fits[2]"})
    np.testing.assert_allclose(found, right, atol=1e-4)


def test_a_damaged_fits_table_is_read_or_refused(tmp_path):
    settings = (
        settings_in(tmp_path) | write(tmp_path, PLAIN, "fits") | {"output.directory": tmp_path}
    )
    whole = np.fromfile(tmp_path / "cat", "u1")
    codes = set()
    for seed in range(12):
        damage = np.random.default_rng(seed)
        damaged = whole.copy()
        damaged[2880 + 80 * damage.integers(18) + damage.choice([11, 28, 29])] = damage.integers(
            48, 91
        )
        damaged.tofile(tmp_path / "cat")
        codes.add(attempt("trace", settings).returncode)
    assert codes == {0, 2}

"""A cluster with dark clumps and stray members that its config lacks, made in NumPy."""

import json
import shutil
import sys

import h5py
import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from regions import Regions
from support import ROOT, assert_refused, attempt, read, run

import lenstile
from lenstile import plot

sys.path.insert(0, str(ROOT / "scripts"))
import make_small_cluster as small

COSMOLOGY = FlatLambdaCDM(70, 0.3)
SIGMA = 0.03
AXIS = np.arange(-16, 16, 0.08)
GRID = AXIS + 1j * AXIS[:, None]
PRIORS = {
    "frame.centre_sky": "40 -25",
    "positions.sigma": SIGMA,
    "lens.halo.model": "dpie",
    "lens.halo.redshift": small.REDSHIFT,
    "lens.halo.cut": 300,
    "lens.halo.v_disp": "uniform(400, 800)",
    "lens.halo.core": "uniform(0.5, 6)",
    "lens.halo.ellipticity": "uniform(0, 0.7)",
    "lens.halo.angle": "uniform(0, 180)",
    "lens.halo.x": "uniform(-3, 3)",
    "lens.halo.y": "uniform(-3, 3)",
    "lens.members.model": "members",
    "lens.members.redshift": small.REDSHIFT,
    "lens.members.mag0": 19,
    "lens.members.core": 0.03,
    "lens.members.v_disp": "uniform(100, 300)",
    "lens.members.cut": "uniform(2, 15)",
}


def ratio(z):
    distance = COSMOLOGY.angular_diameter_distance_z1z2
    return float(distance(small.REDSHIFT, z) / distance(0, z))


class Cluster:
    """Eighteen systems are listed. Of eighteen more, a table has one image each."""

    def __init__(self, folder, clumps, scatter, seed=3):
        rng = np.random.default_rng(seed)
        self.strays = np.exp(scatter * rng.standard_normal(len(small.GALAXIES)))
        self.clumps = 14 * np.sqrt(rng.random(clumps)) * np.exp(2j * np.pi * rng.random(clumps))
        self.systems = []
        while len(self.systems) < 36:
            z = round(rng.uniform(1, 5), 2)
            source = 0.3 - 0.2j + complex(*rng.normal(0, 0.9, 2))
            if len(images := small.images_of(self.lens(z), GRID[::2, ::2], source)) > 2:
                errors = SIGMA * rng.standard_normal((len(images), 2)) @ [1, 1j]
                self.systems.append((z, rng.permutation(images) + errors))
        rows = ["id,x,y,z"]
        for k, (z, images) in enumerate(self.systems[:18], 1):
            rows += [f"{k}.{i},{at.real},{at.imag},{z}" for i, at in enumerate(images, 1)]
        self.table = folder / "targets.csv"
        targets = [f"t{k},{at[0].real},{at[0].imag},{z}" for k, (z, at) in enumerate(self.targets)]
        members = [f"{at.real},{at.imag},{q},{angle},{m}" for at, q, angle, m in small.GALAXIES]
        (folder / "images.csv").write_text("\n".join(rows))
        (folder / "members.csv").write_text("\n".join(["x,y,q,angle,mag", *members]))
        self.table.write_text("\n".join(["name,x,y,z", *targets]))
        files = {"positions.file": "images.csv", "lens.members.file": "members.csv"}
        self.settings = PRIORS | {key: folder / name for key, name in files.items()}

    @property
    def targets(self):
        return self.systems[18:]

    def lens(self, z):
        shape = {"v_disp": 55, "core": 0.8, "cut": 6, "ellipticity": 0.2, "angle": 0}
        smooth, depth = small.cluster_lens(z, self.strays), ratio(z)
        return lambda at: smooth(at) - depth * sum(small.dpie(at, c, shape) for c in self.clumps)

    def magnification(self, z, at):
        start, along_x, along_y = self.lens(z)(at + 1e-5 * np.array([0, 1, 1j]))
        return 1e-10 / ((along_x - start).conj() * (along_y - start)).imag

    def predict(self, directory, changes=(), **options):
        settings = self.settings | {"predict.file": self.table} | dict(changes)
        return run("predict", directory, settings, **options)

    def misses(self, summary):
        """Of each target's other images: the distance, and the χ²."""
        found = []
        for (_, images), made in zip(self.targets, summary["predictions"], strict=True):
            for at in images[1:] if made["images"] else []:
                image = min(made["images"], key=lambda one: abs(complex(one["x"], one["y"]) - at))
                miss = np.array([image["x"] - at.real, image["y"] - at.imag])
                found.append((np.hypot(*miss), miss @ np.linalg.solve(image["covariance"], miss)))
        return np.transpose(found)


@pytest.fixture(scope="module")
def lumpy(tmp_path_factory):
    return Cluster(tmp_path_factory.mktemp("lumpy"), clumps=30, scatter=0.12)


@pytest.fixture(scope="module")
def fitted(lumpy, tmp_path_factory):
    directory = tmp_path_factory.mktemp("fitted")
    lumpy.predict(directory)
    return lenstile.Result(directory)


@pytest.fixture
def again(fitted, tmp_path):
    return shutil.copytree(fitted.directory, tmp_path / "again")


def test_the_images_are_met_to_their_true_errors(fitted):
    mass, positions = fitted.summary["missing_mass"], fitted.summary["positions"]
    assert mass["position_error"] == pytest.approx(SIGMA, rel=0.4)
    assert positions["rms"] < 2 * SIGMA
    assert positions["missing"] == 0
    assert 0.55 < positions["left_out"]["within_68"] < 0.85
    assert fitted.verdict == "good"


def test_other_images_are_predicted_better_and_within_their_ellipses(lumpy, fitted, tmp_path):
    distances, chi2 = lumpy.misses(fitted.summary)
    smooth = lumpy.predict(tmp_path, {"missing_mass.model": "none"})
    assert smooth["missing_mass"] is None
    assert np.median(distances) < 0.6 * np.median(lumpy.misses(smooth)[0])
    assert 0.5 < np.mean(chi2 < 2.3) < 0.9
    assert np.mean(chi2 < 6) > 0.8
    assert fitted.summary["model_evidence"] > smooth["model_evidence"] + 20


def test_the_true_magnifications_lie_within_their_errors(lumpy, fitted, tmp_path):
    """Those of one cluster err together, so several are needed."""
    found = [(lumpy, fitted.summary)]
    for seed in (4, 5, 6):
        cluster = Cluster(tmp_path, clumps=30, scatter=0.12, seed=seed)
        found.append((cluster, cluster.predict(tmp_path / str(seed))))
    pulls = []
    for cluster, summary in found:
        for (z, images), made in zip(cluster.targets, summary["predictions"], strict=True):
            width = np.log(made["magnification_high"] / made["magnification_low"]) / 2
            truth = cluster.magnification(z, images[0])
            pulls.append(np.log(abs(truth / made["magnification"])) / width)
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_a_left_out_miss_is_that_of_a_refit(lumpy, fitted, tmp_path):
    rows = lumpy.settings["positions.file"].read_text().splitlines()
    worst = max(fitted.summary["positions"]["left_out"]["images"][:12], key=lambda i: i["chi2"])
    name, x, y, _ = next(row for row in rows if row.startswith(worst["name"] + ",")).split(",")
    (tmp_path / "fewer.csv").write_text("\n".join(r for r in rows if not r.startswith(name + ",")))
    summary = run("fit", tmp_path, lumpy.settings | {"positions.file": tmp_path / "fewer.csv"})
    unlisted = summary["positions"]["systems"][int(name.split(".")[0]) - 1]["unlisted"]
    miss = min(np.hypot(image["x"] - float(x), image["y"] - float(y)) for image in unlisted)
    assert miss == pytest.approx(worst["miss"], rel=0.25)


def test_a_smooth_cluster_gets_none(tmp_path):
    smooth = Cluster(tmp_path, clumps=0, scatter=0)
    summary = smooth.predict(tmp_path / "auto")
    assert summary["missing_mass"] is None
    assert (
        summary["errors"]
        == smooth.predict(tmp_path / "no", {"missing_mass.model": "none"})["errors"]
    )
    assert 0.55 < np.mean(smooth.misses(summary)[1] < 2.3) < 0.95


def test_the_mass_profile_is_the_true_one(lumpy, fitted):
    profile = fitted.summary["mass_profile"]
    distance = COSMOLOGY.angular_diameter_distance(small.REDSHIFT) * units.arcsec.to("rad") ** 2
    unit = (constants.c**2 / (4 * constants.G) * distance / ratio(2)).to_value("Msun")
    for radius, mass, error in zip(
        *map(profile.get, ("radius", "mass", "mass_error")), strict=True
    ):
        ring = radius * np.exp(2j * np.pi * np.arange(400) / 400)
        truth = unit * np.mean(((ring - lumpy.lens(2)(ring)) * ring.conj()).real)
        assert abs(mass - truth) < 4 * error
        assert error < 0.03 * mass or not 4 < radius < 9


def test_best_ini_is_the_whole_lens_and_best_par_says_that_it_is_not(fitted, tmp_path):
    traced = run("trace", tmp_path, {}, config=fitted.directory / "best.ini")
    assert traced["positions"]["chi2"] == pytest.approx(fitted.summary["positions"]["chi2"], 1e-5)
    assert "smooth part" in (fitted.directory / "best.par").read_text()
    without = run(
        "trace", tmp_path, {"missing_mass.model": "none"}, config=fitted.directory / "best.ini"
    )
    assert without["positions"]["rms"] > 3 * traced["positions"]["rms"]


def test_the_maps_are_derivatives_of_one_potential(fitted, tmp_path):
    grid = {"image.size": 200, "image.pixel_scale": 0.02, "frame.centre_sky": "40 -25"}
    run("trace", tmp_path, grid | {"maps.redshift": 4}, config=fitted.directory / "best.ini")
    by_y, by_x = np.gradient(read(tmp_path, "potential"), 0.02)
    (xy, xx), (yy, _) = (np.gradient(read(tmp_path, f"alpha_{axis}"), 0.02) for axis in "xy")
    expected = {"alpha_x": by_x, "alpha_y": by_y, "gamma1": (xx - yy) / 2, "gamma2": xy}
    for name, values in (expected | {"kappa": (xx + yy) / 2}).items():
        assert np.quantile(abs(read(tmp_path, name) - values), 0.9) < 1e-3, name


def test_the_curves_of_a_sphere_are_its_ring_and_its_centre(tmp_path):
    sphere = {
        "lens.a.model": "sis",
        "lens.a.theta_e": 1.3,
        "image.size": 80,
        "image.pixel_scale": 0.05,
    }
    run("trace", tmp_path, sphere | {"frame.centre_sky": "40 -25"})
    for name, radius in (("critical_curves", 1.3), ("caustics", 0)):
        ends = [line.start for line in Regions.read(tmp_path / f"{name}.reg")]
        offsets = [
            np.hypot((at.ra.deg - 40) * np.cos(np.radians(25)), at.dec.deg + 25) for at in ends
        ]
        assert len(ends) > 150
        np.testing.assert_allclose(3600 * np.array(offsets), radius, atol=0.002)


def test_the_chains_agree_with_the_fit_and_give_whole_lenses(lumpy, fitted, again):
    maps = {"maps.samples": 2, "sample.map_samples": 8, "sample.samples": 200}
    summary = run("sample", again, lumpy.settings | maps, "--resume", ranks=2)
    assert max(summary["sample"]["r_hat"]) < 1.05
    # The members' dispersion and cut lie on a curve, which no covariance describes.
    for name, error in summary["errors"]["halo"].items():
        assert error == pytest.approx(fitted.summary["errors"]["halo"][name], rel=0.4)
    assert summary["model_evidence"] == pytest.approx(fitted.summary["model_evidence"], abs=1.5)
    assert summary["predictions"] == fitted.summary["predictions"]
    first, second = (read(again, f"kappa_sample{k}") for k in (1, 2))
    assert 0.002 < np.median(abs(first - second)) < 0.1


def test_two_ranks_predict_the_same(lumpy, fitted, tmp_path):
    both = lumpy.predict(tmp_path, ranks=2)["predictions"]
    for key in ("magnification", "magnification_low"):
        alone = [made[key] for made in fitted.summary["predictions"]]
        np.testing.assert_allclose([made[key] for made in both], alone, rtol=1e-5)


def test_odd_rows_are_flagged_and_other_columns_pass_through(lumpy, fitted, again, tmp_path):
    table = Table(
        {
            "name": ["007", "front", "blank", "marked", "far", '=x,"y"'],
            "x": [9, 9, 9, 9, 200, 12.0],
            "y": [0.0] * 6,
            "z": np.ma.array([2, 0.2, 0, 99, 2, 3], mask=[0, 0, 1, 0, 0, 0]),
            "flux": np.arange(6) / 2 * units.uJy,
            "magnification": list("abcdef"),
        }
    )
    table.write(tmp_path / "odd.ecsv")
    settings = lumpy.settings | {"predict.file": tmp_path / "odd.ecsv", "output.directory": again}
    done = attempt("predict", settings)
    assert done.returncode == 0, done.stderr
    assert "] positions" not in done.stdout
    made = Table.read(again / "predictions.ecsv")
    assert list(made["flag"]) == ["ok", "foreground", "no_redshift", "no_redshift", "outside", "ok"]
    assert list(made["name"]) == list(table["name"])
    assert made["magnification"][1] == 1
    assert np.isnan(made["magnification"][2])
    assert made["magnification"][0] == pytest.approx(lumpy.magnification(2, 9), rel=0.2)
    assert (made["flux"].quantity == table["flux"]).all()
    assert list(made["magnification_given"]) == list("abcdef")
    earlier = (fitted.directory / "predictions.ecsv").read_bytes()
    assert (again / "predictions.earlier.ecsv").read_bytes() == earlier


@pytest.mark.parametrize(
    ("text", "phrase"),
    [("name,x,y,z\n", "no object"), ("name,x,y,z\n" + "a,1,1,2\n" * 100001, "limit of 100000")],
    ids=["empty", "long"],
)
def test_a_bad_table_is_refused_before_the_fit(lumpy, tmp_path, text, phrase):
    (tmp_path / "bad.csv").write_text(text)
    settings = {"predict.file": tmp_path / "bad.csv", "output.directory": tmp_path}
    assert_refused(attempt("predict", lumpy.settings | settings, ranks=2), "bad.csv", phrase)
    assert not (tmp_path / "checkpoint.h5").exists()


def test_a_file_that_is_not_missing_mass_is_refused(fitted, again):
    with h5py.File(again / "missing_mass.h5", "a") as file:
        del file["weights"]
    for file in ("missing_mass.h5", "summary.json"):
        settings = {"missing_mass.file": again / file, "output.directory": again / "maps"}
        assert_refused(attempt("trace", settings, config=again / "best.ini"), file, "damaged")


def test_a_measured_dispersion_takes_the_place_of_the_relation(tmp_path):
    (tmp_path / "one.csv").write_text("x,y,mag,v_disp,v_disp_error\n0,0,19,240,10\n9,9,19,,\n")
    common = {"image.size": 20, "image.pixel_scale": 0.3, "source.redshift": 2}
    shape = {"redshift": 0.4, "cut": 8, "core": 0.1}
    members = shape | {"model": "members", "file": tmp_path / "one.csv", "mag0": 19, "v_disp": 100}
    own = {"a": {"v_disp": 240}, "b": {"v_disp": 100, "x": 9, "y": 9}}
    own = {name: shape | {"model": "dpie"} | keys for name, keys in own.items()}
    for name, lenses in (("members", {"m": members}), ("own", own)):
        keys = {f"lens.{n}.{k}": value for n in lenses for k, value in lenses[n].items()}
        run("trace", tmp_path / name, common | keys)
    np.testing.assert_allclose(*(read(tmp_path / n, "kappa") for n in ("members", "own")), 1e-9)


def test_halos_that_trade_places_are_one_lens(tmp_path):
    """Two spheres of one prior, far enough apart to tell."""
    centres = np.array([-1.5, 2 + 0.5j])
    lens = lambda at: at - sum(3 * (at - c) / np.hypot(abs(at - c), 1e-9) for c in centres)  # noqa: E731
    rows = ["id,x,y"]
    for k, source in enumerate([0.3 + 0.4j, 0.6 - 0.2j, -0.3 + 0.5j, 0.1 + 1j], 1):
        images = small.images_of(lens, GRID, source)
        rows += [f"{k}.{i},{at.real},{at.imag}" for i, at in enumerate(images, 1)]
    (tmp_path / "images.csv").write_text("\n".join(rows))
    sphere = {
        "model": "sis",
        "theta_e": "uniform(1, 5)",
        "x": "uniform(-4, 4)",
        "y": "uniform(-4, 4)",
    }
    keys = {f"lens.{name}.{key}": value for name in "ab" for key, value in sphere.items()}
    keys |= {"positions.file": tmp_path / "images.csv", "positions.sigma": 0.02}
    summary = run("sample", tmp_path, keys | {"sample.samples": 100})
    assert summary["verdict"] == "good"
    assert summary["errors"]["a"]["x"] < 0.1


def test_the_report_shows_the_field_and_the_left_out_images(fitted):
    assert len(dict(plot.figures_of(fitted))["predictions"].axes) >= 2


def test_a_stored_fit_with_missing_mass_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/missing_mass", tmp_path / "sample")
    stored = json.loads((folder / "expected.json").read_text())
    config = folder / "fit.ini"
    shutil.unpack_archive(folder / "stored.tar.xz", folder)
    held = {"missing_mass.file": folder / "missing_mass.h5"}
    traced = run("trace", tmp_path / "maps", stored["lens"] | held, config=config)
    table = Table.read(folder / "predictions.ecsv")
    resumed = run("predict", folder, {}, "--resume", config=config)
    again = [made["magnification"] for made in resumed["predictions"]]
    np.testing.assert_allclose(again, stored["magnifications"], rtol=1e-4)
    # The stored table's are from one step short of each image.
    widths = table["magnification_high"] - table["magnification_low"]
    assert all(abs(again - table["magnification"]) < 0.002 * widths)
    for summary in (resumed, traced):
        assert summary["positions"]["chi2"] == pytest.approx(stored["chi2"], rel=1e-4)

"""What other programs get from us: the coolest package, GetDist and sbatch."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from coolest.api.composable_models import ComposableLensModel
from coolest.api.util import get_coolest_object
from support import PRIORS, ROOT, TINY, read, run, save, sky_header

import lenstile
from lenstile import coolest


@pytest.mark.parametrize(("margin", "turn"), [(0, 0), (3, 0), (3, 90)])
def test_coolest_draws_our_model_from_the_export(tmp_path, margin, turn):
    scene = TINY | {"psf.fwhm": 2, "psf.grid": 1, "source.x": 0.17, "source.y": -0.11}
    run("simulate", tmp_path, scene)
    data = read(tmp_path, "image")[margin : 40 - margin]
    header = sky_header(data.shape, 0.1, turn)
    header["BUNIT"] = "MJy/sr"
    image = {"image.file": save(tmp_path / "cut.fits", data, header), "image.size": ""}
    ours = run("invert", tmp_path / "out", scene | image)
    file = coolest.export_model(lenstile.Result(tmp_path / "out"), tmp_path / "model")
    theirs = ComposableLensModel(
        get_coolest_object(str(tmp_path / "model")),
        str(tmp_path),
        kwargs_selection_source={"entity_selection": [1]},
        kwargs_selection_lens_mass={"entity_selection": [0]},
    )
    residuals, _ = theirs.model_residuals(supersampling=1)
    assert np.sum(residuals**2) == pytest.approx(ours["chi2"], rel=0.01)
    assert json.loads(file.read_text())["meta"]["unit"] == "MJy/sr"
    for name in ("data", "noise", "source"):
        assert fits.getval(tmp_path / f"model_{name}.fits", "BUNIT") == "MJy/sr"


def test_getdist_gets_the_priors_bounds(tiny, tmp_path):
    short = {"sample.steps": 8, "sample.burn": 0, "sample.chains": 2, "search.generations": 10}
    run("sample", tmp_path, tiny | PRIORS | short)
    samples = np.loadtxt(tmp_path / "chain.txt")[:, 2:].T
    for root in ("chain", "chains"):
        rows = [line.split() for line in (tmp_path / f"{root}.ranges").read_text().splitlines()]
        assert [row[0] for row in rows] == (tmp_path / f"{root}.paramnames").read_text().split()
        assert {name: (float(low), float(high), *rest) for name, low, high, *rest in rows} == {
            "lens.main.theta_e": (0.5, 1.6),
            "lens.main.q": (0.4, 1),
            "lens.main.angle": (0, 180, "periodic"),
        }
        for row, values in zip(rows, samples, strict=True):
            assert float(row[1]) <= values.min() <= values.max() <= float(row[2])


@pytest.mark.parametrize(
    ("script", "site", "given", "environment", "expected"),
    [
        *[(name, "", "", {}, "--mem-per-cpu=2G") for name in ("fit", "invert", "array")],
        ("scaling", "", "", {}, "--mem=0"),
        ("scaling", "", "--mem-per-cpu=1G", {}, "--mem-per-cpu=1G"),
        ("fit", "", "--mem=64G", {}, "--mem=64G"),
        ("fit", "", "--mem 64G", {}, "--mem 64G"),
        ("fit", "", "--mem-bind=local", {}, "--mem-per-cpu=2G --mem-bind=local"),
        ("fit", "--mem=9G", "", {}, "--mem=9G"),
        ("fit", "--mem=9G", "--mem-per-cpu=1G", {}, "--mem-per-cpu=1G"),
        ("fit", "", "", {"SBATCH_MEM_PER_NODE": "9G"}, ""),
    ],
)
def test_sbatch_is_asked_for_memory_in_one_way(
    tmp_path, script, site, given, environment, expected
):
    slurm = shutil.copytree(ROOT / "slurm", tmp_path / "slurm")
    with (slurm / "site.sh").open("a") as file:
        file.write(f"SBATCH_OPTIONS=({site})\n")
    (tmp_path / "sbatch").write_text('#!/bin/sh\nprintf "%s " "$@"\n')
    (tmp_path / "sbatch").chmod(0o755)
    job = slurm / f"{script}.sbatch"
    rest = ["-n", "4", str(job), "a.ini", "--mem=the-jobs-own"]
    said = subprocess.check_output(
        [slurm / "submit.sh", *given.split(), *rest],
        env=os.environ | environment | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        text=True,
    )
    assert said.split() == expected.split() + rest
    assert "#SBATCH --mem" not in job.read_text()

"""Runs the program as a user would, and builds the problems that the tests share."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("LENSTILE_BUILD", ROOT / "build"))
PROGRAM = BUILD / "lenstile"
MPIRUN = ROOT / "scripts/mpirun_local.sh"
SHARED = ROOT.parent / "shared"
sys.path.insert(0, str(BUILD / "python"))
sys.dont_write_bytecode = True

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")

# A lens small enough to fit in a second or two.
TRUTH = {"theta_e": 1.0, "q": 0.7, "angle": 30, "x": 0.05, "y": -0.03}
TINY = {
    "image.size": 40,
    "image.pixel_scale": 0.1,
    "image.noise": 0.1,
    "psf.model": "gaussian",
    "psf.size": 7,
    "psf.fwhm": "1.5 2.5",
    "psf.grid": 3,
    "source.model": "sersic",
    "source.size": 14,
    "source.pixel_scale": 0.08,
    "source.x": 0.1,
    "source.y": 0,
    "source.r_eff": 0.15,
    "source.q": 0.6,
    "lens.main.model": "sie",
    **{f"lens.main.{name}": value for name, value in TRUTH.items()},
}
PRIORS = {
    "lens.main.theta_e": "uniform(0.5, 1.6)",
    "lens.main.q": "uniform(0.4, 1)",
    "lens.main.angle": "uniform(0, 180)",
    "search.particles": 16,
    "search.generations": 45,
}
NO_GRID = {f"source.{key}": "" for key in ("size", "pixel_scale", "x", "y")}


def words(command, settings, *flags, ranks=1, config=os.devnull):
    launcher = [] if ranks == 1 else [MPIRUN, "-n", ranks]
    keys = [f"--{key}={value}" for key, value in settings.items()]
    return [str(word) for word in (*launcher, PROGRAM, command, config, *keys, *flags)]


# Processes get os.environ by name: once MPI has started here, the inherited one would break mpirun.
def attempt(command, settings, *flags, **options):
    return subprocess.run(
        words(command, settings, *flags, **options),
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ,
    )


def run(command, output, settings, *flags, **options):
    """Any command but a search overwrites, so that a test can vary its settings in one place."""
    flags += () if command in ("fit", "sample", "scan") else ("--overwrite",)
    done = attempt(command, {**settings, "output.directory": output}, *flags, **options)
    assert done.returncode == 0, done.stderr
    return json.loads((Path(output) / "summary.json").read_text())


def stop_in(stage, output, settings, **options):
    """Stops a fit once its progress names the stage, however fast or busy the machine is."""
    stop = Path(output) / "stop"
    command = words("fit", settings | {"output.directory": output}, "--stop-file", stop, **options)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ) as process:
        for line in process.stdout:
            if f"] {stage}" in line:
                stop.touch()
    assert process.returncode == 75


def assert_refused(done, *phrases):
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("lenstile: ") == 1, done.stderr
    for phrase in phrases:
        assert phrase in done.stderr


def read(directory, name):
    return np.array(fits.getdata(Path(directory) / f"{name}.fits"), dtype=float)


def save(path, array, header=None):
    fits.writeto(path, np.asarray(array), header, overwrite=True)
    return path


def oracle():
    spec = importlib.util.spec_from_file_location("reference", SHARED / "reference/reference.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def sky_header(shape, scale, turn=0.0):
    """A tangent plane at RA 150, Dec 30, turned anticlockwise by `turn` degrees."""
    cos, sin = scale / 3600 * np.cos(np.radians(turn)), scale / 3600 * np.sin(np.radians(turn))
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 150.0,
        "CRVAL2": 30.0,
        "CRPIX1": (shape[1] + 1) / 2,
        "CRPIX2": (shape[0] + 1) / 2,
    }
    return fits.Header(
        cards | {"CD1_1": -cos, "CD1_2": -sin, "CD2_1": -sin, "CD2_2": cos, "BUNIT": "electron/s"}
    )

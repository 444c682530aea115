"""What was written against the last release still works, and gives what it gave."""

import importlib
import json
import os
import subprocess

import pytest
from interface import record
from support import BUILD, PRIORS, ROOT

RELEASE = json.loads((ROOT / "tests/samples/interface.json").read_text())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return record(ROOT, tmp_path_factory.mktemp("interface"))


@pytest.mark.parametrize("kind", [kind for kind in RELEASE["names"] if kind != "python"])
def test_every_name_remains(today, kind):
    assert set(RELEASE["names"][kind]) - set(today["names"][kind]) == set()


def test_every_python_name_can_be_imported():
    for name in RELEASE["names"]["python"]:
        module, _, attribute = name.rpartition(".")
        assert hasattr(importlib.import_module(module), attribute), name


@pytest.mark.parametrize("case", RELEASE["fits"])
def test_its_fits_are_found_again(today, case):
    for key, (value, error) in RELEASE["fits"][case].items():
        assert today["fits"][case][key][0] == pytest.approx(value, abs=0.2 * error), key
        assert today["fits"][case][key][1] == pytest.approx(error, rel=0.1), key


def test_its_inversion_is_found_again(today):
    assert today["chi2"] == pytest.approx(RELEASE["chi2"], rel=1e-4)


def test_a_cpp_caller_builds_against_an_installed_copy(tiny, tmp_path):
    prefix, outside = tmp_path / "prefix", tmp_path / "outside"
    for words in (
        ["--install", BUILD, "--prefix", prefix],
        ["-S", ROOT / "tests/consumer", "-B", outside, f"-DCMAKE_PREFIX_PATH={prefix}"],
        ["--build", outside, "--target", "fitter"],
    ):
        subprocess.run(["cmake", *words], check=True, env=os.environ)
    settings = [str(word) for pair in (tiny | PRIORS).items() for word in pair]
    printed = subprocess.check_output([outside / "fitter", *settings], env=os.environ, text=True)
    found = {line.split()[0]: float(line.split()[1]) for line in printed.splitlines()}
    value, error = RELEASE["fits"]["tiny"]["theta_e"]
    assert found["lens.main.theta_e"] == pytest.approx(value, abs=0.2 * error)
    assert found["reduced_chi2"] == pytest.approx(1, abs=0.15)
    assert found["rise"] > 10

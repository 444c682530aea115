"""What docs/cpp.md shows, built against an installed copy."""

import os
import re
import subprocess

import pytest
from support import BUILD, PRIORS, ROOT

PAGE = (ROOT / "docs/cpp.md").read_text()
TABLE = re.findall(r"^\|.*\| `(\w+/\w+\.hpp)` \|(.*)\|$", PAGE, re.M)


def example(language):
    (block,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return block


def cmake(*words):
    subprocess.run(["cmake", *words], check=True, env=os.environ)


def build(project, target, prefix, folder):
    cmake("-S", project, "-B", folder, f"-DCMAKE_PREFIX_PATH={prefix}")
    cmake("--build", folder, "--target", target)
    return folder / target


def printed_by(*words, cwd=None):
    printed = subprocess.check_output(words, cwd=cwd, env=os.environ, text=True)
    return {name: float(value) for name, value in map(str.split, printed.splitlines())}


def assert_is_the_commands_fit(found, summary):
    for key in ("theta_e", "q", "angle"):
        assert found[f"lens.main.{key}"] == pytest.approx(
            summary["lens"]["main"][key], abs=0.2 * summary["errors"]["main"][key]
        )


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    cmake("--install", BUILD, "--prefix", folder)
    return folder


def test_only_the_tables_headers_and_their_includes_are_installed(prefix):
    folder = prefix / "include/lenstile"
    installed = {str(file.relative_to(folder)): file.read_text() for file in folder.rglob("*.hpp")}
    included = re.findall(r'#include "lenstile/(.*)"', "".join(installed.values()))
    assert set(installed) == {header for header, _ in TABLE} | set(included)


def test_each_header_has_its_names_and_the_example_fits(prefix, tiny, fitted, tmp_path):
    (tmp_path / "main.cpp").write_text(example("cpp"))
    for number, (header, names) in enumerate(TABLE):
        uses = [f"using lenstile::{name};\n" for name in re.findall(r"`(\w+)`", names)]
        (tmp_path / f"row_{number}.cpp").write_text(
            f"#include <lenstile/{header}>\n{''.join(uses)}"
        )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.22)\nproject(mine CXX)\n"
        "file(GLOB sources *.cpp)\nadd_executable(my_program ${sources})\n" + example("cmake")
    )
    keys = [(*key.rsplit(".", 1), value) for key, value in (tiny | PRIORS).items()]
    (tmp_path / "lens.ini").write_text("".join("[{}]\n{} = {}\n".format(*key) for key in keys))
    program = build(tmp_path, "my_program", prefix, tmp_path / "build")
    assert_is_the_commands_fit(printed_by(program, cwd=tmp_path), fitted[1])


def test_an_outside_project_inverts_and_makes_an_objective(prefix, tiny, fitted, tmp_path):
    program = build(ROOT / "tests/consumer", "fitter", prefix, tmp_path)
    found = printed_by(program, *(str(word) for pair in (tiny | PRIORS).items() for word in pair))
    assert_is_the_commands_fit(found, fitted[1])
    assert found["reduced_chi2"] == pytest.approx(1, abs=0.15)
    assert found["rise"] > 10

"""What the manual tells a new user to do."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import BUILD, PROGRAM, ROOT, TINY, read, run, save, sky_header

import lenstile


def test_the_config_reference_is_current():
    tables = subprocess.run(
        [PROGRAM, "--help", "--markdown"],
        env=os.environ,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert (ROOT / "docs/config.md").read_text().endswith(tables), (
        "run scripts/update_config_page.sh"
    )


@pytest.mark.parametrize(("page", "language"), [("python", "python"), ("formats", "sh")])
def test_examples_marked_to_run(tmp_path, page, language):
    blocks = re.findall(
        rf"<!-- runs in CI -->\n```{language}\n(.*?)```",
        (ROOT / f"docs/{page}.md").read_text(),
        re.DOTALL,
    )
    assert blocks
    environment = os.environ | {
        "PYTHONPATH": str(BUILD / "python"),
        "PATH": f"{BUILD}:{os.environ['PATH']}",
    }
    shutil.copytree(ROOT / "inputs", tmp_path / "inputs")
    interpreter = [sys.executable] if language == "python" else ["bash", "-e"]
    subprocess.run(
        [*interpreter, "-c", "\n".join(blocks)], cwd=tmp_path, env=environment, check=True
    )


def test_three_commands_from_files_to_a_plot_with_an_installed_copy(tmp_path):
    subprocess.run(["cmake", "--install", BUILD, "--prefix", tmp_path / "prefix"], check=True)
    galaxy = {"light.g.model": "sersic", "light.g.r_eff": 0.6, "light.g.n": 2, "light.g.x": 0.05}
    run(
        "simulate",
        tmp_path / "made",
        TINY
        | galaxy
        | {"psf.grid": 1, "source.size": 60, "source.pixel_scale": 0.02, "image.supersample": 3},
    )
    image = read(tmp_path / "made", "image")
    save(tmp_path / "lens.fits", image, sky_header(image.shape, 0.1))
    save(tmp_path / "noise.fits", 0 * image + 0.1)
    save(tmp_path / "psf.fits", read(tmp_path / "made", "psf")[0, 0])
    programs = tmp_path / "prefix/bin"
    for command in (
        ["lenstile", "init", "lens.fits"],
        ["lenstile", "check", "lens.ini"],
        ["lenstile", "fit", "lens.ini"],
        ["lenstile-plot", "lens_fit"],
    ):
        subprocess.run(
            [programs / command[0], *command[1:]], cwd=tmp_path, env=os.environ, check=True
        )
    assert lenstile.Result(tmp_path / "lens_fit").parameters["lens.main.theta_e"] == pytest.approx(
        1, abs=0.02
    )
    assert (tmp_path / "lens_fit/plot.png").exists()

    outside = tmp_path / "consumer"
    subprocess.run(
        [
            "cmake",
            "-S",
            ROOT / "tests/consumer",
            "-B",
            outside,
            f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}",
        ],
        check=True,
    )
    subprocess.run(["cmake", "--build", outside, "--target", "consumer"], check=True)
    line = sum(2.0 ** -(offset**2) for offset in range(-7, 8))
    assert float(subprocess.check_output([outside / "consumer"], env=os.environ)) == pytest.approx(
        line**-2, rel=1e-5
    )

"""What the manual tells a new user to do."""

import os
import re
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest
from support import BUILD, PRIORS, PROGRAM, ROOT, TINY, attempt, read, run, save, sky_header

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


@pytest.mark.parametrize(
    ("command", "own", "foreign"),
    [
        ("trace", "--lens.NAME.model", "--psf.file"),
        ("simulate", "--source.model", "--search.seed"),
        ("invert", "--solver.method", "--image.seed"),
        ("fit", "--point.NAME.flux_sigma", "--sample.chains"),
        ("psf", "--psf.stars", "--lens.NAME.model"),
    ],
)
def test_a_commands_help_lists_only_its_keys(command, own, foreign):
    said = subprocess.check_output([PROGRAM, command, "--help"], env=os.environ, text=True)
    assert own in said and foreign not in said


def test_every_check_has_its_section():
    sources = (ROOT / "src/analysis/verdict.cpp").read_text()
    names = set(re.findall(r'at_(?:most|least)\(\s*"(\w+)"', sources))
    analysis = "".join(file.read_text() for file in ROOT.glob("src/analysis/*.cpp"))
    names |= set(re.findall(r'\.name = "(\w+)",\s*\.what', analysis))
    assert len(names) > 15
    assert set(re.findall(r"^### `(\w+)`", (ROOT / "docs/checks.md").read_text(), re.M)) == names


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, file, anchor)


def test_progress_gives_the_stage_among_all_and_the_time_left(tiny, tmp_path):
    said = attempt("sample", tiny | PRIORS | {"output.directory": tmp_path}).stdout
    places = [tuple(map(int, pair)) for pair in re.findall(r"^\[(\d+)/(\d+)\]", said, re.M)]
    assert places == sorted(places) and len(set(places)) > 4
    assert places[-1][0] == places[-1][1]
    assert re.search(r"final.*, about \d+ s left in the fit", said)


@pytest.mark.parametrize("name", ["galaxy", "cluster"])
def test_the_notebooks_run_and_show_their_results(name, tmp_path, monkeypatch):
    for folder in ("docs/notebooks", "inputs", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.setenv("PYTHONPATH", str(BUILD / "python"))
    monkeypatch.chdir(tmp_path / "docs/notebooks")
    notebook = nbformat.read(f"{name}.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute(env=dict(os.environ))
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("Verdict: good" in data.get("text/html", "") for data in shown)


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
    assert "Verdict" in (tmp_path / "lens_fit/report.html").read_text()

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

"""The report as a browser shows it, and the index and table of many results."""

import csv
import html.parser
import json
import os
import shutil
import subprocess
import sys
import urllib.parse

import matplotlib.image
import numpy as np
import pytest
from astropy.table import Table
from support import PRIORS, ROOT, read, run, save, sky_header

from lenstile import Result
from lenstile.estimates import on_the_sky, rounded
from lenstile.methods import latex_table, methods_paragraph

HOSTILE = '=1+2 <script>a & "b" #5% é'
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is absent")


def plot(*words):
    command = [sys.executable, ROOT / "scripts/plot.py", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ)


class Document(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + "\n"

    def attributes(self, name):
        return [attributes[name] for _, attributes in self.elements if name in attributes]


def chromium(file, profile, *flags):
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", *offline, *flags]
    command += [f"--user-data-dir={profile}", file.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.fixture(scope="module")
def survey(tiny, tmp_path_factory):
    """A good fit on a rolled image with a hostile name, a doubtful one, and an empty directory."""
    top = tmp_path_factory.mktemp("survey")
    image = read(tiny["image.file"].parent, "image")
    file = save(top / f"{HOSTILE}.fits", image, sky_header(image.shape, 0.1, 30))
    run("fit", top / HOSTILE, tiny | PRIORS | {"image.file": file, "lens.main.x": "normal(0, 0.1)"})
    run("fit", top / "narrow", tiny | {"lens.main.theta_e": "uniform(0.7, 0.99)"})
    (top / "empty").mkdir()
    return top, plot(top / HOSTILE, top / "narrow", top / "empty")


@needs_chromium
def test_a_browser_shows_the_report_alone_and_names_stay_text(survey, tmp_path):
    moved = tmp_path / "report.html"
    shutil.copy(survey[0] / HOSTILE / "report.html", moved)
    shot = [f"--screenshot={tmp_path / 'page.png'}", "--window-size=1200,1200"]
    shown = Document(chromium(moved, tmp_path / "profile", "--dump-dom"))
    assert "script" not in {tag for tag, _ in shown.elements}
    assert f"{HOSTILE}.fits" in shown.text
    assert [source[:22] for source in shown.attributes("src")] == 3 * ["data:image/png;base64,"]
    parts = ["Verdict: good", "Pictures", "lens.main.theta_e", "assumed", "tabular", "cite"]
    places = [shown.text.index(part) for part in parts[:2]]
    places += [shown.text.rindex(part) for part in parts[3:]]
    assert places == sorted(places) and parts[2] in shown.text

    chromium(moved, tmp_path / "profile", *shot)
    # Only the pictures have large coloured areas.
    assert (np.ptp(matplotlib.image.imread(tmp_path / "page.png")[..., :3], 2) > 0.2).mean() > 0.05


def test_a_failed_check_comes_with_its_advice(survey):
    checks = json.loads((survey[0] / "narrow/summary.json").read_text())["checks"]
    text = Document((survey[0] / "narrow/report.html").read_text()).text
    (advice,) = [check["advice"] for check in checks if check["name"] == "prior_edge"]
    assert text.index("Verdict: doubtful") < text.index(advice) < text.index("Pictures")


def test_the_index_puts_the_worst_first_and_an_unreadable_result_stops_no_other(survey):
    top, done = survey
    assert done.returncode == 2 and done.stderr.count("cannot plot") == 1
    index = Document((top / "index.html").read_text())
    assert index.attributes("class") == ["unreadable", "doubtful", "good"]
    links = [top / urllib.parse.unquote(link) for link in index.attributes("href")]
    assert links == [top / "narrow/report.html", top / HOSTILE / "report.html"]
    assert "script" not in {tag for tag, _ in index.elements}


def test_the_tables_hold_the_figures_and_no_formula(survey):
    top, result = survey[0], Result(survey[0] / HOSTILE)
    assert plot(top / HOSTILE, "--table", top / "a.ecsv", "--index", top / "a.html").returncode == 0
    with (top / "results.csv").open(encoding="utf-8") as file:
        plain = list(csv.DictReader(file))[-1]
    typed = Table.read(top / "a.ecsv")
    assert typed["lens.main.theta_e"].unit == "arcsec"
    for row in (plain, typed[0]):
        assert row["directory"] == f"./{HOSTILE}"
        assert float(row["lens.main.q"]) == result.parameters["lens.main.q"]
        assert float(row["lens.main.q_error"]) == result.errors["lens.main.q"]


def test_a_users_own_index_is_not_replaced(survey, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    done = plot(survey[0] / "narrow", "--index", tmp_path / "index.html")
    assert done.returncode == 2 and "not ours" in done.stderr
    assert (tmp_path / "index.html").read_text() == "mine"


def test_the_text_for_a_paper_is_of_this_fit(survey):
    result = Result(survey[0] / HOSTILE)
    for phrase in ("an isothermal ellipsoid", "1,600 pixels", "3×3 tiles", "4 parameters"):
        assert phrase in methods_paragraph(result)
    value, error = rounded(
        result.parameters["lens.main.theta_e"], result.errors["lens.main.theta_e"]
    )
    assert rf"main.theta\_e & ${value} \pm {error}$ & arcsec & uniform(0.5, 1.6)" in latex_table(
        result
    )
    # The rows run 30° south of west, and the major axis 30° from them.
    ((_, ra, dec, _, angle),) = on_the_sky(result)
    assert (ra[:10], dec[:11]) == ("09:59:59.9", "+29:59:59.9")
    assert float(angle.split()[0]) == pytest.approx(90, abs=3)


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [(1.23456, 0.0123, ("1.235", "0.012")), (1234.5, 230, ("1230", "230")), (0.5, None, ("0.5",))],
)
def test_values_are_rounded_to_their_errors(value, error, expected):
    assert rounded(value, error) == expected


def test_a_result_of_format_version_1_gets_a_report(tmp_path):
    shutil.copytree(ROOT / "tests/samples/version_1", tmp_path / "old")
    assert plot(tmp_path / "old").returncode == 0
    assert "lens.main.theta_e" in Document((tmp_path / "old/report.html").read_text()).text

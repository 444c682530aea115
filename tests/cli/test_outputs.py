"""No command loses a user's file or another run's results, and --overwrite leaves nothing stale."""

import json
import os
import random
import shutil
import subprocess
import sys

import pytest
from support import PROGRAM, ROOT, TINY, assert_refused, attempt

import lenstile
from lenstile import coolest

SHORT = {"sample.steps": 24, "sample.chains": 4, "sample.map_samples": 8}
LEDGER = ".outputs.json"


@pytest.fixture
def double(tmp_path):
    """A lens with two listed images, which is fitted at once. Its results go to out/."""
    (tmp_path / "images.csv").write_text("id,x,y,z\n1.1,1.5,0,2\n1.2,-0.5,0,2\n")
    (tmp_path / "out").mkdir()
    return {
        "lens.main.model": "sis",
        "lens.main.redshift": 0.5,
        "lens.main.theta_e": "uniform(0.5, 2.5)",
        "positions.file": tmp_path / "images.csv",
        "positions.sigma": 0.02,
        "output.directory": tmp_path / "out",
    }


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def run(command, directory, settings, *flags, **options):
    """With no flags but those given."""
    done = attempt(command, settings | {"output.directory": directory}, *flags, **options)
    assert done.returncode == 0, done.stderr
    return json.loads((directory / "summary.json").read_text())


def contents(directory):
    files = (file for file in directory.rglob("*") if file.is_file() and file.name != ".lock")
    return {str(file.relative_to(directory)): file.read_bytes() for file in files}


def assert_refused_untouched(directory, command, settings, *flags, naming, **options):
    before = contents(directory)
    done = attempt(command, settings | {"output.directory": directory}, *flags, **options)
    assert_refused(done, naming, "--overwrite")
    assert "[1/" not in done.stdout
    assert contents(directory) == before


def plot(*arguments):
    command = [sys.executable, ROOT / "scripts/plot.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ)


@pytest.mark.parametrize(
    ("command", "name", "ranks"),
    [
        ("simulate", "image.fits", 1),
        ("simulate", "psf.fits", 2),
        ("psf", "result.h5", 1),
        ("invert", "source.fits", 1),
        ("trace", "kappa.fits", 1),
        ("fit", "best.par", 3),
        ("fit", "best.ini", 1),
        ("fit", "summary.json", 1),
        ("fit", "checkpoint.previous.h5", 1),
        ("sample", "chain.txt", 1),
        ("sample", "chains_3.txt", 2),
    ],
)
def test_a_users_file_is_replaced_only_on_request(tiny, double, out, command, name, ranks):
    settings = double | SHORT if command in ("fit", "sample") else tiny
    for own in (name, "notes.txt", "model_old.fits", "corner.png"):
        (out / own).write_text("mine")
    assert_refused_untouched(out, command, settings, naming=name, ranks=ranks)
    run(command, out, settings, "--overwrite", ranks=ranks)
    mine = {name for name, content in contents(out).items() if content == b"mine"}
    assert mine == {"notes.txt", "model_old.fits", "corner.png"}


def test_a_file_that_would_not_be_written_is_not_in_the_way(double, out):
    for name in ("model.fits", "light.fits", "chain.txt"):
        (out / name).write_text("mine")
    run("fit", out, double)
    run("fit", out, double, "--overwrite")
    assert list(contents(out).values()).count(b"mine") == 3


def test_a_result_that_was_edited_is_the_users(double, out):
    run("fit", out, double)
    with (out / "best.ini").open("a") as file:
        file.write("# my note\n")
    assert_refused_untouched(out, "sample", double | SHORT, "--resume", naming="best.ini")
    summary = run("sample", out, double | SHORT, "--resume", "--overwrite")
    assert list(summary["seconds"]["stages"]) == ["sample"]


def test_a_file_that_appears_during_the_run_is_kept(double, out):
    keys = [f"--{key}={value}" for key, value in (double | SHORT | {"sample.steps": 4000}).items()]
    command = [PROGRAM, "sample", os.devnull, *keys]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ) as process:
        process.stdout.readline()
        (out / "best.par").write_text("mine")
        process.communicate()
    assert process.returncode == 0
    assert (out / "best.kept.par").read_text() == "mine"


@pytest.mark.parametrize("has_ledger", [True, False])
@pytest.mark.parametrize("command", ["psf", "invert", "trace", "simulate"])
def test_no_other_command_replaces_a_fit(tiny, fitted, out, command, has_ledger):
    shutil.copytree(fitted[0], out, ignore=None if has_ledger else shutil.ignore_patterns(LEDGER))
    assert_refused_untouched(out, command, tiny, naming="earlier fit")
    run(command, out, tiny, "--overwrite")
    run(command, out.with_name("fresh"), tiny)
    assert contents(out).keys() == contents(out.with_name("fresh")).keys()


def test_a_run_may_be_repeated_but_not_varied(tmp_path):
    settings = TINY | {"image.file": tmp_path / "image.fits"}
    for command in ("simulate", "invert", "simulate", "invert"):
        assert run(command, tmp_path, settings)["command"] == command
    assert json.loads((tmp_path / "summary.simulate.json").read_text())["command"] == "simulate"
    assert len(list(tmp_path.glob("summary*"))) == 2
    for command, change, name in (
        ("simulate", {"image.seed": 5}, "image.fits"),
        ("invert", {"lens.main.q": 0.8}, "model.fits"),
    ):
        assert_refused_untouched(tmp_path, command, settings | change, naming=name)
    assert_refused_untouched(tmp_path, "invert", settings, "-ksp_rtol", "0.1", naming="model.fits")
    run("invert", tmp_path, settings | {"lens.main.q": 0.8}, "--overwrite")
    assert (tmp_path / "noiseless.fits").exists()
    run("simulate", tmp_path, settings | {"image.seed": 5}, "--overwrite")
    assert not (tmp_path / "model.fits").exists()


def test_a_look_at_the_psf_steps_aside(tiny, out):
    run("psf", out, tiny)
    before = contents(out)
    run("invert", out, tiny)
    run("trace", out, tiny)
    after = contents(out)
    assert after["result.psf.h5"] == before["result.h5"]
    assert after["summary.psf.json"] == before["summary.json"]
    assert json.loads(after["summary.invert.json"])["chi2"] > 0


@pytest.mark.parametrize("has_ledger", [True, False])
def test_a_fit_keeps_the_results_of_its_chains(double, out, has_ledger):
    sampled = run("sample", out, double | SHORT)
    chain = (out / "chain.txt").read_bytes()
    if not has_ledger:
        (out / LEDGER).unlink()
    for _ in range(2):
        again = run("fit", out, double, "--resume", ranks=2)
        for key in ("sample", "errors", "covariance", "model_evidence", "checks", "notes"):
            assert again[key] == sampled[key]
    assert (out / "chain.txt").read_bytes() == chain
    assert len(lenstile.Result(out)["chain/samples"]) == 96


@pytest.mark.parametrize(
    ("name", "text"),
    [("chains_9.txt", "1 2.5 1.1\n"), ("chain.paramnames", "lens.main.theta_e \\theta_E\n")],
)
def test_a_users_text_is_not_taken_for_a_chain_without_a_ledger(double, out, name, text):
    run("sample", out, double | SHORT)
    (out / LEDGER).unlink()
    (out / name).write_text(text)
    run("fit", out, double, "--overwrite")
    assert (out / name).read_text() == text
    assert not (out / "chains_1.txt").exists()


@pytest.mark.parametrize(
    "change",
    [{"sample.chains": 2}, {"sample.burn": 3}, {"sample.steps": 8}, {"search.generations": 500}],
)
def test_chains_are_not_lost_by_resuming(double, out, change):
    run("sample", out, double | SHORT)
    settings = double | SHORT | change
    assert_refused_untouched(
        out, "sample", settings, "--resume", naming=next(iter(change)), ranks=2
    )
    run("sample", out, settings, "--resume", "--overwrite")
    rows = settings["sample.chains"] * settings["sample.steps"]
    assert len((out / "chain.txt").read_text().splitlines()) == rows
    assert len(list(out.glob("chains_*.txt"))) == settings["sample.chains"]


def test_a_finished_fit_is_not_cut_short_or_replaced_without_its_checkpoint(double, out):
    fitted = run("fit", out, double | {"search.generations": 500})
    fewer = double | {"search.generations": 2}
    assert_refused_untouched(out, "fit", fewer, "--resume", naming="search.generations")
    assert run("fit", out, double, "--resume")["evaluations"] == fitted["evaluations"]
    for checkpoint in out.glob("checkpoint*"):
        checkpoint.unlink()
    assert_refused_untouched(out, "fit", double, "--resume", naming="earlier fit")


def test_chains_that_disagree_are_not_good(double, out):
    loose = {f"lens.main.{axis}": "uniform(-0.3, 0.3)" for axis in "xy"}
    settings = double | SHORT | loose | {"sample.burn": 0}
    short = run("sample", out, settings | {"sample.steps": 8})
    long = run("sample", out, settings | {"sample.steps": 400}, "--resume")
    assert max(short["sample"]["r_hat"]) > 1.1
    assert [summary["checks"][-1]["passed"] for summary in (short, long)] == [False, True]
    assert short["verdict"] != "good"


@pytest.mark.parametrize("case", ["whole", "stopped", "no ledger"])
def test_overwriting_leaves_nothing_of_the_old_model(double, out, case):
    run("sample", out, double | SHORT)
    assert plot(out).returncode == 0
    assert attempt("invert", {}, config=out / "best.ini").returncode == 0
    other = double | {"positions.sigma": 0.05}
    if case == "no ledger":
        (out / LEDGER).unlink()
    before = contents(out)
    if case == "stopped":
        assert attempt("fit", other | {"search.time_limit": 0}, "--overwrite").returncode == 75
        assert contents(out)["chain.txt"] == before["chain.txt"]
        assert not (out / "checkpoint.previous.h5").exists()
    summary = run("fit", out, other, "--resume" if case == "stopped" else "--overwrite")
    run("fit", out.with_name("fresh"), other)
    assert "sample" not in summary
    assert contents(out).keys() == contents(out.with_name("fresh")).keys()
    assert not set(contents(out).values()) & set(before.values())


def test_overwriting_spares_the_inputs(double, out):
    run("fit", out, double)
    run("invert", out, {}, "--overwrite", config=out / "best.ini")
    assert (out / "best.ini").exists() and not (out / "best.par").exists()


def test_the_plots_spare_a_users_pictures(double, out):
    run("fit", out, double)
    (out / "corner.png").write_text("mine")
    before = contents(out)
    done = plot(out)
    assert done.returncode == 2 and "corner.png" in done.stderr
    assert contents(out) == before
    assert plot(out, "--overwrite").returncode == plot(out).returncode == 0


def test_an_export_spares_a_users_files(tiny, tmp_path):
    result = lenstile.invert(tiny)
    (tmp_path / "lens_noise.fits").write_text("mine")
    with pytest.raises(FileExistsError, match="lens_noise"):
        coolest.export_model(result, tmp_path / "lens.json")
    assert contents(tmp_path) == {"lens_noise.fits": b"mine"}
    for overwrite in (True, False):
        assert coolest.export_model(result, tmp_path / "lens.json", overwrite=overwrite).exists()


def test_odd_names_stay_text(double, out, tmp_path):
    images = shutil.copy(double["positions.file"], tmp_path / "a \"b\" 'c' #d.csv")
    odd = {key.replace("main", "a$\\foo$"): value for key, value in double.items()}
    run("fit", out, odd | {"positions.file": images})
    assert plot(out).returncode == 0
    again = run("invert", out / "best", {}, config=out / "best.ini")
    assert again["assumed"]["config"]["positions.file"] == str(images)

    images = shutil.copy(images, tmp_path / "a\nb.csv")
    done = attempt("fit", double | {"positions.file": images, "output.directory": out / "new"})
    assert_refused(done, "line break")
    assert contents(out / "new") == {}


def results_in(files):
    """What no command may lose, whatever the file that holds it is now called."""
    found = {line for name in files if name == "chain.txt" for line in files[name].splitlines()}
    for name, content in files.items():
        if name.startswith("summary") and content.startswith(b"{"):
            summary = json.loads(content)
            found |= {json.dumps(summary[key]) for key in ("lens", "chi2")}
            found |= {"sample"} & summary.keys()
        elif name.endswith(".fits") and "_median" not in name and "_error" not in name:
            found.add(content)
    return found


def outcome_of(command, settings, flags):
    """In this process, since starting another takes longer than any of these runs."""
    try:
        getattr(lenstile, command)(settings, **flags)
    except lenstile.InputError:
        return "refused"
    except lenstile.Stopped:
        return "stopped"
    return "done"


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_commands_loses_anything(tiny, double, out, seed):
    dice = random.Random(seed)
    names = "image.fits psf.fits model.fits kappa.fits best.par chain.txt chains_2.txt result.h5"
    changes = [{}] * 5 + [{"lens.main.x": 0.01}, {"sample.chains": 2}, {"search.time_limit": 0}]
    changes += [{"sample.steps": 8}, {"sample.steps": 40}]
    mine, outcomes = {}, []
    for step in range(50):
        if dice.random() < 0.15:
            name = dice.choice(names.split())
            mine[name] = f"mine {step}".encode()
            (out / name).write_bytes(mine[name])
        command = dice.choice(["simulate", "psf", "invert", "trace", "fit", "sample", "sample"])
        settings = (double | SHORT if command in ("fit", "sample") else tiny) | dice.choice(changes)
        flags = {"resume": dice.random() < 0.7, "overwrite": dice.random() < 0.3}
        before = contents(out)
        outcomes.append(outcome_of(command, settings | {"output.directory": out}, flags))
        after, story = contents(out), (step, command, flags)
        if outcomes[-1] == "refused":
            assert after == before, story
        elif outcomes[-1] == "stopped":
            assert all(after[n] == before[n] for n in before if "checkpoint" not in n), story
        elif not flags["overwrite"]:
            assert results_in(before) <= results_in(after), story
        else:
            assert mine.keys() <= after.keys(), story
            mine = {name: mine[name] for name in mine if after[name] == mine[name]}
        assert mine.items() <= after.items(), story
    assert min(outcomes.count("done"), outcomes.count("refused")) >= 5

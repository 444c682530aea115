import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from checkpoints import evaluations, section_of, stored_objectives, stored_steps, swapped
from support import MPIRUN, PRIORS, PROGRAM, ROOT, assert_refused, attempt, run, words

import lenstile

EAGER = {"search.checkpoint_interval": 0}
LONG = {"search.generations": 3000, "search.agreements": 1000}


def assert_same_bits(directory, fitted):
    summary = json.loads((directory / "summary.json").read_text())
    for key in ("lens", "errors", "chi2", "evaluations"):
        assert summary[key] == fitted[1][key]
    assert (directory / "source.fits").read_bytes() == (fitted[0] / "source.fits").read_bytes()


def start(command, directory, env=os.environ):
    """Returns once the process has written a checkpoint."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=env)
    while not (directory / "checkpoint.h5").exists():
        assert process.poll() is None
        time.sleep(0.005)
    return process


def await_checkpoints(process, directory, count):
    seen = set()
    while len(seen) <= count:
        assert process.poll() is None
        with contextlib.suppress(FileNotFoundError):
            seen.add((directory / "checkpoint.h5").stat().st_mtime_ns)
        time.sleep(0.001)


@pytest.fixture
def search(tiny, tmp_path):
    return tiny | PRIORS | {"output.directory": tmp_path}


def test_kills_and_other_rank_counts_change_no_bit(search, fitted, tmp_path):
    for more in (1, 7, 7):
        process = start(words("fit", search | EAGER, "--resume"), tmp_path)
        await_checkpoints(process, tmp_path, more)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert not (tmp_path / "summary.json").exists()
    assert attempt("fit", search | {"search.time_limit": 0}, "--resume", ranks=2).returncode == 75
    run("fit", tmp_path, search, "--resume", ranks=3)
    assert_same_bits(tmp_path, fitted)


def test_more_generations_are_allowed(search, fitted, tmp_path):
    run("fit", tmp_path, search | {"search.generations": 6})
    run("fit", tmp_path, search, "--resume")
    assert_same_bits(tmp_path, fitted)


@pytest.mark.parametrize(
    ("sent", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_checkpoints_and_the_directory_is_not_shared(search, tmp_path, sent, ranks):
    process = start(words("fit", search | LONG, ranks=ranks), tmp_path)
    try:
        assert_refused(attempt("fit", search | LONG, "--resume"), "in use")
    finally:
        process.send_signal(sent)
    assert process.wait(60) == 75
    assert (
        "resume from" in attempt("fit", search | LONG | {"search.time_limit": 0}, "--resume").stdout
    )


def test_a_checkpoint_guards_its_inputs(search, tmp_path):
    assert attempt("fit", search | {"search.time_limit": 0}).returncode == 75
    assert_refused(attempt("fit", search), "--resume", "--overwrite")
    assert_refused(
        attempt("fit", search | {"lens.main.q": "uniform(0.5, 1)"}, "--resume", ranks=2),
        "lens.main.q",
    )
    other = search["image.file"].with_name("noiseless.fits")
    assert_refused(attempt("fit", search | {"image.file": other}, "--resume"), "image.file")
    moved = shutil.copy(search["image.file"], tmp_path / "moved.fits")
    same = {"image.file": moved, "image.noise": "1e-1", "search.seed": 1, "search.time_limit": 0}
    assert attempt("fit", search | same, "--resume").returncode == 75


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_is_named_and_the_previous_one_used(search, fitted, tmp_path, damage):
    for name in ("checkpoint.h5", "checkpoint.previous.h5"):
        shutil.copy(fitted[0] / name, tmp_path)
    content = bytearray((tmp_path / "checkpoint.h5").read_bytes())
    with h5py.File(tmp_path / "checkpoint.h5") as checkpoint:
        content[content.index(checkpoint["stages/1/journal/numbers"][-20:].tobytes())] ^= 1
    (tmp_path / "checkpoint.h5").write_bytes(content[: 999 if damage == "cut" else None])
    assert "checkpoint.h5 is damaged" in run("fit", tmp_path, search, "--resume")["warnings"][0]
    assert_same_bits(tmp_path, fitted)


def test_a_failed_write_leaves_the_last_checkpoint(search, fitted, tmp_path):
    assert attempt("fit", search | {"search.time_limit": 0}).returncode == 75
    limit = (tmp_path / "checkpoint.h5").stat().st_size + 4000
    command = words("fit", search | EAGER, "--resume")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    full = subprocess.Popen(command, text=True, env=os.environ, **pipes)
    # MPICH's shared memory counts as files, so the limit is set once the program has spoken.
    full.stdout.readline()
    resource.prlimit(full.pid, resource.RLIMIT_FSIZE, (limit, limit))
    assert "cannot write" in full.communicate(timeout=60)[1]
    assert full.returncode == 1
    assert run("fit", tmp_path, search, "--resume")["warnings"] == []
    assert_same_bits(tmp_path, fitted)


@pytest.mark.parametrize(
    ("array", "state", "requeued"),
    [
        ({}, "RUNNING", ["requeue 7"]),
        ({"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}, "RUNNING", ["requeue 7_3"]),
        ({}, "COMPLETING", []),
    ],
)
def test_the_slurm_job_requeues_itself_on_its_signal(search, tmp_path, array, state, requeued):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text(f'#!/bin/sh\necho "$@" >>"$0.called"\necho JobState={state}\n')
    scontrol.chmod(0o755)
    environment = (
        os.environ
        | array
        | {
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "SLURM_JOB_ID": "7",
            "LENSTILE": str(PROGRAM),
            "LENSTILE_SLURM": str(ROOT / "slurm"),
            "LENSTILE_LAUNCHER": f"env -u SLURM_JOB_ID {MPIRUN} -n 2",
        }
    )
    job = start(
        [ROOT / "slurm/fit.sbatch", *words("fit", search | LONG)[2:]], tmp_path, env=environment
    )
    job.send_signal(signal.SIGUSR1)
    assert job.wait(60) == 75
    calls = (tmp_path / "scontrol.called").read_text().splitlines()
    assert [call for call in calls if call.startswith("requeue")] == requeued


@pytest.fixture
def two_lenses(tmp_path):
    """A small config with two lens sections, and the same with those swapped."""
    text = (ROOT / "tests/samples/two_lenses/sample.ini").read_text()
    text = text.replace("../version_1", str(ROOT / "tests/samples/version_1"))
    (tmp_path / "given.ini").write_text(text)
    (tmp_path / "swapped.ini").write_text(swapped(text, "lens.main", "lens.tide"))
    return tmp_path / "given.ini", tmp_path / "swapped.ini"


def unfinish(directory, stage):
    """Leaves the checkpoint as it was when the named stage had taken its last step."""
    with h5py.File(directory / "checkpoint.h5", "r+") as checkpoint:
        names = [group["labels"][0].decode() for group in checkpoint["stages"].values()]
        place = names.index(stage)
        del checkpoint[f"stages/{place}/state"]
        checkpoint.attrs["stages"] = np.int32(place + 1)
        return place


@pytest.mark.parametrize("stage", ["swarm", "final"])
def test_reordered_sections_keep_the_lens_and_the_names(two_lenses, tmp_path, stage):
    given, reordered = two_lenses
    run("fit", tmp_path, {}, config=given)
    unbroken = lenstile.Result(tmp_path)
    unfinish(tmp_path, stage)
    stored = len(stored_objectives(tmp_path))

    summary = run("fit", tmp_path, {}, "--resume", config=reordered)
    [warning] = summary["warnings"]
    assert f"'{stage}' was run with the config's sections in another order" in warning
    result = lenstile.Result(tmp_path)
    assert result["evaluations/names"][0] == "lens.tide.gamma1"
    for name in result["evaluations/names"]:
        expected = pytest.approx(unbroken.parameters[name], abs=0.3 * unbroken.errors[name])
        assert result.parameters[name] == expected
    for name, values in evaluations(result).items():
        np.testing.assert_array_equal(values[:stored], evaluations(unbroken)[name][:stored])


def test_finished_stages_stand_under_another_order_and_program(two_lenses, tmp_path):
    given, reordered = two_lenses
    unbroken = run("sample", tmp_path, {}, config=given)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        for stage in checkpoint["stages"].values():
            stage["labels"][2] = b"other"
    summary = run("sample", tmp_path, {}, "--resume", config=reordered)
    for key in ("lens", "errors", "evaluations", "warnings"):
        assert summary[key] == unbroken[key]
    assert "stages" not in summary["seconds"]


@pytest.mark.parametrize("change", ["program", "processor"])
def test_a_journal_that_no_longer_holds_is_named_and_redone(two_lenses, tmp_path, change):
    unbroken = run("fit", tmp_path, {}, config=two_lenses[0])
    place = unfinish(tmp_path, "polish")
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        stage = checkpoint[f"stages/{place}"]
        if change == "program":
            stage["labels"][2] = b"other"
        else:
            stage["journal/numbers"][0] = np.nextafter(stage["journal/numbers"][0], 1)
        dropped = stage["journal/shapes"][:]
    summary = run("fit", tmp_path, {}, "--resume", config=two_lenses[0])
    [warning] = summary["warnings"]
    assert "the stage 'polish'" in warning
    assert {"program": "another version", "processor": "kind of processor"}[change] in warning
    assert summary["lens"] == unbroken["lens"]
    assert "swarm" not in summary["seconds"]["stages"]
    assert summary["evaluations"] == unbroken["evaluations"] + dropped[:, 0] @ dropped[:, 2]


def test_a_stage_that_the_plan_lacks_keeps_its_evaluations(two_lenses, tmp_path):
    unbroken = run("fit", tmp_path, {}, config=two_lenses[0])
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        swarm = checkpoint["stages/1"]
        assert swarm["labels"][0] == b"swarm"
        swarm["labels"][0] = b"other"
        shapes = swarm["journal/shapes"][:]
    summary = run("fit", tmp_path, {}, "--resume", config=two_lenses[0])
    assert summary["lens"] == unbroken["lens"]
    assert summary["evaluations"] == unbroken["evaluations"] + shapes[:, 2].sum()


def test_the_evidence_after_the_chains_can_be_stopped_but_is_not_starved(two_lenses, tmp_path):
    config, settings = two_lenses[0], {"sample.steps": 16}
    unbroken = run("sample", tmp_path, settings, config=config)
    (tmp_path / "stop").touch()
    stop = f"--stop-file={tmp_path / 'stop'}"
    assert attempt("sample", settings, "--resume", stop, config=config).returncode == 75
    summary = run(
        "sample", tmp_path, settings | {"search.time_limit": 0}, "--resume", config=config
    )
    assert summary["model_evidence"] == unbroken["model_evidence"]


def test_chains_go_on_to_the_bit_and_outlast_a_fit(two_lenses, tmp_path):
    config = two_lenses[0]
    unbroken = run("sample", tmp_path / "unbroken", {}, config=config)
    run("fit", tmp_path, {}, config=config)
    for steps in (1, 2):
        stopped = attempt("sample", {"search.time_limit": 0}, "--resume", config=config)
        assert stopped.returncode == 75
        assert stored_steps(tmp_path).count("sample") == steps
    run("sample", tmp_path, {"sample.steps": 8}, "--resume", config=config)
    run("fit", tmp_path, {}, "--resume", config=config)
    assert stored_steps(tmp_path).count("sample") == 28

    summary = run("sample", tmp_path, {}, "--resume", config=config, ranks=2)
    assert (tmp_path / "chain.txt").read_text() == (tmp_path / "unbroken/chain.txt").read_text()
    assert list(summary["seconds"]["stages"]) == ["sample"]
    for key in ("evaluations", "warnings"):
        assert summary[key] == unbroken[key]


def test_chains_go_on_under_another_order(two_lenses, tmp_path):
    run("sample", tmp_path, {}, config=two_lenses[0])
    before = lenstile.Result(tmp_path)
    run("sample", tmp_path, {"sample.steps": 40}, "--resume", config=two_lenses[1])
    after = lenstile.Result(tmp_path)
    chains = after["chain/samples"].reshape(2, 40, 2)[..., ::-1]
    np.testing.assert_array_equal(chains[:, :16], before["chain/samples"].reshape(2, 16, 2))
    for k, name in enumerate(before["chain/names"]):
        new = chains[:, 16:, k]
        assert new.mean() == pytest.approx(before.parameters[name], abs=before.errors[name])
        assert new.std() == pytest.approx(before.errors[name], rel=0.5)
    for name, values in evaluations(before).items():
        np.testing.assert_array_equal(evaluations(after)[name][: len(values)], values)


@pytest.mark.parametrize("version", [0, 9])
def test_an_unknown_version_is_refused_by_name(search, fitted, tmp_path, version):
    shutil.copy(fitted[0] / "checkpoint.h5", tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        checkpoint.attrs["format_version"] = np.int32(version)
    assert_refused(
        attempt("fit", search, "--resume"), "checkpoint.h5", f"format_version is {version}"
    )


def test_the_order_of_sources_is_guarded_where_it_matters(two_lenses, tmp_path):
    config = two_lenses[0]
    text = config.read_text()
    grid = section_of(text, "source")
    text = text.replace(grid, "".join(grid.replace("source", f"source.{name}") for name in "ab"))
    for redshift, matters in ((2, True), (1, False)):
        settings = {"search.time_limit": 0, "lens.main.redshift": 0.5}
        settings |= {"source.a.redshift": 1, "source.b.redshift": redshift}
        config.write_text(text)
        assert attempt("fit", settings, "--overwrite", config=config).returncode == 75
        config.write_text(swapped(text, "source.a", "source.b"))
        resumed = attempt("fit", settings, "--resume", config=config)
        if matters:
            assert_refused(resumed, "the order of the sections")
        else:
            assert resumed.returncode == 75


LENSTOOL_JOB = """runmode
  reference 3 150 30
  end
image
  multfile 1 images.cat
  sigposArcsec 0.1
  end
potential main
  profile 81
  core_radius 0.1
  cut_radius 500
  v_disp 400
  z_lens 0.4
  end
limit main
  v_disp 1 200 700
  end
potfile
  filein 3 galaxies.cat
  type 81
  z_lens 0.4
  mag0 19
  core 0.1
  sigma 0 100
  cut 0 10
  end
fini
"""


@pytest.mark.parametrize(
    ("changed", "phrase"),
    [
        ("images.cat", "its images"),
        ("galaxies.cat", "its catalogue"),
        ("own.cat", "positions.file"),
    ],
)
def test_the_files_that_a_config_leads_to_are_guarded(tmp_path, changed, phrase):
    images = "#REFERENCE 3 150 30\n1.1 5.5 0 1 1 0 2 20\n1.2 -3.5 0 1 1 0 2 20\n"
    (tmp_path / "job.par").write_text(LENSTOOL_JOB)
    (tmp_path / "images.cat").write_text(images)
    (tmp_path / "own.cat").write_text(images)
    (tmp_path / "galaxies.cat").write_text("#REFERENCE 3 150 30\n1 5.5 9 1 1 0 19 0\n")
    settings = {
        "lens.c.model": "lenstool",
        "lens.c.file": tmp_path / "job.par",
        "lens.c.constraints": "yes",
        "output.directory": tmp_path,
        "search.time_limit": 0,
    } | ({"positions.file": tmp_path / changed} if changed == "own.cat" else {})
    stopped = attempt("fit", settings)
    assert stopped.returncode == 75, stopped.stderr
    (tmp_path / changed).write_text((tmp_path / changed).read_text().replace("5.5", "5.6"))
    assert_refused(attempt("fit", settings, "--resume"), phrase)

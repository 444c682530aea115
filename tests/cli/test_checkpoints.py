import json
import os
import resource
import shutil
import signal
import subprocess
import time

import h5py
import pytest
from support import MPIRUN, PRIORS, PROGRAM, ROOT, TRUTH, assert_refused, attempt, run, words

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


@pytest.fixture
def search(tiny, tmp_path):
    return tiny | PRIORS | {"output.directory": tmp_path}


def test_kills_and_other_rank_counts_change_no_bit(search, fitted, tmp_path):
    for delay in (0, 0.05, 0.4, 0.45):
        process = start(words("fit", search | EAGER, "--resume"), tmp_path)
        time.sleep(delay)
        process.kill()
        process.wait()
    assert attempt("fit", search | {"search.time_limit": 0}, "--resume", ranks=2).returncode in (
        0,
        75,
    )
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
    content[len(content) * 3 // 4] ^= 1
    (tmp_path / "checkpoint.h5").write_bytes(content[: 999 if damage == "cut" else None])
    assert "checkpoint.h5 is damaged" in run("fit", tmp_path, search, "--resume")["warnings"][0]
    assert_same_bits(tmp_path, fitted)


def test_a_failed_write_leaves_the_last_checkpoint(search, fitted, tmp_path):
    assert attempt("fit", search | {"search.time_limit": 0}).returncode == 75
    limit = (tmp_path / "checkpoint.h5").stat().st_size + 4000
    full = subprocess.run(
        words("fit", search | EAGER, "--resume"),
        capture_output=True,
        text=True,
        env=os.environ,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert full.returncode == 1
    assert "cannot write" in full.stderr
    assert run("fit", tmp_path, search, "--resume")["warnings"] == []
    assert_same_bits(tmp_path, fitted)


def test_the_slurm_job_requeues_itself_on_its_signal(search, tmp_path):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" >"$0.called"\n')
    scontrol.chmod(0o755)
    environment = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_JOB_ID": "7",
        "LENSTILE": str(PROGRAM),
        "LENSTILE_SLURM": str(ROOT / "slurm"),
        "LENSTILE_LAUNCHER": f"env -u SLURM_JOB_ID {MPIRUN} -n 2",
    }
    job = start(
        [ROOT / "slurm/fit.sbatch", *words("fit", search | LONG)[2:]], tmp_path, env=environment
    )
    job.send_signal(signal.SIGUSR1)
    assert job.wait(60) == 75
    assert (tmp_path / "scontrol.called").read_text() == "requeue 7\n"


@pytest.mark.parametrize("version", [1, 2])
def test_stored_files_still_open(tmp_path, version):
    # A version's folder holds only the files whose format changed.
    for earlier in range(1, version + 1):
        shutil.copytree(ROOT / f"tests/samples/version_{earlier}", tmp_path, dirs_exist_ok=True)
    stored = lenstile.Result(tmp_path)
    assert stored.parameters["lens.main.theta_e"] == pytest.approx(TRUTH["theta_e"], abs=0.01)
    assert stored["chain/samples"].shape == (16, 1)
    assert stored.model.shape == stored.residual.shape == (24, 24)
    resumed = attempt("sample", {}, "--resume", config=tmp_path / "sample.ini")
    assert "in the stage 'sample'" in resumed.stdout
    with h5py.File(tmp_path / "checkpoint.h5") as checkpoint:
        assert checkpoint.attrs["search_version"] == version
        assert (b"envelope" in list(checkpoint["journal/stages"])) == (version > 1)
    assert lenstile.Result(tmp_path).parameters == pytest.approx(stored.parameters, abs=0.01)

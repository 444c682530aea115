"""Ranks on nodes that differ: in their network, their processors and the files that they see."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from nodes import needs_avx2, on_mixed_processors, start, summary_in
from support import BUILD, MPIRUN, PRIORS, ROOT, TINY, read, run, words

import lenstile

TWO_HOSTS = ROOT / "scripts/mpirun_two_hosts.sh"


@pytest.fixture(scope="module")
def two_hosts():
    if "Open MPI" not in start("mpirun", "--version").stdout:
        pytest.skip("the two hosts need Open MPI")
    done = subprocess.run([TWO_HOSTS, "hostname"], capture_output=True, text=True, env=os.environ)
    if done.returncode == 77:
        pytest.skip(done.stderr)
    assert sorted(done.stdout.split()) == ["first", "second"], done.stderr
    return TWO_HOSTS


def test_two_hosts_invert_to_the_bits_of_one(two_hosts, tiny, tmp_path):
    run("invert", tmp_path / "one", tiny, ranks=2)
    start(two_hosts, *words("invert", tiny | {"output.directory": tmp_path}))
    assert (read(tmp_path, "source") == read(tmp_path / "one", "source")).all()


@pytest.mark.parametrize("is_stopped", [False, True])
def test_two_hosts_fit_stop_and_resume_to_the_bits_of_one(
    two_hosts, tiny, fitted, tmp_path, is_stopped
):
    command = words("fit", tiny | PRIORS | {"output.directory": tmp_path}, "--resume")
    if is_stopped:
        (tmp_path / "stop").touch()
        start(two_hosts, *command, "--stop-file", tmp_path / "stop", status=75)
    assert ("resume from" in start(two_hosts, *command).stdout) == is_stopped
    assert summary_in(tmp_path)["lens"] == fitted[1]["lens"]
    assert (read(tmp_path, "source") == read(fitted[0], "source")).all()


def test_a_fit_needs_no_threads(tiny, fitted, tmp_path, monkeypatch):
    monkeypatch.setenv("LENSTILE_NO_MPI_THREADS", "1")
    assert run("fit", tmp_path, tiny | PRIORS, ranks=3)["lens"] == fitted[1]["lens"]


@pytest.fixture(scope="module")
def lit(tmp_path_factory):
    """A lens with its own light, whose terms are nearly degenerate."""
    directory = tmp_path_factory.mktemp("lit")
    galaxy = {"light.g.model": "sersic", "light.g.r_eff": 0.6, "light.g.n": 2, "light.g.q": 0.8}
    run("simulate", directory, TINY | galaxy)
    shape = {
        f"light.g.{key}": value for key, value in {"x": 0, "y": 0, "q": 0.8, "angle": 0}.items()
    }
    return TINY | shape | {"image.file": directory / "image.fits", "light.g.model": "mge"}


@needs_avx2
@pytest.mark.parametrize(
    "solver",
    [
        {"solver.stop": "fixed", "solver.iterations": 8},
        {"solver.regularisation": "gradient"},
        {"solver.method": "hybrid"},
        {"solver.method": "direct"},
    ],
    ids=str,
)
def test_mixed_processors_invert_alike(lit, tmp_path, solver):
    alike = run("invert", tmp_path / "alike", lit | solver, ranks=2)
    mixed = on_mixed_processors("invert", tmp_path, lit | solver)
    assert mixed["chi2"] == pytest.approx(alike["chi2"], rel=1e-4)


@needs_avx2
@pytest.mark.parametrize("group_size", [1, 2])
def test_mixed_processors_fit_alike(lit, tmp_path, group_size):
    settings = lit | PRIORS | {"search.group_size": group_size, "sample.steps": 8, "sample.burn": 2}
    settings["solver.regularisation"] = "gradient"
    alike = run("sample", tmp_path / "alike", settings, ranks=2)
    mixed = on_mixed_processors("sample", tmp_path, settings)
    assert mixed["chi2"] == pytest.approx(alike["chi2"], rel=1e-4)


def test_only_the_root_needs_the_small_files_and_the_checkpoint(tiny, tmp_path):
    """The second rank works in a folder of its own, which has a stale config and nothing else."""
    near, far = tmp_path / "near", tmp_path / "far"
    keys = "[image]\nexclude = star.reg\n[output]\ndirectory = out\n"
    for folder, config in ((near, keys), (far, "[image]\nmask_radius = 0.5\n")):
        folder.mkdir()
        (folder / "lens.ini").write_text(config)
    (near / "star.reg").write_text("image\ncircle(3,3,2)\n")
    unbroken = run("fit", tmp_path / "unbroken", tiny | PRIORS, config=near / "lens.ini")

    def apart(*flags, status=0):
        program = words("fit", tiny | PRIORS, "--resume", *flags, config="lens.ini")
        first, second = (["-n", 1, "env", "-C", folder, *program] for folder in (near, far))
        return start(MPIRUN, *first, ":", *second, status=status)

    apart("--search.time_limit=0", status=75)
    assert "resume from" in apart().stdout
    assert summary_in(near / "out")["lens"] == unbroken["lens"]
    assert [file.name for file in far.iterdir()] == ["lens.ini"]


@pytest.mark.parametrize("last", ["near", "far"])
def test_the_chains_are_written_by_the_ranks_that_see_the_directory(tiny, tmp_path, last):
    """The far folder has an output directory of the same name, as a node's own disk might."""
    settings = tiny | PRIORS | {"sample.steps": 8, "sample.burn": 0}
    run("sample", tmp_path / "alone", settings)
    for folder in ("near", "far"):
        (tmp_path / folder / "out").mkdir(parents=True)
    program = words("sample", settings | {"output.directory": "out"})
    first, second = (["-n", 1, "env", "-C", tmp_path / name, *program] for name in ("near", last))
    start(MPIRUN, *first, ":", *second)
    alone, together, far = (
        {file.name: file.read_bytes() for file in (tmp_path / folder).glob("*chain*")}
        for folder in ("alone", "near/out", "far/out")
    )
    assert len(alone) == 14
    assert together.keys() == alone.keys()
    assert all(together[name] == alone[name] for name in alone if name != "chain.h5")
    samples = (lenstile.Result(tmp_path / name)["chain/samples"] for name in ("alone", "near/out"))
    np.testing.assert_array_equal(*samples)
    assert not far


def test_python_works_on_the_ranks_that_it_is_given(tiny, tmp_path):
    settings = {key: str(value) for key, value in tiny.items()}
    script = f"""
import sys
sys.path.insert(0, {str(BUILD / "python")!r})
from mpi4py import MPI
import lenstile
pair = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank > 0)
if MPI.COMM_WORLD.rank > 0:
    lenstile.invert({settings!r}, output={str(tmp_path)!r}, comm=pair)
"""
    start(MPIRUN, "-n", 3, sys.executable, "-c", script)
    assert summary_in(tmp_path)["ranks"] == 2


@pytest.mark.skipif(not shutil.which("unshare"), reason="unshare is absent")
def test_memory_is_checked_against_the_jobs_limit_and_the_groups(tiny, tmp_path):
    """A copy takes 0.22 MB, and a private mount says that the job may have 0.3."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("mount namespaces are not allowed here")
    (tmp_path / "groups/memory").mkdir(parents=True)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / "groups" / name).write_text("300000\n")
    mount = f'mount --bind {tmp_path}/groups /sys/fs/cgroup && exec "$@"'
    limited = ["unshare", "--mount", "sh", "-c", mount, "sh"]
    settings = tiny | PRIORS | {"output.directory": tmp_path / "out"}
    done = start(*limited, *words("fit", settings, ranks=2), status=2)
    assert "the job is allowed" in done.stderr
    assert "search.group_size" in done.stderr
    start(*limited, *words("fit", settings | {"search.group_size": 2}, ranks=2))

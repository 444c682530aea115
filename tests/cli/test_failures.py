"""A failure on some ranks, in any phase, ends the job with one message and nothing lost."""

import os
import subprocess

import pytest
from support import BUILD, MPIRUN, PRIORS, run, words

SHORT = PRIORS | {
    "search.generations": 6,
    "search.particles": 8,
    "sample.steps": 8,
    "sample.burn": 2,
}


def launch(command, settings, ranks, environment=None, before=()):
    preload = f"LD_PRELOAD={BUILD}/tests/libinject_fault.so"
    given = [f"{name}={value}" for name, value in (environment or {}).items()]
    program = words(command, settings, "--overwrite", "--quiet")
    return subprocess.run(
        [MPIRUN, "-n", str(ranks), *before, "env", preload, *given, *program],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ,
    )


def results(directory):
    files = (file for file in directory.glob("[a-z]*") if "checkpoint" not in file.name)
    return {file.name: file.read_bytes() for file in files}


@pytest.fixture(scope="module")
def finished(tiny, tmp_path_factory):
    """Settings under which both ranks make the same calls, and the number of those."""
    directory = tmp_path_factory.mktemp("finished")
    settings = tiny | SHORT | {"search.group_size": 2, "output.directory": directory}
    settings["search.checkpoint_interval"] = 0
    done = launch("sample", settings, 2)
    assert done.returncode == 0, done.stderr
    return settings, int(done.stdout.split()[1])


# Early calls read the inputs, and late ones write the results.
@pytest.mark.parametrize(
    ("rank", "place"), [(1, 1), (0, 9), (1, 0.05), (0, 0.4), (1, 0.8), (0, -40), (1, -12), (1, -3)]
)
def test_a_fault_in_each_phase(finished, rank, place):
    settings, calls = finished
    earlier = results(settings["output.directory"])
    call = round(place * calls) if isinstance(place, float) else place % calls
    done = launch("sample", settings, 2, {"FAULT_RANKS": rank, "FAULT_CALL": call})
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("lenstile: ") == 1, done.stderr
    assert f"an injected fault (on rank {rank})" in done.stderr
    assert results(settings["output.directory"]) == earlier


def test_several_ranks_that_fail_give_one_message(tiny, tmp_path):
    faults = {"FAULT_RANKS": "12", "FAULT_CALL": 30}
    done = launch("invert", tiny | {"output.directory": tmp_path}, 3, faults)
    assert done.returncode == 1
    assert done.stderr.count("lenstile: ") == 1, done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_runs_share_no_scratch_folder(tiny, tmp_path, ranks):
    """A file stands where Open MPI 4 would make the one that all a user's jobs share."""
    (tmp_path / f"ompi.{os.uname().nodename.split('.')[0]}.{os.getuid()}").touch()
    command = words("invert", tiny | {"output.directory": tmp_path / "out"}, ranks=ranks)
    subprocess.run(command, check=True, env=os.environ | {"TMPDIR": str(tmp_path)})


def test_an_mpi_error_is_noticed(tiny, tmp_path):
    faults = {"FAULT_RANKS": 1, "FAULT_CALL": 30, "FAULT_KIND": "mpi"}
    done = launch("invert", tiny | {"output.directory": tmp_path}, 2, faults)
    assert done.returncode == 1
    assert "lenstile: MPI failed" in done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_disk_that_fills_during_result_h5(tiny, tmp_path, ranks):
    """The FITS files are 5 MB each, and result.h5 is 36 MB."""
    field = tiny | {"image.size": 800, "image.file": "", "solver.stop": "fixed"}
    field["solver.iterations"] = 2
    run("simulate", tmp_path / "made", field)
    field |= {"image.file": tmp_path / "made/image.fits", "output.directory": tmp_path / "out"}
    run("invert", tmp_path / "out", field)
    earlier = results(tmp_path / "out")
    done = launch("invert", field, ranks, before=["prlimit", "--fsize=20000000"])
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("lenstile: ") == 1, done.stderr
    assert "result.h5: cannot write it" in done.stderr
    assert results(tmp_path / "out") == earlier
    assert not list((tmp_path / "out").glob(".*partial"))


@pytest.mark.parametrize("name", ["chain.txt", "result.h5", "checkpoint.h5"])
def test_a_file_that_is_lost_as_it_is_synced(tiny, tmp_path, name):
    """The second rank writes chain.txt, and result.h5 is not synced until the very end."""
    run("sample", tmp_path, tiny | SHORT)
    earlier = results(tmp_path)
    settings = tiny | SHORT | {"output.directory": tmp_path, "sample.steps": 9}
    done = launch("sample", settings, 2, {"FAULT_SYNC": name})
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("lenstile: ") == 1, done.stderr
    assert name in done.stderr
    assert "cannot write it: Input/output error" in done.stderr
    assert results(tmp_path) == earlier
    assert not list(tmp_path.glob(".*partial"))

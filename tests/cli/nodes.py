"""Starts ranks that differ from one another."""

import json
import os
import platform
import subprocess
from pathlib import Path

import pytest
from support import MPIRUN, words

# The second has no fused multiply-add, in its BLAS or in its mathematical library.
PROCESSORS = (
    ["OPENBLAS_CORETYPE=Haswell"],
    ["OPENBLAS_CORETYPE=Sandybridge", "GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA"],
)
needs_avx2 = pytest.mark.skipif(
    platform.machine() != "x86_64" or "avx2" not in Path("/proc/cpuinfo").read_text(),
    reason="the processor has no AVX2",
)


def start(*command, status=0):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, timeout=300, env=os.environ
    )
    assert done.returncode == status, done.stderr
    return done


def summary_in(directory):
    return json.loads((directory / "summary.json").read_text())


def on_mixed_processors(command, directory, settings, config=os.devnull):
    program = words(command, settings | {"output.directory": directory}, config=config)
    first, second = (["-n", 1, "env", *variables, *program] for variables in PROCESSORS)
    start(MPIRUN, *first, ":", *second)
    return summary_in(directory)

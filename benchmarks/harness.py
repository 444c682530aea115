"""What the benchmarks and studies share."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))
# One core for each process, for us and for every baseline.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

from checkout import ROOT, Settings, Summary, command_line, require, run

require("numpy", "scipy", "astropy", "matplotlib", "h5py", "skimage")

__all__ = [
    "INPUTS",
    "ROOT",
    "Settings",
    "Summary",
    "command_line",
    "print_table",
    "run",
    "run_beside_a_twin",
    "simulated_large_test",
    "workspace",
]

INPUTS = ROOT / "inputs"


def workspace(name: str) -> Path:
    directory = ROOT / "out" / name
    directory.mkdir(parents=True, exist_ok=True)
    return directory


def run_beside_a_twin(command: str, config: Path, output: Path, settings: Settings) -> Summary:
    """The slower of two copies that run at once, on one rank each.

    Cores may share their arithmetic or their memory, with each other or with a busy host. Two ranks
    wait for the slower core, so they can do no better than half this run's time.
    """
    with ThreadPoolExecutor(2) as pool:
        twins = pool.map(lambda name: run(command, config, output / name, settings), "ab")
    return max(twins, key=lambda twin: twin["seconds"].get("search") or twin["seconds"]["solve"])


def simulated_large_test() -> None:
    subprocess.run([sys.executable, ROOT / "scripts/make_large_inputs.py"], check=True)
    run("simulate", INPUTS / "large.ini", workspace("large"))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the manual."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)

#!/usr/bin/env python3
"""Compare models of simulated galaxy lenses by their evidence, or scan them for a subhalo.

Each folder holds fit.ini, for a lens called main, and truth.json, which may place a subhalo. A
scan also takes the real lenses of galaxy_fits.py.
"""

import argparse
import json
import math
from pathlib import Path

from harness import Settings, print_table, run, workspace

from galaxy_fits import config_for

SMOOTH: Settings = {"missing_mass.model": "none"}
RIVALS: dict[str, Settings] = {
    "round": {"lens.main.q": 1, "lens.main.angle": 0},
    "idle multipole": {
        "lens.m4.model": "multipole",
        "lens.m4.m": 4,
        "lens.m4.a_m": "uniform(-0.05, 0.05)",
        "lens.m4.angle": "uniform(0, 90)",
        "lens.m4.x": "lens.main.x",
        "lens.m4.y": "lens.main.y",
    },
}


def compare(folders: list[Path]) -> None:
    rows = []
    for folder in folders:
        true, *others = (
            run(
                "fit",
                folder / "fit.ini",
                workspace(f"models/{folder.name}_{k}"),
                {**settings, **SMOOTH},
            )
            for k, settings in enumerate([{}, *RIVALS.values()])
        )
        leads = [true["model_evidence"] - other["model_evidence"] for other in others]
        rows.append([folder.name, true["model_evidence_error"], *leads])
    print_table(["case", "error of ln Z", *(f"lead over {name}" for name in RIVALS)], rows)


def scan(folders: list[Path], ranks: int) -> None:
    rows = []
    for folder in folders:
        directory, truth = workspace(f"scans/{folder.name}"), folder / "truth.json"
        summary = run("scan", config_for(folder, directory, {}), directory, {}, ranks)
        found = summary["scan"]
        true = json.loads(truth.read_text()).get("subhalo") if truth.exists() else None
        miss = math.hypot(found["x"] - true["x"], found["y"] - true["y"]) if true else "none there"
        seconds = summary["seconds"]["total"]
        rows.append([folder.name, found["detected"], found["delta_evidence"], miss, seconds])
    print_table(["case", "detected", "gain in ln Z", "miss (″)", "s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--scan", action="store_true")
    parser.add_argument("--ranks", type=int, default=1, help="of a scan")
    options = parser.parse_args()
    folders = [folder.resolve() for folder in options.folders]
    if options.scan:
        scan(folders, options.ranks)
    else:
        compare(folders)


if __name__ == "__main__":
    main()

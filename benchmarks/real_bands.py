#!/usr/bin/env python3
"""Fit real lenses in several bands, by `init` and `fit`: each band alone, and all together.

The folder holds the COSMOS-Web ring in three bands of JWST, and a lens from Euclid's first release.
"""

import argparse
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import Settings, Summary, command_line, print_table, run, workspace

from galaxy_fits import gaps_between, verdict
from real_lenses import DATA

# Each band's folder and pixel scale.
RING = {
    "F150W": ("jwst_er1_f150w", 0.03),
    "F277W": ("jwst_er1", 0.06),
    "F444W": ("jwst_er1_f444w", 0.06),
}


def fit(name: str, files: list[Path], settings: Settings, seed: int) -> Summary:
    directory = workspace(f"real_bands/{name.replace(' ', '_')}_{seed}")
    init = [*command_line("init", files[0], settings), *map(str, files[1:]), "--overwrite"]
    subprocess.run(init, cwd=directory, check=True, capture_output=True, env=os.environ)
    return run("fit", directory / "image.ini", directory, {"search.seed": seed})


def row_of(name: str, seeds: list[Summary]) -> list[object]:
    first = seeds[0]
    errors = [error for part in ("main", "shear") for error in first["errors"][part].values()]
    evidences = [summary["model_evidence"] for summary in seeds]
    return [
        name,
        first["lens"]["main"]["theta_e"],
        " ".join(f"{error:.2g}" for error in errors if error),
        *((*gaps_between(seeds), max(evidences) - min(evidences)) if len(seeds) > 1 else [""] * 3),
        first["seconds"]["total"],
        "; ".join(map(verdict, seeds)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=3, help="of the search, for each single band")
    parser.add_argument("--jobs", type=int, default=1, help="fits to run at once")
    options = parser.parse_args()
    data = options.data.resolve()
    files = {band: data / folder / "image.fits" for band, (folder, _) in RING.items()}
    ring = {"image.mask_radius": 1.5, "image.pixel_scale": 0.06}
    cases: dict[str, tuple[list[Path], Settings, int]] = {
        "all three": (list(files.values()), ring | {"image.f150w.pixel_scale": 0.03}, 1),
        "Euclid": ([data / "euclid_q1/image.fits"], {"image.band": "vis,y,j,h"}, 1),
    }
    for band, (_, scale) in RING.items():
        cases[band] = [files[band]], ring | {"image.pixel_scale": scale}, options.seeds
    with ThreadPoolExecutor(options.jobs) as pool:
        running = {
            name: [pool.submit(fit, name, images, settings, seed + 1) for seed in range(seeds)]
            for name, (images, settings, seeds) in cases.items()
        }
    header = "fit; θ_E; errors of θ_E, q, angle, x, y and the shear; seeds apart (σ)"
    print_table(
        [*header.split("; "), "over both errors", "in ln Z", "s", "verdict"],
        (row_of(name, [one.result() for one in seeds]) for name, seeds in running.items()),
    )


if __name__ == "__main__":
    main()

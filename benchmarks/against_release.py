#!/usr/bin/env python3
"""Time this build beside another, such as the last release's, in alternating runs."""

import argparse
from collections.abc import Callable
from pathlib import Path

from harness import INPUTS, Settings, Summary, print_table, run, simulated_large_test, workspace

import checkout
import numpy as np
from astropy.io import fits

OUT = workspace("against_release")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the other lenstile")
    parser.add_argument("--trace", type=Path, metavar="PAR", help="a Lenstool model to map")
    parser.add_argument("--sample", type=Path, metavar="INI", help="a galaxy to fit and sample")
    parser.add_argument(
        "--large-fit", action="store_true", help="inputs/large_fit.ini, on two ranks"
    )
    options = parser.parse_args()
    programs = {"theirs": options.program.resolve(), "ours": checkout.PROGRAM}

    def row(
        name: str,
        job: tuple[str, Path | None, Settings],
        cost: Callable[[Summary], float],
        rounds: int = 1,
        ranks: int = 1,
    ) -> list[object]:
        best = dict.fromkeys(programs, np.inf)
        for _ in range(rounds):
            for label, checkout.PROGRAM in programs.items():
                best[label] = min(
                    best[label], cost(run(job[0], job[1], OUT / label, job[2], ranks))
                )
        return [name, best["theirs"], best["ours"], best["theirs"] / best["ours"]]

    def whole(summary: Summary) -> float:
        return float(summary["seconds"]["total"])

    run("simulate", INPUTS / "small.ini", workspace("small"))
    simulated_large_test()
    rows = [
        row(
            f"the {name} inversion",
            ("invert", INPUTS / f"{name}.ini", {}),
            lambda summary: summary["seconds"]["solve"],
            rounds=rounds,
        )
        for name, rounds in (("small", 25), ("large", 7))
    ]
    if options.trace:
        keys = {"lens.c.model": "lenstool", "lens.c.file": options.trace.resolve()}
        keys |= {"image.size": 800, "image.pixel_scale": 0.15, "source.redshift": 2}
        rows.append(row("trace, 800×800", ("trace", None, keys), whole, rounds=3))
        maps = [fits.getdata(OUT / label / "alpha_x.fits") for label in programs]
        print(f"the deflections differ by at most {np.abs(maps[0] - maps[1]).max():.1g} arcsec")
    if options.sample:
        rows.append(
            row(
                "an effective sample, fit included",
                ("sample", options.sample.resolve(), {}),
                lambda summary: whole(summary) / min(summary["sample"]["effective_sample_size"]),
                rounds=3,
            )
        )
    if options.large_fit:
        rows.append(row("the large fit", ("fit", INPUTS / "large_fit.ini", {}), whole, ranks=2))
    print_table(["case", "theirs (s)", "ours (s)", "ratio"], rows)


if __name__ == "__main__":
    main()

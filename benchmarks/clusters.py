#!/usr/bin/env python3
"""Simulate and fit the fields of groups and clusters, and invert one of 4096×4096."""

import argparse
from pathlib import Path

from harness import INPUTS, ROOT, Settings, print_table, run, simulated_large_test, workspace

from astropy.io import fits
from make_large_inputs import aberrated_grid

from lenstile.results import Result


def compare(simulation: Path, fit: Path) -> None:
    truth, found = Result(simulation).parameters, Result(fit)
    print_table(
        ["parameter", "truth", "fit", "error"],
        (
            [name, f"{truth[name]:.6g}", f"{found.parameters[name]:.6g}", error]
            for name, error in found.errors.items()
        ),
    )
    print(f"\n{fit.name}: {found.summary['seconds']['total']:.0f} s on two ranks")


def recover(name: str, config: Path, field: Settings, priors: Settings) -> None:
    made, fitted = workspace(name), workspace(f"{name}_fit")
    run("simulate", config, made, field, 2)
    run("fit", config, fitted, {**field, **priors, "image.file": made / "image.fits"}, 2)
    compare(made, fitted)


def large() -> None:
    simulated_large_test()
    run("fit", INPUTS / "large_fit.ini", workspace("large_fit"), ranks=2)
    compare(ROOT / "out/large", ROOT / "out/large_fit")


def group() -> None:
    recover(
        "group",
        INPUTS / "group.ini",
        {},
        {f"lens.{name}.sigma_v": "uniform(100, 330)" for name in "abcdef"}
        | {"lens.halo.sigma_v": "uniform(300, 650)"},
    )


def cluster() -> None:
    recover(
        "cluster",
        INPUTS / "cluster.ini",
        {},
        {"lens.halo.v_disp": "uniform(600, 1200)", "lens.members.v_disp": "uniform(100, 300)"},
    )


def smacs(model: Path) -> None:
    """The Lenstool model of SMACS J0723 by Mahler et al. (2022), in front of the deep field."""
    simulated_large_test()
    field = {f"lens.main.{key}": "" for key in ("b", "core", "index", "ellipticity", "phi")} | {
        "lens.main.model": "lenstool",
        "lens.main.file": model,
        "source.redshift": 2,
        "image.pixel_scale": 0.1,
        "source.pixel_scale": 0.08,
        "source.truth": "",
        "solver.stop": "gcv",
    }
    recover("smacs", INPUTS / "large.ini", field, {"lens.main.o1.v_disp": "uniform(700, 1300)"})


def huge() -> None:
    simulated_large_test()
    out = workspace("huge")
    fits.writeto(out / "psfs.fits", aberrated_grid(20), overwrite=True)
    field = {"image.size": 4096, "image.pixel_scale": 0.01, "psf.file": out / "psfs.fits"}
    run("simulate", INPUTS / "large.ini", out, field, 2)
    source = {
        "source.size": 4096,
        "source.pixel_scale": 0.008,
        "source.truth": "",
        "solver.iterations": 10,
    }
    summary = run(
        "invert",
        INPUTS / "large.ini",
        out,
        {**field, **source, "image.file": out / "image.fits"},
        2,
    )
    seconds = summary["seconds"]["solve"] / summary["iterations"]
    memory = sum(summary["by_rank"]["peak_memory_bytes"]) / 1e9
    print(f"4096x4096 with 400 PSFs, two ranks: {seconds:.2f} s an iteration, {memory:.1f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=("large", "group", "cluster", "smacs", "huge"))
    parser.add_argument(
        "--smacs-model", type=Path, default=ROOT.parent / "shared/data/smacs0723/best.par"
    )
    options = parser.parse_args()
    for name in options.cases:
        if name == "smacs":
            smacs(options.smacs_model)
        else:
            {"large": large, "group": group, "cluster": cluster, "huge": huge}[name]()


if __name__ == "__main__":
    main()

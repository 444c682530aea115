#!/usr/bin/env python3
"""Kill and resume a fit at random, and time the staged search against the plain swarm."""

import argparse
import json
import random
import shutil
import subprocess
import time

from harness import Settings, command_line, print_table, run, workspace

OUT = workspace("search_checks")
FIELD: Settings = {
    "image.size": 64,
    "image.pixel_scale": 0.07,
    "image.noise": 1,
    "psf.model": "gaussian",
    "psf.size": 11,
    "psf.fwhm": "1.5 2.5",
    "psf.grid": 4,
    "source.model": "spiral",
    "source.size": 24,
    "source.pixel_scale": 0.06,
    "source.x": 0,
    "source.y": 0,
    "lens.main.model": "sie",
}
TRUTH: Settings = {
    "lens.main.theta_e": 1.1,
    "lens.main.q": 0.7,
    "lens.main.angle": 45,
    "lens.main.x": 0.11,
}
SEARCH: Settings = {
    **FIELD,
    "image.file": OUT / "image.fits",
    "lens.main.theta_e": "uniform(0.5, 2)",
    "lens.main.q": "uniform(0.3, 1)",
    "lens.main.angle": "uniform(0, 180)",
    "lens.main.x": "uniform(-0.5, 0.5)",
    "lens.main.y": "uniform(-0.5, 0.5)",
}


def kills(count: int) -> None:
    unbroken = run("fit", None, OUT / "unbroken", SEARCH)
    broken = OUT / "broken"
    command = command_line(
        "fit", None, {**SEARCH, "output.directory": broken, "search.checkpoint_interval": 0}
    )
    moments = random.Random(1)
    killed = finished = 0
    shutil.rmtree(broken, ignore_errors=True)
    while killed < count or broken.exists():
        process = subprocess.Popen([*command, "--resume", "--quiet"])
        time.sleep(moments.uniform(0.3, 0.7))
        if killed < count and process.poll() is None:
            process.kill()
        if process.wait() < 0:
            killed += 1
            continue
        summary = json.loads((broken / "summary.json").read_text())
        assert all(summary[key] == unbroken[key] for key in ("lens", "errors", "chi2", "warnings"))
        assert (broken / "source.fits").read_bytes() == (OUT / "unbroken/source.fits").read_bytes()
        finished += 1
        shutil.rmtree(broken)
    print(
        f"{killed} kills over {finished} fits, each of which ended in the bits of the unbroken one"
    )


def stages() -> None:
    plain: Settings = {"search.coarse_to_fine": "no", "search.polish": "no"}
    fixed: Settings = {**SEARCH, "solver.regularisation": "gradient", "solver.lambda": 0.005}
    rows = []
    for prior in ("uniform(0.5, 2)", "uniform(0.8, 1.5)"):
        for name, settings in (("coarse to fine, with the polish", {}), ("plain swarm", plain)):
            summary = run(
                "fit", None, OUT / "stages", {**fixed, **settings, "lens.main.theta_e": prior}, 2
            )
            best = (f"{summary['lens']['main'][key]:.5f}" for key in ("theta_e", "q"))
            rows.append([prior, name, summary["seconds"]["search"], summary["evaluations"], *best])
    print_table(["prior of theta_e", "search", "seconds", "evaluations", "theta_e", "q"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    run("simulate", None, OUT, {**FIELD, **TRUTH})
    kills(parser.parse_args().kills)
    stages()

"""Records what outside programs can rely on. For a release, run it with that release's checkout:

LENSTILE_BUILD=RELEASE/build python tests/cli/interface.py RELEASE > tests/samples/interface.json
"""

import ast
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
from support import PRIORS, PROGRAM, TINY, run


def config_keys():
    page = subprocess.check_output([PROGRAM, "--help", "--markdown"], env=os.environ, text=True)
    return [
        f"{section.splitlines()[0]} {key}"
        for section in page.split("## ")[1:]
        for key in re.findall(r"^\| `(\w+)`", section, re.MULTILINE)
    ]


def python_names(checkout):
    return [
        f"lenstile.{file.stem}.{node.name}"
        for file in sorted((checkout / "python/lenstile").glob("[a-z]*.py"))
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_")
    ]


def paths(tree, prefix=""):
    for key, branch in tree.items():
        yield prefix + key
        # Under these are the names of a search's own stages.
        if isinstance(branch, dict) and key not in ("stages", "batches"):
            yield from paths(branch, f"{prefix}{key}.")


def outputs(directory, summary):
    names = [*paths(summary), *sorted(file.name for file in directory.glob("[a-z]*"))]
    for stored in sorted({"result.h5", "chain.h5"} & set(names)):
        with h5py.File(directory / stored) as file:
            file.visit(lambda name, stored=stored: names.append(f"{stored}/{name}"))
    return names


def record(checkout, scratch):
    include = checkout / "include"
    names = {
        "headers": sorted(str(file.relative_to(include)) for file in include.rglob("*.hpp")),
        "config": config_keys(),
        "python": python_names(checkout),
    }
    data = TINY | {"image.file": scratch / "simulate/image.fits"}
    search = data | PRIORS | {"sample.steps": 20, "sample.burn": 10}
    commands = {"simulate": TINY, "trace": TINY, "invert": data, "fit": search, "sample": search}
    summaries = {}
    for command, settings in commands.items():
        summaries[command] = run(command, scratch / command, settings)
        names[command] = outputs(scratch / command, summaries[command])

    # The paper's small test has enough pixels to be searched binned.
    inputs = checkout / "inputs"
    run("simulate", scratch / "small", {}, config=inputs / "small.ini")
    small = {"image.file": scratch / "small/image.fits", "psf.file": scratch / "small/psf.fits"}
    if any(key.endswith(" kind") for key in names["config"]):
        small["source.kind"] = "grid"
    binned = run("fit", scratch / "binned", small, config=inputs / "small_fit.ini")
    fits = {
        name: {key: [summary["lens"]["main"][key], error] for key, error in errors.items() if error}
        for name, summary in (("tiny", summaries["fit"]), ("binned", binned))
        for errors in [summary["errors"]["main"]]
    }
    return {"names": names, "fits": fits, "chi2": summaries["invert"]["chi2"]}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(record(Path(sys.argv[1]), Path(folder)), indent=1))

"""Exchange mass models with other codes through the COOLEST standard."""

import argparse
import json
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

from lenstile.coolest_export import NAMES, export_model
from lenstile.results import Result

__all__ = ["export_model", "import_model"]

# The widths of the priors that an imported model starts from.
_WIDTHS = {
    "theta_e": 0.1,
    "slope": 0.1,
    "q": 0.1,
    "angle": 20,
    "x": 0.05,
    "y": 0.05,
    "gamma1": 0.03,
    "gamma2": 0.03,
}


def _imported_profile(profile: dict[str, Any]) -> dict[str, Any]:
    kind = profile["type"]
    values: dict[str, Any] = {
        name: (entry.get("point_estimate") or {}).get("value")
        for name, entry in profile["parameters"].items()
    }
    if kind not in ("SIE", "PEMD", "ExternalShear", "ConvergenceSheet"):
        raise ValueError(f"{kind} is not read; SIE, PEMD, ExternalShear and ConvergenceSheet are")
    if missing := [name for name, value in values.items() if not isinstance(value, (int, float))]:
        raise ValueError(f"the {kind} has no value for {', '.join(missing)}")
    if kind == "ConvergenceSheet":
        return {"model": "convergence", "kappa": values["kappa_s"]}
    if kind == "ExternalShear":
        turn = 2 * math.radians(values["phi_ext"] - 90)
        return {
            "model": "shear",
            "gamma1": values["gamma_ext"] * math.cos(turn),
            "gamma2": values["gamma_ext"] * math.sin(turn),
        }
    lens = {ours: values[theirs] for ours, theirs in NAMES.items() if theirs in values}
    return {"model": "sie" if kind == "SIE" else "epl", **lens, "angle": (lens["angle"] - 90) % 180}


def import_model(file: str | os.PathLike[str], priors: bool = False) -> dict[str, dict[str, Any]]:
    """The mass profiles of a COOLEST file, for `lens=`: fixed, or with priors round them."""
    lenses = {}
    for entity in json.loads(Path(file).read_bytes())["lensing_entities"]:
        for profile in entity.get("mass_model") or []:
            name = re.sub(r"\W+", "_", entity["name"].lower(), flags=re.ASCII).strip("_") or "lens"
            while name in lenses:
                name += "_next"
            lenses[name] = {
                key: f"normal({value}, {_WIDTHS[key]})" if priors and key in _WIDTHS else value
                for key, value in _imported_profile(profile).items()
            }
    return lenses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    writer = commands.add_parser("export", help="write a fit as a COOLEST file")
    writer.add_argument("directory")
    writer.add_argument("file")
    writer.add_argument("--overwrite", action="store_true", help="replace files that are not ours")
    reader = commands.add_parser(
        "import", help="print a COOLEST mass model as [lens.NAME] sections"
    )
    reader.add_argument("file")
    reader.add_argument(
        "--fixed", action="store_true", help="values, in place of priors round them"
    )
    options = parser.parse_args()
    try:
        if options.command == "export":
            result = Result(options.directory)
            print(f"wrote {export_model(result, options.file, overwrite=options.overwrite)}")
        else:
            for name, keys in import_model(options.file, not options.fixed).items():
                print(
                    f"[lens.{name}]",
                    *(f"{key} = {value}" for key, value in keys.items()),
                    "",
                    sep="\n",
                )
    except (OSError, ValueError, KeyError, ImportError) as error:
        print(f"cannot {options.command} {options.file}: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()

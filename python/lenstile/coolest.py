"""Exchange mass models with other codes through the COOLEST standard.

Both measure theta_E on the intermediate axis. COOLEST's angles start from +y and lie in (-90, 90].
"""

import argparse
import json
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from lenstile.results import Array, Result

_NAMES = {
    "theta_e": "theta_E",
    "slope": "gamma",
    "q": "q",
    "angle": "phi",
    "x": "center_x",
    "y": "center_y",
}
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

Estimates = dict[str, tuple[float, float | None]]


def _position_angle(angle: float) -> float:
    return 90 - (-angle) % 180


def _shear(name: str, result: Result) -> Estimates:
    lens = result.summary["lens"][name]
    gamma = np.array([lens["gamma1"], lens["gamma2"]])
    strength = float(np.hypot(*gamma))
    covariance = result.summary.get("covariance", {"parameters": []})
    keys = [f"lens.{name}.gamma{i}" for i in (1, 2)]
    errors: list[float | None] = [None, None]
    if strength > 0 and set(keys) <= set(covariance["parameters"]):
        rows = [covariance["parameters"].index(key) for key in keys]
        block = np.array(covariance["matrix"])[np.ix_(rows, rows)]
        slopes = (gamma / strength, math.degrees(0.5) * gamma[::-1] * [-1, 1] / strength**2)
        errors = [math.sqrt(slope @ block @ slope) for slope in slopes]
    angle = _position_angle(math.degrees(math.atan2(gamma[1], gamma[0])) / 2)
    return {"gamma_ext": (strength, errors[0]), "phi_ext": (angle, errors[1])}


def _mass_profile(name: str, result: Result) -> tuple[str, Estimates]:
    model, lens = result.summary["models"].get(f"lens.{name}"), result.summary["lens"][name]
    if model in ("sis", "sie", "epl") and not lens.get("core"):
        # The coolest package evaluates PEMD but not SIE, so an isothermal lens goes as a power law.
        values = {"slope": 2, "q": 1, **lens, "angle": _position_angle(lens.get("angle", 0))}
        return "PEMD", {
            theirs: (values[ours], result.errors.get(f"lens.{name}.{ours}"))
            for ours, theirs in _NAMES.items()
        }
    if model in ("shear", "convergence") and lens["x"] == lens["y"] == 0:
        if model == "shear":
            return "ExternalShear", _shear(name, result)
        return "ConvergenceSheet", {
            "kappa_s": (lens["kappa"], result.errors.get(f"lens.{name}.kappa"))
        }
    raise ValueError(
        f"lens.{name} has no COOLEST form; sis, sie without a core, epl, "
        "and centred shear and convergence have one"
    )


def export_model(
    result: Result,
    target: str | os.PathLike[str],
    lens_redshift: float | None = None,
    source_redshift: float | None = None,
) -> Path:
    """Write the mass model with its errors, the sources and the observation. Needs `coolest`.

    `target` is the JSON file; its FITS files go beside it. COOLEST has one PSF: the central one.
    """
    from coolest.template import lazy
    from coolest.template.json import JSONSerializer
    from coolest.template.standard import COOLEST

    if "model" not in result.arrays:
        raise ValueError(f"{result.directory} is from {result.command}, not invert, fit or sample")
    stem = Path(os.fspath(target).removesuffix(".json")).resolve()
    profiles = {name: _mass_profile(name, result) for name in result.summary["lens"]}
    stem.parent.mkdir(parents=True, exist_ok=True)

    def grid(label: str, values: Array, extent: tuple[float, ...]) -> Any:
        file = stem.with_name(f"{stem.name}_{label}.fits")
        fits.writeto(file, values, overwrite=True)
        # The package reads the first axis as x, and would take an oblong image's pixels for oblong.
        if values.shape[0] != values.shape[1]:
            side = max(values.shape)
            pixel = (extent[1] - extent[0]) / values.shape[1]
            fits.writeto(
                file,
                np.pad(values, [(0, side - length) for length in values.shape]),
                overwrite=True,
            )
            extent = (extent[0], extent[0] + side * pixel, extent[2], extent[2] + side * pixel)
        return lazy.PixelatedRegularGrid(
            file.name, extent[:2], extent[2:], fits_file_dir=str(stem.parent), check_fits_file=True
        )

    entities = []
    for name, (kind, estimates) in profiles.items():
        holder = lazy.Galaxy if kind == "PEMD" else lazy.MassField
        entities.append(holder(name, lens_redshift, mass_model=lazy.MassModel(kind)))
        for key, (value, error) in estimates.items():
            parameter = entities[-1].mass_model[0].parameters[key]
            parameter.set_point_estimate(float(value))
            if error is not None:
                parameter.set_posterior(
                    lazy.PosteriorStatistics(value, value, value - error, value + error)
                )
    # COOLEST holds one observation, so that is the first image, with the sources of its band.
    band = next(iter(result.images.values())).summary.get("band")
    for name in [n for n, own in result.summary["sources"].items() if own.get("band") == band]:
        entities.append(
            lazy.Galaxy(name, source_redshift, light_model=lazy.LightModel("PixelatedRegularGrid"))
        )
        vars(entities[-1].light_model[0].parameters["pixels"]).update(
            vars(grid(name, result[name], result.extent(name)))
        )

    scale, extent = result.summary["pixel_scale"], result.extent("data")
    sigma = 1 / np.where(result.weight > 0, result.weight, 1e-8 * result.weight.max())
    observation = lazy.Observation(
        grid("data", result.data, extent), noise=lazy.NoiseMap(grid("noise", sigma, extent))
    )
    height, width = (length * scale / 2 for length in result.psf.shape)
    psf = lazy.PixelatedPSF(grid("psf", result.psf, (-width, width, -height, height)))
    model = COOLEST(
        "MAP",
        lazy.CoordinatesOrigin(),
        lazy.LensingEntityList(*entities),
        observation,
        lazy.Instrument(scale, psf=psf),
        metadata={"code": f"lenstile {result.summary['version']}"},
    )
    JSONSerializer(str(stem), obj=model).dump_simple()
    return Path(f"{stem}.json")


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
    lens = {ours: values[theirs] for ours, theirs in _NAMES.items() if theirs in values}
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
            print(f"wrote {export_model(Result(options.directory), options.file)}")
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

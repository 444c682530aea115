"""Writes a result in the COOLEST standard, where x runs west and y north.

Both measure theta_E on the intermediate axis. COOLEST's angles start from +y and lie in (-90, 90].
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from scipy.ndimage import map_coordinates

from lenstile.north_up import Extent, frame_to_sky, turned
from lenstile.own_files import require_own_export
from lenstile.results import Array, Result

NAMES = {
    "theta_e": "theta_E",
    "slope": "gamma",
    "q": "q",
    "angle": "phi",
    "x": "center_x",
    "y": "center_y",
}

# The package smooths a picture over its pixels, so a source's are split along each axis.
_SOURCE_REFINEMENT = 8
_LARGEST_REFINED_SIDE = 2048

Estimates = dict[str, tuple[float, float | None]]


def _position_angle(name: str, angle: float, result: Result) -> float:
    on_sky = result.summary.get("sky", {}).get("lens", {}).get(name, {})
    return float(90 - (90 - on_sky.get("position_angle", angle - 90)) % 180)


def _errors(result: Result, keys: list[str], slopes: Array) -> list[float | None]:
    """Of the quantities that have these rows of derivatives by two parameters."""
    covariance = result.summary.get("covariance", {"parameters": []})
    if not set(keys) <= set(covariance["parameters"]):
        return [None, None]
    rows = [covariance["parameters"].index(key) for key in keys]
    block = np.array(covariance["matrix"])[np.ix_(rows, rows)]
    return [math.sqrt(slope @ block @ slope) for slope in slopes]


def _shear(name: str, result: Result) -> Estimates:
    lens = result.summary["lens"][name]
    gamma = np.array([lens["gamma1"], lens["gamma2"]])
    strength = float(np.hypot(*gamma))
    errors: list[float | None] = [None, None]
    if strength > 0:
        slopes = [gamma / strength, math.degrees(0.5) * gamma[::-1] * [-1, 1] / strength**2]
        errors = _errors(result, [f"lens.{name}.gamma{i}" for i in (1, 2)], np.array(slopes))
    angle = _position_angle(name, math.degrees(math.atan2(gamma[1], gamma[0])) / 2, result)
    return {"gamma_ext": (strength, errors[0]), "phi_ext": (angle, errors[1])}


def _power_law(name: str, result: Result) -> Estimates:
    lens, turn = result.summary["lens"][name], frame_to_sky(result)[:2, :2]
    in_frame = result.summary.get("sky", {}).get("lens", {}).get(name, lens)
    x, y = turn @ [in_frame["x"], in_frame["y"]]
    angle = _position_angle(name, lens.get("angle", 0), result)
    values = {"slope": 2, "q": 1, **lens, "x": x, "y": y, "angle": angle}
    errors = {ours: result.errors.get(f"lens.{name}.{ours}") for ours in NAMES}
    if errors["x"] and errors["y"]:
        errors["x"], errors["y"] = _errors(result, [f"lens.{name}.{axis}" for axis in "xy"], turn)
    return {theirs: (values[ours], errors[ours]) for ours, theirs in NAMES.items()}


def _mass_profile(name: str, result: Result) -> tuple[str, Estimates]:
    model, lens = result.summary["models"].get(f"lens.{name}"), result.summary["lens"][name]
    if model in ("sis", "sie", "epl") and not lens.get("core"):
        # The coolest package evaluates PEMD but not SIE, so an isothermal lens goes as a power law.
        return "PEMD", _power_law(name, result)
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


def _squared(values: Array, extent: Extent, fill: float = 0) -> tuple[Array, Extent]:
    """Padded on both sides: the package takes an image to be square, and centred on the origin."""
    pixel, side = (extent[1] - extent[0]) / values.shape[1], max(values.shape)
    rows, columns = (((side - n) // 2, (side - n + 1) // 2) for n in values.shape)
    left, bottom = extent[0] - pixel * columns[0], extent[2] - pixel * rows[0]
    padded = np.pad(values, [rows, columns], constant_values=fill)
    return padded, (left, left + pixel * side, bottom, bottom + pixel * side)


def _on_equal_ranges(
    values: Array, extent: Extent, matrix: Array, refinement: int
) -> tuple[Array, Extent]:
    """A picture under an affine map, read bilinearly, on a grid with one range for both x and y.

    The package swaps the two ranges when it evaluates light, which is harmless if they are equal.
    """
    pixel = (extent[1] - extent[0]) / values.shape[1]
    corners = (matrix @ np.transpose([[x, y, 1] for x in extent[:2] for y in extent[2:]]))[:2]
    # It is zero outside its outermost pixels' centres, where ours still fades.
    low, high = corners.min() - pixel, corners.max() + pixel
    side = math.ceil((high - low) / pixel - 1e-6)
    refinement = max(1, min(refinement, _LARGEST_REFINED_SIDE // side))
    centres = low + pixel / refinement * (np.arange(side * refinement) + 0.5)
    x, y = (a * centres + b * centres[:, None] + c for a, b, c in np.linalg.inv(matrix)[:2])
    places = [(y - extent[2]) / pixel - 0.5, (x - extent[0]) / pixel - 0.5]
    pixels = map_coordinates(values, places, order=1, mode="grid-constant")
    return pixels, (low, low + side * pixel) * 2


class _Writer:
    """Makes the package's objects, and the FITS files that they name."""

    def __init__(self, result: Result, stem: Path) -> None:
        from coolest.template import lazy

        self.lazy, self.result, self.stem = lazy, result, stem
        self.from_frame = frame_to_sky(result)
        self.from_grid = self.from_frame @ result.placement

    def grid(self, label: str, values: Array, extent: Extent, fill: float = 0) -> Any:
        file = self.stem.with_name(f"{self.stem.name}_{label}.fits")
        values, extent = _squared(values, extent, fill)
        header = fits.Header({"BUNIT": self.result.unit} if self.result.unit else {})
        fits.writeto(file, values, None if label == "psf" else header, overwrite=True)
        return self.lazy.PixelatedRegularGrid(
            file.name,
            extent[:2],
            extent[2:],
            fits_file_dir=str(self.stem.parent),
            check_fits_file=True,
        )

    def mass(self, name: str, kind: str, estimates: Estimates, redshift: float | None) -> Any:
        holder = self.lazy.Galaxy if kind == "PEMD" else self.lazy.MassField
        entity = holder(name, redshift, mass_model=self.lazy.MassModel(kind))
        for key, (value, error) in estimates.items():
            parameter = entity.mass_model[0].parameters[key]
            parameter.set_point_estimate(float(value))
            if error is not None:
                parameter.set_posterior(
                    self.lazy.PosteriorStatistics(value, value, value - error, value + error)
                )
        return entity

    def picture(self, name: str, pixels: tuple[Array, Extent], redshift: float | None) -> Any:
        light = self.lazy.LightModel("PixelatedRegularGrid")
        vars(light[0].parameters["pixels"]).update(vars(self.grid(name, *pixels)))
        return self.lazy.Galaxy(name, redshift, light_model=light)

    def points(self, name: str, images: list[dict[str, Any]], redshift: float | None) -> Any:
        light = self.lazy.LightModel("LensedPS")
        x, y, _ = self.from_frame @ np.transpose([[one["x"], one["y"], 1] for one in images])
        fluxes = [image["flux"] or 0 for image in images]
        for key, values in (("ra_list", x), ("dec_list", y), ("amps", fluxes)):
            light[0].parameters[key].set_point_estimate([float(value) for value in values])
        return self.lazy.Galaxy(name, redshift, light_model=light)

    def on_image(self, name: str, order: int = 3) -> tuple[Array, Extent]:
        return turned(self.result[name], self.result.extent(name), self.from_grid, order)

    def observation(self) -> Any:
        weight, extent = self.on_image("weight", order=0)
        least = 1e-8 * weight.max()
        sigma = 1 / np.where(weight > 0, weight, least)
        noise = self.lazy.NoiseMap(self.grid("noise", sigma, extent, fill=1 / least))
        return self.lazy.Observation(self.grid("data", *self.on_image("data")), noise=noise)

    def instrument(self) -> Any:
        about_origin = self.from_grid * [1, 1, 0]
        psf, extent = turned(self.result.psf, self.result.extent("psf"), about_origin)
        pixels = self.lazy.PixelatedPSF(self.grid("psf", psf / psf.sum(), extent))
        return self.lazy.Instrument(self.result.summary["pixel_scale"], psf=pixels)

    def origin(self) -> Any:
        if "sky" not in self.result.summary:
            return self.lazy.CoordinatesOrigin()
        frame = self.result.summary["sky"]["frame"]
        place = SkyCoord(frame["ra"], frame["dec"], unit="deg")
        return self.lazy.CoordinatesOrigin(*place.to_string("hmsdms", precision=5).split())

    def cosmology(self) -> Any:
        """COOLEST has only flat ΛCDM."""
        ours = self.result.summary.get("cosmology")
        is_held = ours and (ours["omega_k"], ours["w0"], ours["wa"]) == (0, -1, 0)
        return self.lazy.Cosmology(ours["h0"], ours["omega_m"]) if ours and is_held else None


def export_model(
    result: Result,
    target: str | os.PathLike[str],
    lens_redshift: float | None = None,
    source_redshift: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write the mass with its errors, the light, the sources and the observation. Needs `coolest`.

    `target` is the JSON file; its FITS files go beside it. The redshifts replace the fit's own.
    """
    from coolest.template.json import JSONSerializer
    from coolest.template.standard import COOLEST

    if "model" not in result.arrays:
        raise ValueError(f"{result.directory} is from {result.command}, not invert, fit or sample")
    stem, summary = Path(os.fspath(target).removesuffix(".json")).resolve(), result.summary
    profiles = {name: _mass_profile(name, result) for name in summary["lens"]}
    if not overwrite:
        require_own_export(stem, [*summary["sources"], "light", "noise", "data", "psf"])
    stem.parent.mkdir(parents=True, exist_ok=True)
    writer, redshifts = _Writer(result, stem), summary.get("redshifts", {})
    of_lenses = {name: lens_redshift or redshifts.get(f"lens.{name}") for name in profiles}
    entities = [writer.mass(name, *profiles[name], of_lenses[name]) for name in profiles]

    # COOLEST holds one observation, so that is the first image, with the sources of its band.
    band = next(iter(result.images.values())).summary.get("band")
    for name in [n for n, own in summary["sources"].items() if own.get("band") == band]:
        pixels = _on_equal_ranges(
            result[name], result.extent(name), writer.from_frame, _SOURCE_REFINEMENT
        )
        entities.append(writer.picture(name, pixels, source_redshift or redshifts.get(name)))
    if result.arrays.get("unblurred_light", np.zeros(1)).any():
        nearest = min(filter(None, of_lenses.values()), default=None)
        pixels = _on_equal_ranges(
            result.unblurred_light, result.extent("data"), writer.from_grid, 1
        )
        entities.append(writer.picture("light", pixels, nearest))
    systems = {system["name"]: system for system in summary.get("positions", {}).get("systems", [])}
    for name, point in summary.get("points", {}).items():
        own = systems.get(name, {}).get("redshift") or redshifts.get("reference")
        entities.append(writer.points(f"point.{name}", point["images"], source_redshift or own))

    model = COOLEST(
        "MAP",
        writer.origin(),
        writer.lazy.LensingEntityList(*entities),
        writer.observation(),
        writer.instrument(),
        writer.cosmology(),
        metadata={
            "code": f"lenstile {summary['version']}",
            "unit": result.unit or None,
            "mass": "the smooth part alone" if summary.get("missing_mass") else "the whole lens",
            "brightness": "flux per pixel of the observation, whatever a picture's own pixels are",
        },
    )
    JSONSerializer(str(stem), obj=model).dump_simple()
    return Path(f"{stem}.json")

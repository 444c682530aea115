"""A result's figures with their errors, as rows for a table."""

import math
from dataclasses import dataclass

import numpy as np
from astropy.coordinates import SkyCoord

from lenstile.north_up import frame_to_sky
from lenstile.results import Result

_UNITS = {
    **dict.fromkeys(("x", "y", "theta_e", "core", "cut", "r_s", "r_eff", "a_m", "b"), "arcsec"),
    "rotation": "deg",
    **dict.fromkeys(("offset_x", "offset_y", "half_light_radius"), "arcsec"),
    **dict.fromkeys(("angle", "phi"), "deg"),
    **dict.fromkeys(("v_disp", "sigma_v"), "km/s"),
    "delay": "d",
    "h0": "km/s/Mpc",
    "time_delay_distance": "Mpc",
}


def rounded(value: float, error: float | None) -> tuple[str, ...]:
    """The value and any error, to the error's second figure."""
    if not error:
        return (f"{value:.5g}",)
    places = 1 - math.floor(math.log10(error))
    return tuple(f"{round(number, places):.{max(places, 0)}f}" for number in (value, error))


@dataclass(frozen=True)
class Estimate:
    name: str
    value: float
    error: float | None
    prior: str = ""

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name.rsplit(".", 1)[-1], "")

    def __str__(self) -> str:
        return "\u00a0±\u00a0".join(rounded(self.value, self.error))


def fitted(result: Result) -> list[Estimate]:
    """The parameters that were searched, and any that follow from them with an error."""
    priors, values = result.summary.get("assumed", {}).get("priors", {}), result.parameters
    return [
        Estimate(name, values[name], error, priors.get(name, ""))
        for name, error in result.errors.items()
        if name in values
    ]


def of_points(result: Result) -> list[Estimate]:
    return [
        Estimate(f"point.{name}.{number}.delay", image["delay"], image["delay_error"])
        for name, point in result.summary.get("points", {}).items()
        for number, image in enumerate(point["images"], 1)
        if image.get("delay_error")
    ]


def of_sources(result: Result) -> list[Estimate]:
    return [
        Estimate(f"{section}.{name}", source[name], source.get(f"{name}_error"))
        for section, source in result.summary.get("sources", {}).items()
        for name in ("flux", "half_light_radius", "magnification")
        if source.get(name) is not None
    ]


def _centre_errors(result: Result, section: str) -> str:
    covariance = result.summary.get("covariance", {"parameters": []})
    keys = [f"{section}.{axis}" for axis in "xy"]
    if not set(keys) <= set(covariance["parameters"]):
        return ""
    rows = [covariance["parameters"].index(key) for key in keys]
    # A Lenstool potential's x and y are west and north already.
    is_lenstool = section.count(".") > 1
    turn = np.eye(2) if is_lenstool else frame_to_sky(result)[:2, :2]
    block = turn @ np.array(covariance["matrix"], dtype=float)[np.ix_(rows, rows)] @ turn.T
    return ", ".join(f"{error:.2g}″" for error in np.sqrt(np.diag(block)))


def _angle_error(result: Result, section: str) -> float | None:
    errors, values = result.errors, result.parameters
    if f"{section}.gamma1" not in errors or f"{section}.gamma2" not in errors:
        return errors.get(f"{section}.angle")
    covariance = result.summary["covariance"]
    rows = [covariance["parameters"].index(f"{section}.gamma{i}") for i in (1, 2)]
    across = np.array([-values[f"{section}.gamma2"], values[f"{section}.gamma1"]])
    variance = across @ np.array(covariance["matrix"], dtype=float)[np.ix_(rows, rows)] @ across
    return min(math.degrees(math.sqrt(variance) / (2 * across @ across + 1e-300)), 90)


def on_the_sky(result: Result) -> list[list[str]]:
    """Rows of a component's name, RA and Dec, their errors, and its position angle."""
    sky, rows = result.summary.get("sky", {}), []
    places = {
        f"{kind}.{name}": place
        for kind in ("lens", "light")
        for name, branch in sky.get(kind, {}).items()
        for name, place in (
            [(name, branch)] if "ra" in branch else [(f"{name}.{k}", v) for k, v in branch.items()]
        )
    }
    searched = {name.rsplit(".", 1)[0] for name in result.errors}
    for section, place in places.items():
        # A cluster has hundreds of fixed galaxies.
        if len(places) > 20 and section not in searched:
            continue
        centre = SkyCoord(place["ra"], place["dec"], unit="deg")
        ra = centre.ra.to_string("hour", sep=":", precision=4, pad=True)
        dec = centre.dec.to_string(sep=":", precision=3, pad=True, alwayssign=True)
        angle = place.get("position_angle")
        turned = "" if angle is None else " ± ".join(rounded(angle, _angle_error(result, section)))
        has_centre = f"{section}.gamma1" not in result.parameters
        where = [ra, dec] if has_centre else ["", ""]
        rows.append([section, *where, _centre_errors(result, section), turned])
    return rows

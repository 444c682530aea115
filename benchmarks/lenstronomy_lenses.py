"""Our deflections, potentials and delays beside lenstronomy's. benchmarks/compare.sh runs it."""

import sys
from typing import Any

from harness import ROOT, print_table

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from lenstronomy.LensModel.lens_model import LensModel
from numpy.typing import ArrayLike

import lenstile

X, Y = np.random.default_rng(0).uniform(-3, 3, (2, 500))
TURN, FLATTENING = np.radians(25), 0.4 / 1.6
SHAPE = {"e1": FLATTENING * np.cos(2 * TURN), "e2": FLATTENING * np.sin(2 * TURN)}
# By its name for a profile: our keys, and its own.
PAIRS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "SIE": ({"model": "sie", "theta_e": 1.2, "q": 0.6}, {"theta_E": 1.2, **SHAPE}),
    "EPL": (
        {"model": "epl", "theta_e": 1.2, "q": 0.6, "slope": 2.2},
        {"theta_E": 1.2, "gamma": 2.2, **SHAPE},
    ),
    "NFW_ELLIPSE_POTENTIAL": (
        {"model": "nfw", "kappa_s": 0.3, "r_s": 2, "q": 0.6},
        {"Rs": 2, "alpha_Rs": 2.4 * (1 + np.log(0.5)), **SHAPE},
    ),
    "MULTIPOLE": ({"model": "multipole", "m": 4, "a_m": 0.1}, {"m": 4, "a_m": 0.1, "phi_m": TURN}),
}
UNIVERSE, SOURCE = FlatLambdaCDM(70, 0.3), 2.5


def placed(name: str, x: float, y: float) -> tuple[dict[str, Any], dict[str, Any]]:
    ours, theirs = PAIRS[name]
    return {**ours, "angle": 25, "x": x, "y": y}, {**theirs, "center_x": x, "center_y": y}


def largest(ours: ArrayLike, theirs: ArrayLike) -> float:
    return float(np.abs(np.subtract(ours, theirs)).max())


def spread(ours: ArrayLike, theirs: ArrayLike) -> float:
    """Potentials and times may differ by a constant."""
    return float(np.ptp(np.subtract(ours, theirs)))


def profile_row(name: str) -> list[object]:
    ours, theirs = placed(name, 0.2, -0.1)
    model = LensModel([name], z_lens=0.5, z_source=SOURCE, cosmo=UNIVERSE)
    lens, days = {"main": {**ours, "redshift": 0.5}}, model.arrival_time(X, Y, [theirs])
    return [
        name,
        largest(lenstile.deflections({"main": ours}, X, Y), model.alpha(X, Y, [theirs])),
        spread(lenstile.potential({"main": ours}, X, Y), model.potential(X, Y, [theirs])),
        spread(lenstile.arrival_times(lens, X, Y, source={"redshift": SOURCE}), days)
        / np.ptp(days),
    ]


def planes_row() -> list[object]:
    names, redshifts = ["SIE", "EPL", "NFW_ELLIPSE_POTENTIAL"], [0.3, 0.6, 1.2]
    ours, theirs = zip(*map(placed, names, [0.5, 0, -0.4], [0.3, 0, 0.6]), strict=True)
    model = LensModel(
        names, z_source=SOURCE, lens_redshift_list=redshifts, multi_plane=True, cosmo=UNIVERSE
    )
    lenses = {f"l{k}": {**ours[k], "redshift": z} for k, z in enumerate(redshifts)}
    sections: dict[str, Any] = {"source": {"redshift": SOURCE}}
    days = model.arrival_time(X, Y, theirs)
    return [
        "three planes",
        largest(lenstile.deflections(lenses, X, Y, **sections), model.alpha(X, Y, theirs)),
        "",
        spread(lenstile.arrival_times(lenses, X, Y, **sections), days) / np.ptp(days),
    ]


if __name__ == "__main__":
    print_table(
        ["largest difference", "deflection (″)", "potential (″²)", "delay, over the longest"],
        [*map(profile_row, PAIRS), planes_row()],
    )

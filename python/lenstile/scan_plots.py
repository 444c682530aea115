"""The search for a subhalo."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from lenstile.panels import panels, show, show_in_frame
from lenstile.results import Result


def plot_scan(result: Result) -> Figure:
    scan = result.summary["scan"]
    grid = scan["grid"]
    half = result.scan.shape[-1] * grid["pixel_scale"] / 2
    extent = (grid["x"] - half, grid["x"] + half, grid["y"] - half, grid["y"] + half)
    figure, (arcs, gains, limits) = panels(1, 3)
    seen = np.where(result.weight > 0, result.data - result.light, np.nan)
    show_in_frame(arcs, result, seen, "data less the lens light")
    best = result.scan.max(0)
    scale = Normalize(0, max(best.max(), 10))
    show(gains, best, extent, "gain in ln likelihood, at the best mass", norm=scale)
    sizes, unit = (grid["mass"], "solar masses") if grid["mass"][0] else (grid["b"], "b, arcsec")
    power = np.log(sizes[1] / sizes[0]) / np.log(grid["b"][1] / grid["b"][0])
    least = sizes[0] * (result.scan_limit / grid["b"][0]) ** power
    title = f"would have been seen ({unit})"
    show(limits, least, extent, title, norm=LogNorm(sizes[0], sizes[-1]), cmap="viridis_r")
    for axes in (arcs, gains, limits):
        axes.set(xlim=extent[:2], ylim=extent[2:])
        if scan["detected"]:
            axes.plot(scan["x"], scan["y"], "c+", markersize=14)
    found = "a subhalo" if scan["detected"] else "no subhalo"
    figure.suptitle(f"{found}: the best changes ln Z by {scan['delta_evidence'] or 0:.1f}")
    return figure

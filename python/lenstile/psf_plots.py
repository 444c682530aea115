"""A PSF field that was fitted to stars."""

from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from lenstile.results import Array, Result

FATES = ("used", "too wide", "too sharp", "saturated or flagged", "blended or unlike the rest")
MOST_TILES = 7


def _sheet(stamps: Array) -> Array:
    """[row, column, y, x] as one image, with gaps."""
    padded = np.pad(stamps, [(0, 0), (0, 0), (0, 1), (0, 1)], constant_values=np.nan)
    rows, columns, height, width = padded.shape
    return np.asarray(padded.transpose(0, 2, 1, 3).reshape(rows * height, columns * width))


def _show_sheet(axes: Any, stamps: Array, title: str, **style: Any) -> None:
    shown = axes.imshow(_sheet(stamps), origin="lower", interpolation="nearest", **style)
    axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(shown, ax=axes, shrink=0.8, format="%.2g")


def _show_objects(on_image: Any, by_size: Any, result: Result) -> None:
    x, y, flux, fwhm, fate = (
        result[f"stars/{name}"] for name in ["x", "y", "flux", "fwhm", "fate"]
    )
    for number, label in enumerate(FATES):
        own = fate == number
        if own.any():
            style = {"color": f"C{number}", "marker": "ox+s^"[number], "linestyle": "none"}
            on_image.plot(x[own], y[own], **style)
            by_size.loglog(flux[own], fwhm[own], label=label, **style)
    left, bottom, right, top = result["stars/cutout"]
    on_image.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False))
    on_image.set(
        title="objects, and the part that is modelled", xlabel="x (pixels)", aspect="equal"
    )
    by_size.set(title="size against flux", xlabel="flux", ylabel="FWHM (pixels)")
    by_size.legend()


def _show_residuals(axes: Any, result: Result) -> None:
    residuals, fate = result["stars/residuals"], result["stars/fate"]
    count, side = len(residuals), round(residuals.shape[1] ** 0.5)
    across = int(np.ceil(count**0.5))
    stamps = np.full((across * across, side, side), np.nan)
    stamps[:count] = residuals.reshape(count, side, side)
    title = "each star less the PSF of the others, in σ; framed if dropped"
    style = {"cmap": "RdBu_r", "norm": Normalize(-5, 5)}
    _show_sheet(axes, stamps.reshape(across, across, side, side), title, **style)
    for k in np.flatnonzero(fate[(fate == 0) | (fate == 4)]):
        corner = (side + 1) * (k % across) - 0.5, (side + 1) * (k // across) - 0.5
        axes.add_patch(Rectangle(corner, side, side, fill=False))


def plot_psf(result: Result) -> Figure:
    """The field, how it departs from its mean, the objects, and each star's residual."""
    stars = result.summary["stars"]
    tiles = result["stars/tiles"].reshape(*stars["tiles"][::-1], *stars["size"][::-1])
    rows, columns = (
        np.unique(np.linspace(0, n - 1, MOST_TILES).round().astype(int)) for n in tiles.shape[:2]
    )
    shown = tiles[np.ix_(rows, columns)]
    figure = Figure(figsize=(18, 11), layout="constrained")
    axes = figure.subplot_mosaic("abe;cde", width_ratios=[1, 1, 1.7])
    peak = shown.max()
    norm = AsinhNorm(peak / 300, vmin=0, vmax=peak)
    _show_sheet(axes["a"], shown, "the PSF across the image", cmap="magma", norm=norm)
    change = shown - tiles.mean((0, 1))
    reach = max(abs(change).max(), 1e-3 * peak)
    _show_sheet(axes["b"], change, "less its mean", cmap="RdBu_r", norm=Normalize(-reach, reach))
    _show_objects(axes["c"], axes["d"], result)
    _show_residuals(axes["e"], result)
    figure.suptitle(
        f"{stars['used']} stars, order {stars['order']}; "
        f"on stars that are left out the PSF errs by {stars['left_out_error']:.1%}"
    )
    return figure

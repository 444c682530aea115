"""What the plots share: their layout, their colour scales and the lens's curves."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from scipy.ndimage import map_coordinates

from lenstile.results import Array, Result


def panels(rows: int, columns: int) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(4.6 * columns, 3.9 * rows), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def stretch(values: Array) -> Normalize:
    low, high = np.nanpercentile(values, [1, 99.95])
    high = max(high, low + 1e-300)
    return AsinhNorm(linear_width=(high - low) / 6, vmin=low, vmax=high)


def show(axes: Any, values: Array, extent: tuple[float, ...], title: str, **style: Any) -> None:
    style = {"cmap": "magma", "norm": stretch(values), **style}
    shown = axes.imshow(values, origin="lower", extent=extent, interpolation="nearest", **style)
    axes.set(xlabel="x (arcsec)", ylabel="y (arcsec)", xlim=extent[:2], ylim=extent[2:])
    axes.set_title(title, parse_math=False)
    bar = axes.figure.colorbar(shown, ax=axes, shrink=0.85, format="%.3g")
    if isinstance(style["norm"], AsinhNorm):
        bar.set_ticks(style["norm"].inverse(np.linspace(0, 1, 5)))
        bar.minorticks_off()


def corners_in_frame(image: Result) -> Array:
    extent = image.extent("alpha_x")
    return image.to_frame(np.array([[x, y] for x in extent[:2] for y in extent[2:]]))


def show_in_frame(axes: Any, image: Result, values: Array, title: str, **style: Any) -> None:
    show(axes, values, image.extent("alpha_x"), title, **style)
    axes.images[-1].set_transform(Affine2D(image.placement) + axes.transData)
    low, high = corners_in_frame(image).min(0), corners_in_frame(image).max(0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def distortions(result: Result) -> tuple[Array, Array]:
    """Convergence and inverse magnification."""
    xy, xx = np.gradient(result.alpha_x, result.summary["pixel_scale"])
    yy, yx = np.gradient(result.alpha_y, result.summary["pixel_scale"])
    return (xx + yy) / 2, (1 - xx) * (1 - yy) - xy * yx


def critical_curves(result: Result) -> list[tuple[Array, Array]]:
    """Each critical curve with its caustic, as rows of (x, y) on the image's grid.

    They are those of the reference source, which is the first unless the config names a redshift.
    """
    curves = []
    middle = (np.array(result.alpha_x.shape[::-1]) - 1) / 2
    for line in contour_generator(z=distortions(result)[1]).lines(0):
        pixels = np.asarray(line, dtype=float)
        # A singular centre leaves a loop of a few pixels, which is only the grid's doing.
        if len(pixels) > 24:
            curve = (pixels - middle) * result.summary["pixel_scale"]
            alpha = [
                map_coordinates(result[name], pixels.T[::-1], order=1)
                for name in ("alpha_x", "alpha_y")
            ]
            curves.append((curve, curve - np.transpose(alpha)))
    return curves

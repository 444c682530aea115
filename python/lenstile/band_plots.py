"""Plots of a galaxy that was fitted in several images."""

from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from lenstile.panels import critical_curves, show_in_frame, stretch
from lenstile.results import Array, Result

MOST_ROWS = 12
SIDE = 300
Extent = tuple[float, float, float, float]


def _square_about(points: Array) -> Extent:
    middle, reach = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).max() / 2
    return middle[0] - reach, middle[0] + reach, middle[1] - reach, middle[1] + reach


def _used_places(image: Result) -> Array:
    pixels = np.argwhere(image.weight > 0) - (np.array(image.weight.shape) - 1) / 2
    return image.to_frame(pixels[:, ::-1] * image.summary["pixel_scale"])


def _lattice(extent: Extent) -> Array:
    x, y = np.meshgrid(np.linspace(*extent[:2], SIDE), np.linspace(*extent[2:], SIDE))
    return np.column_stack([x.ravel(), y.ravel()])


def _sampled(values: Array, extent: Extent, places: Array) -> Array:
    scale = (extent[1] - extent[0]) / values.shape[1]
    pixels = (places - np.array(extent[::2])) / scale - 0.5
    return np.asarray(ndimage.map_coordinates(values, pixels.T[::-1], order=1).reshape(SIDE, SIDE))


def _stacked(images: list[Result], name: str, extent: Extent) -> Array:
    """The weighted mean of a band's images, less the lens light, in the model's frame."""
    total, weight = np.zeros((2, SIDE, SIDE))
    for image in images:
        places, own = image.to_grid(_lattice(extent)), image.extent("data")
        total += _sampled((image[name] - image.light) * image.weight**2, own, places)
        weight += _sampled(image.weight**2, own, places)
    return np.asarray(total / np.where(weight > 0, weight, np.inf))


def _in_colour(bands: list[Array], levels: list[float]) -> Array:
    """The first band is blue and the last red."""
    hues = np.linspace(2, 0, len(bands))
    mixing = np.clip(1 - abs(hues[:, None] - np.arange(3)) / 1.01, 0, 1) + 1e-6
    scaled = np.stack([band / level for band, level in zip(bands, levels, strict=True)], -1)
    colour = np.clip(scaled @ (mixing / mixing.sum(0)), 0, None)
    return np.asarray(np.clip(np.arcsinh(4 * colour) / np.arcsinh(4), 0, 1))


def _peak(values: Array) -> float:
    return max(float(np.percentile(values, 99.9)), 1e-300)


def _show_colour(axes: Any, colour: Array, extent: Extent, title: str) -> None:
    axes.imshow(colour, origin="lower", extent=extent)
    axes.set(xlabel="x (arcsec)", ylabel="y (arcsec)", xlim=extent[:2], ylim=extent[2:])
    axes.set_title(title, parse_math=False)


def _bright_places(result: Result, name: str) -> Array:
    source, (left, _, bottom, _) = result[name], result.extent(name)
    pixels = np.argwhere(source >= 0.03 * source.max())[:, ::-1]
    corners = np.vstack([pixels.min(0) - 4, pixels.max(0) + 5])
    return np.asarray(corners * result.summary["sources"][name]["pixel_scale"] + [left, bottom])


def _colour_row(axes: Any, result: Result, extent: Extent) -> None:
    sources = {own["band"]: name for name, own in result.summary["sources"].items()}
    images = result.images.values()
    by_band = [[one for one in images if one.summary["band"] == band] for band in sources]
    data, model = ([_stacked(own, name, extent) for own in by_band] for name in ("data", "model"))
    levels = [_peak(band) for band in model]
    _show_colour(axes[0], _in_colour(data, levels), extent, "data less lens light")
    order = ", ".join(sources) + " from blue to red" if len(sources) > 1 else "all exposures"
    _show_colour(axes[1], _in_colour(model, levels), extent, f"model: {order}")
    plane = _square_about(np.vstack([_bright_places(result, name) for name in sources.values()]))
    pictures = [_sampled(result[n], result.extent(n), _lattice(plane)) for n in sources.values()]
    _show_colour(axes[2], _in_colour(pictures, list(map(_peak, pictures))), plane, "source")
    for curve, caustic in critical_curves(result):
        axes[1].plot(*result.to_frame(curve).T, color="cyan", linewidth=0.6)
        axes[2].plot(*result.to_frame(caustic).T, color="cyan", linewidth=0.6)


def plot_bands(result: Result) -> Figure:
    """Data, model and source in colour, and then each image's data, model and residual."""
    images = list(result.images.items())[:MOST_ROWS]
    figure = Figure(figsize=(13.5, 4.4 + 3.4 * len(images)), layout="constrained")
    grid = figure.subplots(1 + len(images), 3, height_ratios=[1.3] + [1] * len(images))
    extent = _square_about(np.vstack([_used_places(image) for _, image in images]))
    _colour_row(grid[0], result, extent)
    for axes, (name, image) in zip(grid[1:], images, strict=True):
        used = np.where(image.weight > 0, 1, np.nan)
        data, model = ((image[part] - image.light) * used for part in ("data", "model"))
        show_in_frame(axes[0], image, data, f"{name}: data less lens light")
        show_in_frame(axes[1], image, model, f"{name}: model", norm=stretch(data))
        title = f"residual / σ, χ² a pixel = {image.summary['chi2'] / image.summary['pixels']:.3f}"
        style = {"cmap": "RdBu_r", "norm": Normalize(-5, 5)}
        show_in_frame(axes[2], image, image.residual * used, title, **style)
        for panel in axes:
            panel.set(xlim=extent[:2], ylim=extent[2:])
    return figure

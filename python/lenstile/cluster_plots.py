"""Plots of a fit to the positions of multiple images, and to their arcs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.transforms import Affine2D
from scipy import ndimage

from lenstile.panels import (
    corners_in_frame,
    critical_curves,
    distortions,
    panels,
    show,
    show_in_frame,
    stretch,
)
from lenstile.results import Array, Result

MOST_ZOOMS = 40
System = dict[str, Any]
Window = tuple[slice, slice]


def tied_systems(result: Result) -> list[System]:
    """The systems whose arcs were fitted."""
    systems = result.summary.get("positions", {}).get("systems", [])
    return [system for system in systems if system.get("section") in result.arrays]


def _places(entries: list[dict[str, Any]]) -> Array:
    return np.array([[entry["x"], entry["y"]] for entry in entries], dtype=float).reshape(-1, 2)


def _used(image: Result, values: Array) -> Array:
    return np.where(image.weight > 0, values, np.nan)


def _show_images(
    axes: Any, result: Result, picture: Callable[[Result], Array], title: str, **style: Any
) -> None:
    """Stamps lie side by side, and the first image lies over any others of its place."""
    first, *others = result.images.values()
    show_in_frame(axes, first, picture(first), title, zorder=0.5, **style)
    corners = [corners_in_frame(first)]
    for image in others:
        shown = axes.imshow(
            picture(image),
            origin="lower",
            extent=image.extent("alpha_x"),
            cmap=axes.images[0].cmap,
            norm=axes.images[0].norm,
        )
        shown.set_transform(Affine2D(image.placement) + axes.transData)
        corners.append(corners_in_frame(image))
    low, high = np.vstack(corners).min(0), np.vstack(corners).max(0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _mark_images(axes: Any, systems: list[System]) -> None:
    for k, system in enumerate(systems):
        style = {"color": f"C{k % 10}", "linestyle": "none", "markerfacecolor": "none"}
        images = system["images"]
        axes.plot(*_places(images).T, marker="o", markersize=7, **style)
        predicted = [image["predicted"] for image in images if image["predicted"]]
        axes.plot(*_places(predicted).T, marker="+", **style)
        axes.plot(*_places(system["unlisted"]).T, marker="x", markersize=4, **style)
        for image in images:
            axes.annotate(
                image["name"],
                (image["x"], image["y"]),
                (4, 4),
                textcoords="offset points",
                fontsize=6,
                color=style["color"] if image["predicted"] else "red",
                parse_math=False,
            )


def _show_misses(axes: Any, positions: dict[str, Any]) -> None:
    sigmas, reach = [], 0.0
    named: list[tuple[float, str, tuple[float, ...]]] = []
    for k, system in enumerate(positions["systems"]):
        made = [image for image in system["images"] if image["predicted"]]
        misses = _places([image["predicted"] for image in made]) - _places(made)
        axes.plot(*misses.T, "o", color=f"C{k % 10}", markersize=4)
        named += zip(
            np.hypot(*misses.T), (image["name"] for image in made), map(tuple, misses), strict=True
        )
        sigmas += [image["sigma"] for image in system["images"]]
        reach = max(reach, np.abs(misses).max(initial=0))
    for _, name, miss in sorted(named)[-5:]:
        axes.annotate(name, miss, (4, 4), textcoords="offset points", fontsize=7, parse_math=False)
    sigma = float(np.median(sigmas)) * positions.get("error_scale", 1)
    axes.add_patch(Circle((0, 0), sigma, fill=False, color="grey"))
    limits = 1.15 * max(reach, 2 * sigma) * np.array([-1, 1])
    missing = f", {positions['missing']} not made" if positions["missing"] else ""
    axes.set(
        title=f"misses: rms {positions['rms']:.3g}″, χ² = {positions['chi2']:.1f}{missing}",
        xlabel="predicted less listed x (arcsec); the circle is σ",
        ylabel="predicted less listed y (arcsec)",
        xlim=limits,
        ylim=limits,
        aspect="equal",
    )


def _show_lens(axes: Any, result: Result) -> None:
    title = "κ, with images: ○ listed, + predicted, × not listed"
    style: dict[str, Any] = {"cmap": "Greys", "norm": LogNorm(0.1, 30)}
    if "overview/kappa" in result.arrays:
        extent = tuple(result["overview/extent"])
        show(axes, np.maximum(result["overview/kappa"], 1e-3), extent, title, **style)
        inverse = 1 / result["overview/magnification"]
        axes.contour(inverse, [0], extent=extent, origin="lower", colors="c", linewidths=0.7)
        return
    _show_images(axes, result, lambda one: np.maximum(distortions(one)[0], 1e-3), title, **style)
    for image in result.images.values():
        for curve, _ in critical_curves(image):
            axes.plot(*image.to_frame(curve).T, color="c", linewidth=0.7)


def _show_left_out(axes: Any, left_out: dict[str, Any]) -> None:
    images = sorted(left_out["images"], key=lambda image: image["chi2"])
    misses, sigmas = (np.array([image[key] for image in images]) for key in ("miss", "chi2"))
    errors = misses / np.sqrt(np.maximum(sigmas, 1e-12))
    axes.loglog(errors, misses, "o", markersize=4)
    span = np.array([errors.min() / 1.5, errors.max() * 1.5])
    for chi2, share, style in ((2.30, "68%", "-"), (5.99, "95%", "--")):
        axes.plot(span, np.sqrt(chi2) * span, style, color="grey", label=f"{share} should be below")
    for image, error in list(zip(images, errors, strict=True))[-4:]:
        at = (error, image["miss"])
        axes.annotate(image["name"], at, (4, 4), textcoords="offset points", parse_math=False)
    axes.set(
        title=f"left out: {left_out['within_68']:.0%} within 68%, "
        f"{left_out['within_95']:.0%} within 95%",
        xlabel="error of the prediction, along the miss (arcsec)",
        ylabel="miss (arcsec)",
    )
    axes.legend()


def plot_predictions(result: Result) -> Figure:
    """Each image's miss when it is left out, and any field of missing mass."""
    positions = result.summary["positions"]
    has_field = "missing_mass/kappa" in result.arrays
    figure, axes = panels(1, 1 + has_field)
    figure.set_size_inches(1.4 * figure.get_size_inches())
    _show_left_out(axes[0], positions["left_out"])
    if has_field:
        kappa = result["missing_mass/kappa"]
        style = {"cmap": "RdBu_r", "norm": Normalize(-abs(kappa).max(), abs(kappa).max())}
        extent = tuple(result["missing_mass/extent"])
        show(axes[1], kappa, extent, "κ of the field, with the listed images", **style)
        for system in positions["systems"]:
            axes[1].plot(*_places(system["images"]).T, "k.", markersize=3)
    return figure


def plot_positions(result: Result) -> Figure:
    """The images and their misses on the lens, and any arcs over the whole field."""
    positions = result.summary["positions"]
    has_arcs = bool(tied_systems(result))
    figure, axes = panels(2 if has_arcs else 1, 2)
    figure.set_size_inches(1.4 * figure.get_size_inches())
    _show_lens(axes[0], result)
    _mark_images(axes[0], positions["systems"])
    _show_misses(axes[1], positions)
    if has_arcs:
        _show_images(
            axes[2], result, lambda one: _used(one, one.data - one.light), "data less lens light"
        )
        reduced = result.summary["reduced_chi2"]
        title = "residual / σ" + ("" if reduced is None else f", reduced χ² = {reduced:.3f}")
        style = {"cmap": "RdBu_r", "norm": Normalize(-5, 5)}
        _show_images(axes[3], result, lambda one: _used(one, one.residual), title, **style)
    return figure


def _windows(result: Result, system: System) -> list[tuple[str, Window]]:
    """A square about each arc of a system, named after the listed images in it."""
    signal = ndimage.gaussian_filter((result.model - result.light) * result.weight, 2)
    labels = ndimage.label(signal > 1)[0]
    boxes = ndimage.find_objects(labels)
    middle = (np.array(signal.shape) - 1) / 2
    on_grid = result.to_grid(_places(system["images"]))
    pixels = np.rint(on_grid[:, ::-1] / result.summary["pixel_scale"] + middle).astype(int)
    arcs: dict[tuple[int, ...], list[str]] = {}
    for image, (row, column) in zip(system["images"], pixels, strict=True):
        if not (0 <= row < signal.shape[0] and 0 <= column < signal.shape[1]):
            continue
        side = 30
        if labels[row, column]:
            box = boxes[labels[row, column] - 1]
            row, column = ((span.start + span.stop) // 2 for span in box)
            side = max(side, *(span.stop - span.start + 12 for span in box))
        corner = max(row - side // 2, 0), max(column - side // 2, 0)
        arcs.setdefault((*corner, side), []).append(image["name"])
    return [
        (", ".join(names), (slice(row, row + side), slice(column, column + side)))
        for (row, column, side), names in arcs.items()
    ]


def _source_in(image: Result, system: System) -> str:
    """The name of a system's source in an image's band."""
    name: str = system["section"]
    in_band = f"{name}.{image.summary.get('band')}"
    return in_band if in_band in image.arrays else name


def _zoom(axes: Any, values: Array, title: str, **style: Any) -> None:
    axes.imshow(values, origin="lower", interpolation="nearest", **style)
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=9, parse_math=False)


def plot_arcs(result: Result) -> Figure:
    """A row for each arc: its data, model and residual in the image's pixels, and its source."""
    rows = [
        (_source_in(image, system), image, label, *window)
        for system in tied_systems(result)
        for label, image in result.images.items()
        for window in _windows(image, system)
    ][:MOST_ZOOMS]
    figure = Figure(figsize=(10, 2.5 * max(len(rows), 1)), layout="constrained")
    grid = figure.subplots(max(len(rows), 1), 4, squeeze=False)
    for axes, (section, image, label, listed, window) in zip(grid, rows, strict=False):
        data, model = (_used(image, image[name] - image.light) for name in ("data", "model"))
        names = listed if image is result else f"{listed} in {label}"
        style = {"cmap": "magma", "norm": stretch(np.nan_to_num(data[window]))}
        width = data[window].shape[1] * image.summary["pixel_scale"]
        _zoom(axes[0], data[window], f"{names}: data, {width:.1f}″ wide", **style)
        _zoom(axes[1], model[window], "model", **style)
        residual = _used(image, image.residual)[window]
        _zoom(axes[2], residual, "residual, to ±5σ", cmap="RdBu_r", norm=Normalize(-5, 5))
        left, right = result.extent(section)[:2]
        title = f"{section}, {right - left:.1f}″ wide"
        _zoom(axes[3], result[section], title, cmap="magma", norm=stretch(result[section]))
    return figure

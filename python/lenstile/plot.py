"""Draw an output directory: plot.png, and arcs.png, search.png and the like where they apply."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from lenstile.band_plots import plot_bands
from lenstile.cluster_plots import plot_arcs, plot_positions, tied_systems
from lenstile.panels import critical_curves, distortions, panels, show, stretch
from lenstile.psf_plots import plot_psf
from lenstile.results import Result
from lenstile.scan_plots import plot_scan

MOST_PARAMETERS = 10
VERDICT_COLOURS = {"good": "darkgreen", "doubtful": "darkorange", "failed": "crimson"}


def _history(axes: Any, result: Result) -> None:
    chi2 = result["history/chi2"] / result.summary["pixels"]
    steps = np.arange(1, len(chi2) + 1)
    axes.semilogy(steps, chi2, ".-", label="χ² / pixels")
    if len(result["history/source_error"]):
        axes.semilogy(steps, result["history/source_error"], ".-", label="relative source error")
    axes.set(title="convergence of the solver", xlabel="iteration")
    axes.legend()


def plot_model(result: Result) -> Figure:
    """Data, model, residual, each source, the lens's convergence, and any of the solver's."""
    sources = list(result.summary["sources"])[:7]
    figure, axes = panels(-(-(5 + len(sources)) // 3), 3)
    extent = result.extent("data")
    used = np.where(result.weight > 0, 1, np.nan)
    suffix = " less lens light" if result.light.any() else ""
    light = result.light + result.arrays.get("points", 0)
    if "points" in result.arrays:
        suffix += " and points" if suffix else " less points"
    data = (result.data - light) * used
    show(axes[0], data, extent, "data" + suffix)
    show(
        axes[1], (result.model - light) * used, extent, "model" + suffix, norm=stretch(data)
    )
    reduced = result.summary["reduced_chi2"]
    title = "residual / σ" + ("" if reduced is None else f", reduced χ² = {reduced:.3f}")
    show(axes[2], result.residual * used, extent, title, cmap="RdBu_r", norm=Normalize(-5, 5))
    for panel, name in zip(axes[3:], sources, strict=False):
        show(panel, result[name], result.extent(name), name)
    kappa = np.maximum(distortions(result)[0], 1e-3)
    show(
        axes[3 + len(sources)],
        kappa,
        extent,
        "convergence κ of the lens",
        cmap="viridis",
        norm=LogNorm(0.05, 10),
    )
    zoomed = [*axes[:3], axes[3 + len(sources)]]
    if len(result["history/chi2"]):
        _history(axes[4 + len(sources)], result)
    else:
        zoomed.append(axes[4 + len(sources)])
        show(zoomed[-1], result.data * used, extent, "data")
    for curve, caustic in critical_curves(result):
        axes[1].plot(*curve.T, color="cyan", linewidth=0.7)
        axes[3].plot(*result.to_frame(caustic).T, color="cyan", linewidth=0.7)
    rows, columns = np.nonzero(result.weight)
    scale = result.summary["pixel_scale"]
    for panel in zoomed:
        panel.set_xlim(extent[0] + scale * np.array([columns.min(), columns.max() + 1]))
        panel.set_ylim(extent[2] + scale * np.array([rows.min(), rows.max() + 1]))
    for panel in axes[5 + len(sources) :]:
        panel.remove()
    return figure


def plot_images(result: Result) -> Figure:
    """What simulate, trace or psf made."""
    own = result.summary.get("images", {})
    shown = {
        f"{name} of {label}" if own else name: (array, image.extent(name))
        for label, image in result.images.items()
        for name, array in image.arrays.items()
        if array.ndim == 2 and "/" not in name and (not own or name in ("image", "psf"))
    }
    names = list(shown)[:6]
    figure, axes = panels(1, len(names))
    for panel, name in zip(axes, names, strict=True):
        show(panel, *shown[name], name)
    return figure


def _label(name: str) -> str:
    return name.removeprefix("lens.")


def plot_search(result: Result) -> Figure:
    """The swarm's progress, and the χ² surface that it mapped, projected on each parameter."""
    stages = np.array(result["evaluations/stage_names"])[result["evaluations/stage"].astype(int)]
    cost = result["evaluations/objective"]
    # Lenses that were ruled out without an inversion carry a huge cost.
    kept = (stages == "swarm") & (cost < 1e15)
    cost, points = cost[kept], result["evaluations/parameters"][kept]
    generation = result["evaluations/step"][kept]
    names = result["evaluations/names"]
    moved = [i for i in range(len(names)) if np.ptp(points[:, i]) > 0][:MOST_PARAMETERS]
    figure, axes = panels(-(-(2 + len(moved)) // 4), 4)
    generation = generation - generation.min() + 1
    axes[0].semilogy(generation, cost, ",", color="grey")
    axes[0].semilogy(generation, np.minimum.accumulate(cost), label="best so far")
    axes[0].set(xlabel="generation", ylabel="χ² of the swarm's stage", title="progress")
    axes[0].legend()
    first, second, worst_first = moved[0], moved[min(1, len(moved) - 1)], np.argsort(-cost)
    dots = axes[1].scatter(
        *points[worst_first][:, [first, second]].T, c=cost[worst_first], s=4, norm=LogNorm()
    )
    axes[1].set(xlabel=_label(names[first]), ylabel=_label(names[second]), title="χ² surface")
    figure.colorbar(dots, ax=axes[1])
    for panel, i in zip(axes[2:], moved, strict=False):
        panel.semilogy(points[:, i], cost, ".", markersize=1)
        panel.axvline(result.parameters[names[i]], color="crimson", linewidth=0.8)
        panel.set(xlabel=_label(names[i]), ylabel="χ²")
    for panel in axes[2 + len(moved) :]:
        panel.remove()
    return figure


def plot_corner(result: Result) -> Figure:
    """The chain's 68% and 95% regions or, after a fit, those of its covariance."""
    names = result.summary["covariance"]["parameters"]
    if result.command == "sample":
        samples = result["chain/samples"]
    else:
        best = [result.parameters[name] for name in names]
        samples = np.random.default_rng(0).multivariate_normal(
            best, result.summary["covariance"]["matrix"], 50000, check_valid="ignore"
        )
    count = min(len(names), MOST_PARAMETERS)
    figure = Figure(figsize=(1.7 * count + 2, 1.7 * count + 1))
    figure.suptitle("posterior" if result.command == "sample" else "posterior, from the covariance")
    grid = figure.add_gridspec(count, count, wspace=0.08, hspace=0.08)
    for row, column in zip(*np.tril_indices(count), strict=True):
        axes = figure.add_subplot(grid[row, column])
        if row == column:
            edges = axes.hist(samples[:, row], 24, histtype="step")[1]
            axes.set_yticks([])
        else:
            counts, edges, y = np.histogram2d(samples[:, column], samples[:, row], 24)
            counts = gaussian_filter(counts, 1)
            ranked = np.sort(counts.ravel())
            levels = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), [0.05, 0.32])]
            axes.contourf(
                counts.T,
                np.unique([*levels, np.inf]),
                extent=(*edges[[0, -1]], *y[[0, -1]]),
                origin="lower",
                colors=["#b5d0e8", "#3b7ab5"],
            )
            axes.set_ylabel(_label(names[row]))
        axes.set(xlabel=_label(names[column]), xlim=edges[[0, -1]])
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="x", nbins=3)
        axes.tick_params(labelsize=7)
        axes.label_outer()
    return figure


def _add_verdict(figure: Figure, result: Result) -> None:
    verdict = result.summary["verdict"]
    lines = [f"verdict: {verdict}"] + [
        f"{check['what']} is {check['figure'] or 0:.3g}, and the limit is {check['limit']:.3g}"
        for check in result.summary["checks"]
        if not check["passed"]
    ]
    figure.suptitle("\n".join(lines), color=VERDICT_COLOURS[verdict], parse_math=False)


def save_plots(result: Result, target: Path | None = None) -> list[Path]:
    """Write every plot that applies; the others go beside `target`."""
    target = target or result.directory / "plot.png"
    plots = {target: plot_model if "model" in result.arrays else plot_images}
    if "model" in result.arrays and "images" in result.summary:
        plots = {target: plot_bands}
    if tied_systems(result):
        plots = {target: plot_positions, target.with_name("arcs.png"): plot_arcs}
    elif "positions" in result.summary and "alpha_x" in result.arrays:
        is_alone = "model" not in result.arrays and result.command != "trace"
        plots[target if is_alone else target.with_name("positions.png")] = plot_positions
    if "scan" in result.arrays:
        plots[target.with_name("scan.png")] = plot_scan
    if "swarm" in result.arrays.get("evaluations/stage_names", []):
        plots[target.with_name("search.png")] = plot_search
    if result.summary.get("covariance", {}).get("parameters"):
        plots[target.with_name("corner.png")] = plot_corner
    for path, plot in plots.items():
        figure = plot(result)
        if path == target and "verdict" in result.summary:
            _add_verdict(figure, result)
        figure.savefig(path, dpi=90)
    written = list(plots)
    for name, image in result.images.items():
        if "stars/tiles" in image.arrays and "stars" in image.summary:
            written.append(target.with_name("psf.png" if image is result else f"psf_{name}.png"))
            plot_psf(image).savefig(written[-1], dpi=90)
    return written


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, metavar="OUTDIR")
    parser.add_argument(
        "-o", "--output", type=Path, help="the main plot (default: OUTDIR/plot.png)"
    )
    options = parser.parse_args()
    try:
        for path in save_plots(Result(options.directory), options.output):
            print(f"wrote {path}")
    except (OSError, ValueError) as error:
        print(f"cannot plot {options.directory}: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()

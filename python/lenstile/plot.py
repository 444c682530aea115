"""Draw each output directory's plots, and its report.html. Of several, also list them in one page
and one table."""

import argparse
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from lenstile.band_plots import plot_bands
from lenstile.cluster_plots import plot_arcs, plot_positions, plot_predictions, tied_systems
from lenstile.own_files import marked, require_ours
from lenstile.panels import critical_curves, distortions, panels, show, stretch
from lenstile.psf_plots import plot_psf
from lenstile.report import write_report
from lenstile.results import Result
from lenstile.scan_plots import plot_scan
from lenstile.search_plots import plot_corner, plot_search
from lenstile.survey import Entry, refuse_to_replace, write_index, write_table

DPI = 90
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
    show(axes[1], (result.model - light) * used, extent, "model" + suffix, norm=stretch(data))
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


def _add_verdict(figure: Figure, result: Result) -> None:
    verdict = result.summary["verdict"]
    lines = [f"verdict: {verdict}"] + [
        f"{check['what']} is {check['figure'] or 0:.3g}, and the limit is {check['limit']:.3g}"
        for check in result.summary["checks"]
        if not check["passed"]
    ]
    figure.suptitle("\n".join(lines), color=VERDICT_COLOURS[verdict], parse_math=False)


def figures_of(result: Result) -> Iterator[tuple[str, Figure]]:
    """Every plot that applies, by its name. The main one comes first, and is called "plot"."""
    plots = {"plot": plot_model if "model" in result.arrays else plot_images}
    if "model" in result.arrays and "images" in result.summary:
        plots = {"plot": plot_bands}
    if tied_systems(result):
        plots = {"plot": plot_positions, "arcs": plot_arcs}
    elif "positions" in result.summary and "alpha_x" in result.arrays:
        is_alone = "model" not in result.arrays and result.command != "trace"
        plots["plot" if is_alone else "positions"] = plot_positions
    positions = result.summary.get("positions", {})
    if len(positions.get("systems", [])) > 2 and positions.get("left_out", {}).get("images"):
        plots["predictions"] = plot_predictions
    if "scan" in result.arrays:
        plots["scan"] = plot_scan
    if "swarm" in result.arrays.get("evaluations/stage_names", []):
        plots["search"] = plot_search
    if result.summary.get("covariance", {}).get("parameters"):
        plots["corner"] = plot_corner
    for name, plot in plots.items():
        figure = plot(result)
        if name == "plot" and "verdict" in result.summary:
            _add_verdict(figure, result)
        yield name, figure
    for name, image in result.images.items():
        if "stars/tiles" in image.arrays and "stars" in image.summary:
            yield "psf" if image is result else f"psf_{name}", plot_psf(image)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata=marked(".png"))
    return buffer.getvalue()


def _saved(result: Result, target: Path, overwrite: bool) -> Iterator[tuple[str, Path, bytes]]:
    figures = dict(figures_of(result))
    paths = {name: target.with_name(f"{name}.png") for name in figures} | {"plot": target}
    for path in [] if overwrite else paths.values():
        require_ours(path)
    for name, figure in figures.items():
        path, png = paths[name], png_of(figure)
        if path.suffix.lower() == ".png":
            path.write_bytes(png)
        else:
            figure.savefig(path, dpi=DPI, metadata=marked(path.suffix))
        yield name, path, png


def save_plots(result: Result, target: Path | None = None, overwrite: bool = False) -> list[Path]:
    """Write every plot that applies; the others go beside `target`."""
    return [
        path for _, path, _ in _saved(result, target or result.directory / "plot.png", overwrite)
    ]


def save_report(result: Result, target: Path | None = None, overwrite: bool = False) -> list[Path]:
    """Write the plots, and report.html beside them."""
    target = target or result.directory / "plot.png"
    if not overwrite:
        require_ours(target.with_name("report.html"))
    names, paths, pngs = zip(*_saved(result, target, overwrite), strict=True)
    pictures = dict(zip(names, pngs, strict=True))
    return [*paths, write_report(result, pictures, target.with_name("report.html"))]


def _report_on(directory: Path, target: Path | None, overwrite: bool) -> Entry:
    try:
        result = Result(directory)
        for path in save_report(result, target, overwrite):
            print(f"wrote {path}")
        return Entry.of(result)
    except (OSError, ValueError, KeyError) as error:
        print(f"cannot plot {directory}: {error}", file=sys.stderr)
        return Entry(directory, "unreadable", str(error))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directories", type=Path, metavar="OUTDIR", nargs="+")
    parser.add_argument(
        "-o", "--output", type=Path, help="the main plot (default: OUTDIR/plot.png)"
    )
    parser.add_argument("--index", type=Path, help="default: index.html above the directories")
    parser.add_argument("--table", type=Path, help=".csv or .ecsv; default: results.csv beside it")
    parser.add_argument("--overwrite", action="store_true", help="replace plots that are not ours")
    options = parser.parse_args()
    directories = list({path.resolve(): path for path in options.directories}.values())
    if options.output and len(directories) > 1:
        parser.error("--output names the plot of one directory")
    common = os.path.commonpath([directory.resolve().parent for directory in directories])
    index = options.index or Path(os.path.relpath(common), "index.html")
    lists = {index: write_index, options.table or index.with_name("results.csv"): write_table}
    if len(directories) == 1 and not options.index and not options.table:
        lists = {}
    # A file's name need not be valid in the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        for file in lists:
            refuse_to_replace(file)
        entries = [
            _report_on(directory, options.output, options.overwrite) for directory in directories
        ]
        for file, write in lists.items():
            print(f"wrote {write(entries, file)}")
    except (OSError, ValueError) as error:
        print(f"cannot list the results: {error}", file=sys.stderr)
        sys.exit(2)
    if any(entry.verdict == "unreadable" for entry in entries):
        sys.exit(2)


if __name__ == "__main__":
    main()

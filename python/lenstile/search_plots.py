"""The lenses that a search tried, and the posterior that it found."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from lenstile.panels import panels
from lenstile.results import Result

MOST_PARAMETERS = 10


def _label(name: str) -> str:
    return name.removeprefix("lens.").replace("$", r"\$")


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
    has_chain = "chain/samples" in result.arrays
    if has_chain:
        samples = result["chain/samples"]
    else:
        best = [result.parameters[name] for name in names]
        samples = np.random.default_rng(0).multivariate_normal(
            best, result.summary["covariance"]["matrix"], 50000, check_valid="ignore"
        )
    count = min(len(names), MOST_PARAMETERS)
    figure = Figure(figsize=(1.7 * count + 2, 1.7 * count + 1))
    what = "posterior" if has_chain else "covariance, not cut at the priors' edges"
    figure.suptitle(what + f": {count} of {len(names)} parameters" * (count < len(names)))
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

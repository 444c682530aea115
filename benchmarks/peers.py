"""lenstile beside PyLops and lenstronomy. benchmarks/compare.sh runs it."""

import sys
import time
from collections.abc import Callable
from typing import Any

from harness import INPUTS, ROOT, print_table, simulated_large_test

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
import scipy.linalg

import lenstile
from lenstile.results import Array

SIDE, SCALE, SIGMA, SOURCE_SIDE, SOURCE_SCALE = 123, 0.05, 1.05, 40, 0.04
LENS = {"model": "sie", "theta_e": 1.3, "q": 0.7, "angle": 45}
GALAXY: dict[str, Any] = {
    "image": {"size": SIDE, "pixel_scale": SCALE, "noise": SIGMA},
    "psf": {"model": "gaussian", "size": 21, "fwhm": (2.9, 3.1), "grid": 10},
    "source": {"model": "spiral", "size": SOURCE_SIDE, "pixel_scale": SOURCE_SCALE, "x": 0, "y": 0},
    "lens": {"main": LENS},
}
# Returns χ² over the pixels, by which the answers are compared.
Solve = Callable[[], float]


def best_time(work: Callable[[], object], rounds: int = 3) -> float:
    times = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def compared(name: str, solve: Solve, our_chi2: float, ours: float) -> list[object]:
    """A peer whose χ² is not within 10% of ours is marked."""
    found: list[float] = []
    theirs = best_time(lambda: found.append(solve()))
    verdict = "agree" if abs(found[-1] / our_chi2 - 1) < 0.1 else "DIFFER"
    return [name, theirs, ours, theirs / ours, f"{found[-1]:.3f} and {our_chi2:.3f}: {verdict}"]


def pylops_row() -> list[object]:
    import pylops

    small = INPUTS / "small.ini"
    made = lenstile.simulate(small)
    mine = min(
        (lenstile.invert(small, solver={"probes": 0}).summary for _ in range(3)),
        key=lambda summary: summary["seconds"]["solve"],
    )
    lens = lenstile.LensOperator(
        {"main": {"model": "sie", **mine["lens"]["main"]}}, (120, 120), 0.04, (50, 50), 0.03
    )
    centres = np.arange(3, 120, 6)
    blur = pylops.signalprocessing.NonStationaryConvolve2D(
        (120, 120), made.psf, centres, centres, engine="numba"
    )
    forward, data = blur * pylops.aslinearoperator(lens), made.image.ravel()

    def solve() -> float:
        source = pylops.optimization.basic.cgls(forward, data, niter=19, tol=0)[0]
        return float(np.mean((np.ravel(forward @ source) - data) ** 2)) / SIGMA**2

    chi2 = mine["chi2"] / mine["pixels"]
    return compared("PyLops, small test, 19 iterations", solve, chi2, mine["seconds"]["solve"])


def lenstronomy_solver(image: Array, psf: Array) -> Solve:
    from lenstronomy.Data.imaging_data import ImageData
    from lenstronomy.Data.pixel_grid import PixelGrid
    from lenstronomy.Data.psf import PSF
    from lenstronomy.ImSim.SourceReconstruction import pixelated_source_reconstruction as pixelated
    from lenstronomy.ImSim.SourceReconstruction import regularization_matrix_pixel as priors
    from lenstronomy.LensModel.lens_model import LensModel

    corner, source_corner = -SCALE * (SIDE - 1) / 2, -SOURCE_SCALE * (SOURCE_SIDE - 1) / 2
    data = ImageData(
        image,
        noise_map=0 * image + SIGMA,
        ra_at_xy_0=corner,
        dec_at_xy_0=corner,
        transform_pix2angle=SCALE * np.eye(2),
    )
    grid = PixelGrid(
        SOURCE_SIDE, SOURCE_SIDE, SOURCE_SCALE * np.eye(2), source_corner, source_corner
    )
    model = pixelated.PixelatedSourceReconstruction(
        data, PSF("PIXEL", kernel_point_source=psf), LensModel(["SIE"]), grid
    )
    prior = 0.005 * priors.pixelated_regularization_matrix(SOURCE_SIDE, SOURCE_SIDE, "gradient")
    lens = [{"theta_E": 1.3, "e1": 0, "e2": 0.3 / 1.7, "center_x": 0, "center_y": 0}]

    # Its own generate_M_b fills the normal matrix in a Python loop; one BLAS call is far quicker.
    def solve() -> float:
        lensed = model.lens_pixel_source_of_a_rectangular_region(lens)
        columns = np.array([model.sparse_convolution(pixel).ravel() for pixel in lensed]) / SIGMA
        source = scipy.linalg.solve(
            columns @ columns.T + prior, columns @ image.ravel() / SIGMA, assume_a="pos"
        )
        return float(np.mean((source @ columns - image.ravel() / SIGMA) ** 2))

    return solve


def likelihood_time(cost: lenstile.Objective) -> float:
    """Each call has a new lens, so that none finds its rays already traced."""
    radii = iter(np.linspace(1.3, 1.301, 20))
    return best_time(lambda: cost([next(radii)]), 10)


def lenstronomy_row() -> list[object]:
    """On one source grid, with one ray a pixel."""
    made = lenstile.simulate(GALAXY)
    image = {"file": made.image, "supersample": 1}
    summary = lenstile.invert(GALAXY, image=image, solver={"regularisation": "gradient"}).summary
    cost = lenstile.Objective(GALAXY, image=image, lens={"main": {"theta_e": "uniform(1.2, 1.4)"}})
    return compared(
        "lenstronomy, a regularised likelihood",
        lenstronomy_solver(made.image, made.psf[5, 5]),
        summary["chi2"] / made.image.size,
        likelihood_time(cost),
    )


def python_row() -> list[object]:
    simulated_large_test()
    large = INPUTS / "large.ini"
    summary = lenstile.invert(
        large, solver={"probes": 0, "iterations": 20, "precision": "double"}
    ).summary
    seconds = (
        sum(summary["by_rank"][f"{part}_seconds"][0] for part in ("blur", "lens", "halo")) / 20.5
    )
    lens = lenstile.LensOperator(
        {"main": {"model": "elliptical_potential", **summary["lens"]["main"]}},
        (800, 800),
        0.05,
        (800, 800),
        0.04,
    )
    blur, source = (
        lenstile.BlurOperator(str(ROOT / "out/large/psf.fits"), (800, 800)),
        np.ones(800**2),
    )
    theirs = best_time(lambda: lens.rmatvec(blur.rmatvec(blur @ (lens @ source))), 10)
    return ["our Python operators, FᵀF of the large test", theirs, seconds, theirs / seconds, ""]


if __name__ == "__main__":
    header = ["case", "theirs (s)", "ours (s)", "ratio", "χ² a pixel"]
    print_table(header, [pylops_row(), lenstronomy_row(), python_row()])

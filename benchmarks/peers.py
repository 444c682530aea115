"""lenstile beside PyLops, PyAutoLens and lenstronomy. benchmarks/compare.sh runs it."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any

from harness import INPUTS, ROOT, print_table

sys.path.insert(0, str(ROOT / "build/python"))
os.environ["PYAUTO_SKIP_WORKSPACE_VERSION_CHECK"] = "1"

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


def compared(
    name: str, solve: Solve, our_chi2: float, ours: dict[str, float]
) -> list[list[object]]:
    """A row for each of our timings. A peer whose χ² is not within 10% of ours is marked."""
    found: list[float] = []
    theirs = best_time(lambda: found.append(solve()))
    verdict = "agree" if abs(found[-1] / our_chi2 - 1) < 0.1 else "DIFFER"
    answers = f"{found[-1]:.3f} and {our_chi2:.3f}: {verdict}"
    return [[name + label, theirs, mine, theirs / mine, answers] for label, mine in ours.items()]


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

    ours = {"": mine["seconds"]["solve"]}
    return compared(
        "PyLops, small test, 19 iterations", solve, mine["chi2"] / mine["pixels"], ours
    )[0]


def autolens_solver(image: Array, psf: Array) -> Solve:
    import autolens as al

    # It counts rows downwards, and its mask must leave room for the PSF.
    def array(values: Array) -> Any:
        return al.Array2D.no_mask(values=values[::-1], pixel_scales=SCALE)

    padded = np.pad(image, 10)
    mask = al.Mask2D(
        mask=np.pad(np.zeros(image.shape, bool), 10, constant_values=True), pixel_scales=SCALE
    )
    dataset = al.Imaging(
        data=array(padded),
        noise_map=array(0 * padded + SIGMA),
        psf=al.Convolver(kernel=array(psf)),
        over_sample_size_lp=1,
        over_sample_size_pixelization=1,
        check_noise_map=False,
    )
    dataset = dataset.apply_mask(mask=mask).apply_sparse_operator_cpu()
    q = float(GALAXY["lens"]["main"]["q"])
    mass = al.mp.Isothermal(
        einstein_radius=1.3 * (1 + q) / (2 * np.sqrt(q)),
        ell_comps=al.convert.ell_comps_from(axis_ratio=q, angle=45),
    )
    # Its adaptive meshes take over twenty times as long.
    pixels = al.Pixelization(
        mesh=al.mesh.RectangularUniform(shape=(SOURCE_SIDE, SOURCE_SIDE)),
        regularization=al.reg.Constant(0.05),
    )
    settings = al.Settings(use_positive_only_solver=False, use_border_relocator=False)

    def solve() -> float:
        tracer = al.Tracer(
            galaxies=[
                al.Galaxy(redshift=0.5, mass=mass),
                al.Galaxy(redshift=1, pixelization=pixels),
            ]
        )
        fit = al.FitImaging(dataset=dataset, tracer=tracer, settings=settings)
        assert np.isfinite(fit.log_evidence)
        return float(fit.chi_squared) / image.size

    return solve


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


def grid_over_all_rays() -> dict[str, float]:
    """As PyAutoLens lays its uniform mesh, but with square pixels."""
    x, y = np.meshgrid(*2 * [SCALE * (np.arange(SIDE) - SIDE // 2)])
    rays = np.subtract((x, y), lenstile.deflections({"main": LENS}, x, y))
    return {"pixel_scale": float(np.ptp(rays, axis=(1, 2)).max()) / SOURCE_SIDE}


def likelihood_rows() -> list[list[object]]:
    """Each peer is met on its own source grid."""
    made = lenstile.simulate(GALAXY)
    free = {"main": {"theta_e": "uniform(1.2, 1.4)"}}
    rows: list[list[object]] = []
    for name, solver, grid in (
        ("PyAutoLens", autolens_solver, grid_over_all_rays()),
        ("lenstronomy", lenstronomy_solver, {}),
    ):
        # Both peers trace one ray a pixel.
        sections: dict[str, Any] = {"image": {"file": made.image, "supersample": 1}, "source": grid}
        summary = lenstile.invert(GALAXY, **sections, solver={"regularisation": "gradient"}).summary
        mine = {
            f", a likelihood; ours `{objective}`": likelihood_time(
                lenstile.Objective(GALAXY, **sections, lens=free, search={"objective": objective})
            )
            for objective in ("chi2", "evidence")
        }
        expected = summary["chi2"] / made.image.size
        rows += compared(name, solver(made.image, made.psf[5, 5]), expected, mine)
    return rows


def profile_rows() -> list[list[object]]:
    """The largest difference from lenstronomy's deflections, on an asymmetric lens."""
    from lenstronomy.LensModel.lens_model import LensModel

    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 500))
    turn, flattening = np.radians(25), 0.4 / 1.6
    shape = {"e1": flattening * np.cos(2 * turn), "e2": flattening * np.sin(2 * turn)}
    pairs: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "SIE": ({"model": "sie", "theta_e": 1.2, "q": 0.6}, {"theta_E": 1.2, **shape}),
        "EPL": (
            {"model": "epl", "theta_e": 1.2, "q": 0.6, "slope": 2.2},
            {"theta_E": 1.2, "gamma": 2.2, **shape},
        ),
        "NFW_ELLIPSE_POTENTIAL": (
            {"model": "nfw", "kappa_s": 0.3, "r_s": 2, "q": 0.6},
            {"Rs": 2, "alpha_Rs": 2.4 * (1 + np.log(0.5)), **shape},
        ),
        "MULTIPOLE": (
            {"model": "multipole", "m": 4, "a_m": 0.1},
            {"m": 4, "a_m": 0.1, "phi_m": turn},
        ),
    }
    rows: list[list[object]] = []
    for name, (mine, theirs) in pairs.items():
        expected = LensModel([name]).alpha(x, y, [{**theirs, "center_x": 0.2, "center_y": -0.1}])
        found = lenstile.deflections({"main": {**mine, "angle": 25, "x": 0.2, "y": -0.1}}, x, y)
        rows.append([name, float(np.abs(np.subtract(found, expected)).max())])
    return rows


def python_row() -> list[object]:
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
    print_table(["lenstronomy's profile", "largest difference (arcsec)"], profile_rows())
    header = ["case", "theirs (s)", "ours (s)", "ratio", "χ² a pixel"]
    print_table(header, [pylops_row(), python_row()])
    print_table(header, likelihood_rows())

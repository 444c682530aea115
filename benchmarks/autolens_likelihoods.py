"""Time PyAutoLens's marginal likelihood on its fastest CPU settings, for likelihoods.py.

It runs under the peer's own Python, reads one .npz, and prints JSON. With a second argument it
samples a whole model instead.
"""

import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

os.environ["PYAUTO_SKIP_WORKSPACE_VERSION_CHECK"] = "1"

import autolens as al
import nautilus
import numpy as np
from scipy.optimize import minimize_scalar

logging.disable(logging.WARNING)
warnings.simplefilter("ignore")
CASE = np.load(sys.argv[1])
SCALE = float(CASE["pixel_scale"])
MOST_SECONDS = 3600


def dataset_of(rays: int) -> Any:
    """It counts rows downwards."""
    data, noise, psf = (
        al.Array2D.no_mask(values=CASE[name][::-1], pixel_scales=SCALE)
        for name in ("data", "noise", "psf")
    )
    dataset = al.Imaging(
        data=data,
        noise_map=noise,
        psf=al.Convolver(kernel=psf),
        over_sample_size_lp=1,
        over_sample_size_pixelization=rays,
        check_noise_map=False,
    )
    mask = al.Mask2D(mask=~CASE["used"][::-1], pixel_scales=SCALE)
    return dataset.apply_mask(mask=mask).apply_sparse_operator_cpu()


def lens_galaxy(lens: Any) -> Any:
    theta_e, q, angle, x, y, gamma1, gamma2 = lens
    mass = al.mp.Isothermal(
        centre=(y, x),
        einstein_radius=theta_e * (1 + q) / (2 * np.sqrt(q)),
        ell_comps=al.convert.ell_comps_from(axis_ratio=q, angle=angle),
    )
    return al.Galaxy(redshift=0.5, mass=mass, shear=al.mp.ExternalShear(gamma1, gamma2))


def meshes(dataset: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each with any points in the image that it is made from."""
    for side in (30, 40):
        for kind in ("RectangularUniform", "RectangularBilinearAdaptDensity"):
            yield f"{kind}, {side}×{side}", getattr(al.mesh, kind)(shape=(side, side)), None
        points = al.image_mesh.Overlay(shape=(side + 5, side + 5)).image_plane_mesh_grid_from(
            mask=dataset.mask
        )
        yield f"Delaunay, {len(points)} points", al.mesh.Delaunay(pixels=len(points)), points


def fit_of(dataset: Any, lens: Any, pixels: Any, points: Any = None, positive: bool = False) -> Any:
    source = al.Galaxy(redshift=1, pixelization=pixels)
    adapted = al.AdaptImages(galaxy_image_plane_mesh_grid_dict={source: points})
    return al.FitImaging(
        dataset=dataset,
        tracer=al.Tracer(galaxies=[lens_galaxy(lens), source]),
        adapt_images=None if points is None else adapted,
        settings=al.Settings(use_positive_only_solver=positive, use_border_relocator=False),
    )


def timed(dataset: Any, mesh: Any, points: Any, positive: bool) -> dict[str, float]:
    def fit_at(strength: float, growth: float = 1) -> Any:
        pixels = al.Pixelization(mesh=mesh, regularization=al.reg.Constant(strength))
        lens = [growth * CASE["lens"][0], *CASE["lens"][1:]]
        return fit_of(dataset, lens, pixels, points, positive)

    best = minimize_scalar(
        lambda log: -fit_at(np.exp(log)).log_evidence, bounds=(-2, 7), options={"xatol": 0.5}
    )
    times = []
    for growth in np.linspace(1, 1.001, 6):
        start = time.perf_counter()
        assert np.isfinite(fit_at(np.exp(best.x), growth).log_evidence)
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "chi2": float(fit_at(np.exp(best.x)).chi_squared)}


def whole_model(dataset: Any) -> dict[str, Any]:
    """By nautilus, its usual search. The priors are narrow and hold our lens, which spares it the
    fits with simpler sources that would come first."""
    mesh = al.mesh.RectangularBilinearAdaptDensity(shape=(30, 30))
    middle = np.array([*CASE["lens"], 2.5])
    reach = np.array([0.1, 0.1, 15, 0.1, 0.1, 0.05, 0.05, 4.5])

    def log_evidence(values: Any) -> float:
        pixels = al.Pixelization(mesh=mesh, regularization=al.reg.Constant(np.exp(values[-1])))
        return float(fit_of(dataset, values[:-1], pixels).log_evidence)

    sampler = nautilus.Sampler(
        lambda unit: middle + reach * (2 * unit - 1), log_evidence, len(middle), n_live=75, seed=1
    )
    start = time.process_time()
    finished = sampler.run(n_eff=400, timeout=MOST_SECONDS)
    seconds = time.process_time() - start
    points, log_weights, _ = sampler.posterior()
    return {
        "finished": bool(finished),
        "seconds": seconds,
        "evaluations": int(sampler.n_like),
        "effective_samples": float(sampler.n_eff),
        "theta_e": np.average(points[:, 0], weights=np.exp(log_weights)),
    }


def main() -> None:
    dataset = dataset_of(int(CASE["rays"]))
    if len(sys.argv) > 2:
        print(json.dumps(whole_model(dataset)))
        return
    rows = [
        {"mesh": name, "positive": positive, **timed(dataset, mesh, points, positive)}
        for name, mesh, points in meshes(dataset)
        for positive in (False, True)
    ]
    print(json.dumps({"version": al.__version__, "rows": rows}))


if __name__ == "__main__":
    main()

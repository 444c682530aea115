#!/usr/bin/env python3
"""The bias in H0 from a quasar's delays, when a PSF that varies is taken as one."""

import argparse
from concurrent.futures import ThreadPoolExecutor

from harness import Settings, print_table, run, workspace

import numpy as np
from matplotlib.figure import Figure

H0 = 70
FIELD: Settings = {
    "image.size": 80,
    "image.pixel_scale": 0.06,
    "image.noise": 0.05,
    "psf.model": "gaussian",
    "psf.size": 19,
    "psf.fwhm": "2 3.2",
    "psf.grid": 10,
    "psf.interpolation": "bilinear",
    "lens.main.model": "epl",
    "lens.main.redshift": 0.5,
    "lens.shear.model": "shear",
    "source.redshift": 2,
}
PRIORS: Settings = {
    "lens.main.theta_e": "uniform(0.8, 1.8)",
    "lens.main.slope": "uniform(1.5, 2.5)",
    "lens.main.q": "uniform(0.4, 1)",
    "lens.main.angle": "uniform(0, 180)",
    "lens.main.x": "normal(0, 0.05)",
    "lens.main.y": "normal(0, 0.05)",
    "lens.shear.gamma1": "normal(0, 0.06)",
    "lens.shear.gamma2": "normal(0, 0.06)",
    "cosmology.h0": "uniform(30, 130)",
}
MODELS: dict[str, Settings] = {
    "one PSF, as given": {"psf.grid": 1, "psf.refine": "no"},
    "one PSF, refined": {"psf.grid": 1},
    "10×10 tiles": {},
}


def simulated_quad(seed: int) -> Settings:
    """The settings that fit it. Its delays are exact, and are given errors of 2% of the longest."""
    random, folder = np.random.default_rng(seed), workspace(f"h0_bias/{seed}")
    x, y = random.uniform(-0.06, 0.06, 2)
    truth = {
        "lens.main.theta_e": random.uniform(1.1, 1.4),
        "lens.main.slope": random.uniform(1.9, 2.1),
        "lens.main.q": random.uniform(0.55, 0.7),
        "lens.main.angle": random.uniform(0, 180),
        "lens.shear.gamma1": random.normal(0, 0.02),
        "lens.shear.gamma2": random.normal(0, 0.02),
        "cosmology.h0": H0,
        "image.seed": seed,
        "image.supersample": 3,
    }
    host = {"model": "sersic", "size": 200, "pixel_scale": 0.01, "r_eff": 0.2, "x": x, "y": y}
    truth |= {f"source.{key}": value for key, value in host.items()}
    truth |= {"point.q.x": x, "point.q.y": y, "point.q.flux": 40}
    made = run("simulate", None, folder, {**FIELD, **truth})["points"]["q"]["images"]
    images = [image for image in made if abs(image["magnification"]) > 0.2]
    return {
        **FIELD,
        **PRIORS,
        "image.file": folder / "image.fits",
        "point.q.positions": ", ".join(f"{image['x']:.2f} {image['y']:.2f}" for image in images),
        "point.q.delays": " ".join(str(image["delay"]) for image in images[1:]),
        "point.q.delay_sigma": 0.02 * images[-1]["delay"],
    }


def fits_to(seed: int) -> list[list[float]]:
    """For each model: its miss in H0 and its error, in per cent, and whether it is called good."""
    settings, rows = simulated_quad(seed), []
    for k, model in enumerate(MODELS.values()):
        fit = run("fit", None, workspace(f"h0_bias/{seed}_{k}"), {**settings, **model})
        miss, error = fit["cosmology"]["h0"] - H0, fit["errors"]["cosmology"]["h0"]
        rows.append([100 * miss / H0, 100 * error / H0, fit["verdict"] == "good"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=8)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run at once")
    options = parser.parse_args()
    seeds = np.arange(1, options.cases + 1)
    with ThreadPoolExecutor(options.jobs) as pool:
        results = np.array(list(pool.map(fits_to, seeds.tolist())))

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes, rows = figure.subplots(), []
    axes.axhline(0, color="grey", linewidth=0.8)
    for k, (name, colour) in enumerate(
        zip(MODELS, ("crimson", "orange", "steelblue"), strict=True)
    ):
        miss, error, is_good = results[:, k].T
        axes.errorbar(seeds + 0.2 * (k - 1), miss, error, fmt="o", color=colour, label=name)
        rms = np.sqrt(np.mean(np.square([miss, miss / error]), axis=1))
        rows.append([name, f"{miss.mean():+.1f}%", f"{rms[0]:.1f}% ({rms[1]:.1f}σ)", is_good.sum()])
    axes.set(xlabel="lens", ylabel="error in $H_0$ (%)", xticks=seeds)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(workspace("h0_bias") / "h0_bias.png", dpi=85)
    print_table(["model", "mean error in H0", "rms", "called good"], rows)


if __name__ == "__main__":
    main()

"""Our ln Z and errors beside those of nautilus, on one likelihood. compare.sh runs it."""

import sys

from harness import ROOT, print_table, run, workspace

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
from nautilus import Sampler

import lenstile

# A quad and a double of a lens with q = 0.65. Their errors leave the posterior far from normal.
SYSTEMS = {
    "a": np.array([[-0.88, -0.5], [-0.28, 1.24], [0.94, -0.88], [1.02, 0.61]]),
    "b": np.array([[-0.65, -0.01], [1.48, -0.91]]),
}
SIGMA = 0.08
CASE = {
    **{f"positions.{name}": " ".join(map(str, at.ravel())) for name, at in SYSTEMS.items()},
    "positions.sigma": SIGMA,
    "lens.main.model": "epl",
    "lens.main.theta_e": "uniform(0.8, 1.6)",
    "lens.main.slope": "uniform(1.6, 2.4)",
    "lens.main.q": "uniform(0.5, 1)",
    "lens.main.angle": "uniform(0, 180)",
    "lens.main.x": "uniform(-0.2, 0.2)",
    "lens.main.y": "uniform(-0.2, 0.2)",
}


def log_normalisation(lens: dict[str, float]) -> float:
    """What an Objective leaves out: the Gaussians' factors, and the integral over each source."""
    total, step = 0.0, 1e-5
    for places in SYSTEMS.values():
        x, y = np.moveaxis(places + step * np.array([[[0, 0]], [[1, 0]], [[0, 1]]]), -1, 0)
        alpha = np.transpose(lenstile.deflections({"main": {"model": "epl", **lens}}, x, y))
        tensors = np.linalg.inv(np.eye(2) - (alpha[:, 1:] - alpha[:, :1]) / step)
        area = 2 * np.pi * SIGMA**2 / np.sqrt(np.linalg.det((tensors @ tensors).sum(0)))
        width = np.linalg.norm(places - places[:, None], axis=2).max()
        total += np.log(area / width**2) - len(places) * np.log(2 * np.pi * SIGMA**2)
    return float(total)


def main() -> None:
    output = workspace("nested_sampling")
    laplace = run("fit", None, output, CASE)
    bridge = run("sample", None, output, {**CASE, "sample.samples": 3000})
    objective = lenstile.Objective(CASE)
    low, high = objective.bounds.T
    sampler = Sampler(
        lambda unit: low + unit * (high - low), objective.log_probability, len(low), seed=1
    )
    sampler.run(discard_exploration=True)
    points, log_weights, _ = sampler.posterior()
    spreads = np.sqrt(np.diag(np.cov(points.T, aweights=np.exp(log_weights))))
    ours = lenstile.Result(output).errors
    rows = [
        [name, ours[name], theirs] for name, theirs in zip(objective.names, spreads, strict=True)
    ]
    print_table(["standard deviation", "our chains", "nautilus"], rows)
    rows = [
        [name, summary["model_evidence"], summary["model_evidence_error"]]
        for name, summary in (("fit", laplace), ("sample", bridge))
    ]
    theirs = sampler.log_z + log_normalisation(laplace["lens"]["main"])
    print_table(["by", "ln Z", "its error"], [*rows, ["nautilus", theirs, sampler.n_eff**-0.5]])


if __name__ == "__main__":
    main()

"""Our ln Z and errors beside those of nautilus, on one likelihood. It needs nautilus-sampler.

The config's priors must all be uniform. An Objective has no normalisation, so each ln Z is given
from its value at the best lens, as an Occam factor.
"""

import argparse
import sys
from pathlib import Path

from harness import ROOT, print_table, run, workspace

sys.path.insert(0, str(ROOT / "build/python"))

import numpy as np
from nautilus import Sampler

import lenstile

# A quad of one source and a double of another, with errors that leave the posterior far from normal.
CASE = {
    "positions.a": "1.12 0.62, -0.55 0.98, -0.95 -0.42, 0.38 -1.08",
    "positions.b": "1.55 -0.2, -0.62 0.16",
    "positions.sigma": 0.04,
    "lens.main.model": "epl",
    "lens.main.theta_e": "uniform(0.8, 1.6)",
    "lens.main.slope": "uniform(1.6, 2.4)",
    "lens.main.q": "uniform(0.5, 1)",
    "lens.main.angle": "uniform(0, 180)",
    "lens.main.x": "uniform(-0.2, 0.2)",
    "lens.main.y": "uniform(-0.2, 0.2)",
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    output: Path = workspace("nested_sampling")
    laplace = run("fit", None, output, CASE)
    best = lenstile.Result(output)
    bridge = run("sample", None, output, {**CASE, "sample.samples": 3000})
    objective = lenstile.Objective(CASE, reference=best)
    low, high = objective.bounds.T
    sampler = Sampler(
        lambda unit: low + unit * (high - low), objective.log_probability, len(low), seed=1
    )
    sampler.run(discard_exploration=True)
    points, log_weights, _ = sampler.posterior()
    spreads = np.sqrt(np.diag(np.cov(points.T, aweights=np.exp(log_weights))))
    ours = lenstile.Result(output).errors
    rows = [
        [name, ours[name], spread] for name, spread in zip(objective.names, spreads, strict=True)
    ]
    print_table(["standard deviation", "our chains", "nautilus"], rows)
    print(
        laplace["model_evidence"],
        laplace["model_evidence_error"],
        bridge["model_evidence"],
        bridge["model_evidence_error"],
        sampler.log_z,
    )


if __name__ == "__main__":
    main()

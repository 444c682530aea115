"""Each solver against dense algebra on the same small problem."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from support import TINY, TRUTH, assert_refused, attempt, read, run, save

import lenstile

SIDE, SIGMA = 14, 0.1
EXACT = {"solver.precision": "double"}


@pytest.fixture(scope="module")
def dense(tiny):
    """F as a matrix, and the data over sigma."""
    directory = tiny["image.file"].parent
    lens = lenstile.LensOperator(
        {"main": {"model": "sie", **TRUTH}}, (40, 40), 0.1, (SIDE, SIDE), 0.08, (0.1, 0)
    )
    blur = lenstile.BlurOperator(read(directory, "psf"), (40, 40))
    return blur @ (lens @ np.eye(SIDE**2)) / SIGMA, read(directory, "image").ravel() / SIGMA


def roughness(kind):
    line = scipy.linalg.toeplitz([2, -1] + [0] * (SIDE - 2))
    laplacian = np.kron(line, np.eye(SIDE)) + np.kron(np.eye(SIDE), line)
    return {"identity": np.eye(SIDE**2), "gradient": laplacian, "curvature": laplacian @ laplacian}[
        kind
    ]


def log_evidence(matrix, data, prior):
    """As the density of the data, which shares no step with the program's formula."""
    covariance = np.eye(len(data)) + matrix @ np.linalg.solve(prior, matrix.T)
    factor = scipy.linalg.cho_factor(covariance)
    normalisation = len(data) * np.log(2 * np.pi * SIGMA**2) + 2 * np.log(np.diag(factor[0])).sum()
    return -0.5 * (data @ scipy.linalg.cho_solve(factor, data) + normalisation)


def krylov_solution(matrix, data, steps):
    basis = np.empty((matrix.shape[1], 0))
    vector = matrix.T @ data
    for _ in range(steps):
        basis = np.linalg.qr(np.column_stack([basis, vector]))[0]
        vector = matrix.T @ (matrix @ basis[:, -1])
    return basis @ np.linalg.lstsq(matrix @ basis, data, rcond=None)[0]


def iterated(method, matrix, data, steps):
    if method in ("cgls", "lsqr"):
        return krylov_solution(matrix, data, steps)
    if method == "richardson_lucy":
        source = np.full(SIDE**2, data.clip(0).sum() / matrix.sum())
        for _ in range(steps):
            source = source * (matrix.T @ ((data + 6) / (matrix @ source + 6))) / matrix.sum(axis=0)
        return source
    source = np.zeros(SIDE**2)
    for _ in range(steps):
        gradient = matrix.T @ (data - matrix @ source)
        exact = gradient @ gradient / np.sum((matrix @ gradient) ** 2)
        source += gradient * (exact if method == "sd" else np.linalg.norm(matrix, 2) ** -2)
    return source


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("method", ["cgls", "lsqr", "sd", "landweber", "richardson_lucy"])
def test_iterates(tiny, dense, tmp_path, method, ranks):
    matrix, data = dense
    solver = {
        "solver.method": method,
        "solver.stop": "fixed",
        "solver.iterations": 6,
        "solver.background": 6,
    }
    summary = run("invert", tmp_path, tiny | EXACT | solver, ranks=ranks)
    expected = [iterated(method, matrix, data, steps) for steps in range(1, 7)]
    np.testing.assert_allclose(read(tmp_path, "source").ravel(), expected[-1], atol=1e-8)
    np.testing.assert_allclose(
        summary["history"]["chi2"],
        [np.sum((data - matrix @ source) ** 2) for source in expected],
        rtol=1e-8,
    )


@pytest.mark.parametrize("kind", ["identity", "gradient", "curvature"])
@pytest.mark.parametrize(("method", "ranks"), [("direct", 2), ("cgls", 3), ("lsqr", 1)])
def test_regularised_solution_evidence_and_uncertainty(tiny, dense, tmp_path, kind, method, ranks):
    matrix, data = dense
    solver = {
        "solver.method": method,
        "solver.regularisation": kind,
        "solver.lambda": 3,
        "solver.uncertainty": "yes",
        "solver.tolerance": 1e-10,
        "solver.probes": 8,
        "solver.evidence_probes": 16,
    }
    summary = run("invert", tmp_path, tiny | EXACT | solver, ranks=ranks)
    covariance = np.linalg.inv(matrix.T @ matrix + 3 * roughness(kind))
    np.testing.assert_allclose(
        read(tmp_path, "source").ravel(), covariance @ matrix.T @ data, atol=1e-6
    )
    assert summary["log_evidence"] == pytest.approx(
        log_evidence(matrix, data, 3 * roughness(kind)),
        abs=1e-6 + 3 * summary["log_evidence_error"],
    )
    assert summary["log_evidence_error"] < 4
    direct = method == "direct"
    assert summary["effective_dof"] == pytest.approx(
        np.trace(covariance @ matrix.T @ matrix), rel=1e-8 if direct else 0.15
    )
    ratio = read(tmp_path, "source_sigma").ravel() / np.sqrt(np.diag(covariance))
    assert np.sqrt(np.mean((ratio - 1) ** 2)) < (1e-8 if direct else 0.13)


@pytest.mark.parametrize(("method", "tolerance"), [("direct", 0.01), ("cgls", 0.1)])
def test_automatic_lambda_maximises_the_evidence(tiny, dense, tmp_path, method, tolerance):
    summary = run(
        "invert", tmp_path, tiny | {"solver.method": method, "solver.regularisation": "gradient"}
    )
    best = scipy.optimize.minimize_scalar(
        lambda power: -log_evidence(*dense, 10**power * roughness("gradient")),
        bounds=(-2, 3),
        method="bounded",
        options={"xatol": 1e-3},
    )
    assert summary["lambda"] == pytest.approx(10**best.x, rel=tolerance)


def test_hybrid_is_tikhonov_near_the_best_gcv(tiny, dense, tmp_path):
    matrix, data = dense
    summary = run(
        "invert",
        tmp_path,
        tiny | EXACT | {"solver.method": "hybrid", "solver.tolerance": 1e-16},
        ranks=2,
    )

    def solved(strength):
        inverse = np.linalg.solve(matrix.T @ matrix + strength * np.eye(SIDE**2), matrix.T)
        return inverse @ data, np.sum((data - matrix @ (inverse @ data)) ** 2) / (
            len(data) - np.trace(inverse @ matrix)
        ) ** 2

    source, score = solved(summary["lambda"])
    np.testing.assert_allclose(read(tmp_path, "source").ravel(), source, atol=1e-4)
    assert score < 1.002 * min(solved(strength)[1] for strength in np.logspace(-2, 3, 30))


def test_default_stop_is_near_the_best_iteration_even_with_wrong_noise(tiny, tmp_path):
    settings = tiny | {"source.truth": tiny["image.file"].with_name("source_true.fits")}
    errors = run("invert", tmp_path, settings | {"solver.stop": "fixed", "solver.iterations": 80})[
        "history"
    ]["source_error"]
    assert errors[-1] > 1.5 * min(errors), "no semi-convergence"
    for factor, warning in [(1, None), (2, "too high"), (0.5, "too low")]:
        summary = run("invert", tmp_path, settings | {"image.noise": SIGMA * factor})
        assert summary["history"]["source_error"][-1] < 1.1 * min(errors)
        assert [warning in text for text in summary["warnings"]] == ([True] if warning else [])
    rescaled = run(
        "invert", tmp_path, settings | {"image.noise": 2 * SIGMA, "image.noise_scale": "auto"}
    )
    assert rescaled["noise_scale"] == pytest.approx(0.5, rel=0.05)


def test_other_stopping_rules(tiny, tmp_path):
    chi2 = run("invert", tmp_path, tiny | {"solver.stop": "discrepancy"})["history"]["chi2"]
    assert chi2[-1] <= 1600 < chi2[-2]
    corner = run("invert", tmp_path, tiny | {"solver.stop": "lcurve"})
    assert corner["chi2"] == pytest.approx(corner["history"]["chi2"][-1], rel=1e-4)
    assert len(chi2) / 2 < corner["iterations"] < 4 * len(chi2)


def test_lens_light_is_solved_with_the_source(tmp_path):
    light = {
        "light.g.model": "sersic",
        "light.g.x": 0,
        "light.g.y": 0,
        "light.g.q": 0.8,
        "light.g.angle": 10,
        "light.g.r_eff": 0.7,
        "light.g.n": 3,
        "light.g.amplitude": 2,
        "light.sky.model": "constant",
        "light.sky.amplitude": -1,
    }
    run("simulate", tmp_path, TINY | light | {"image.noise": 0})
    solver = {
        "image.file": tmp_path / "image.fits",
        "solver.regularisation": "identity",
        "solver.lambda": 1e-6,
    }
    assert run("invert", tmp_path, TINY | light | solver | EXACT, ranks=2)["chi2"] < 1e-3
    np.testing.assert_allclose(lenstile.Result(tmp_path).light_amplitudes, [2, -1], atol=1e-4)


def test_any_units_give_the_same_fit(tiny, tmp_path):
    faint = save(tmp_path / "faint.fits", 1e-22 * read(tiny["image.file"].parent, "image"))
    plain = run("invert", tmp_path, tiny)
    scaled = run("invert", tmp_path, tiny | {"image.file": faint, "image.noise": 1e-22 * SIGMA})
    assert scaled["precision"] == "single"
    assert scaled["chi2"] == pytest.approx(plain["chi2"], rel=1e-3)


def test_direct_names_the_memory_it_would_take(tiny):
    assert_refused(
        attempt("invert", tiny | {"solver.method": "direct", "source.size": 300}),
        "solver.method",
        "259.2 GB",
    )


def test_petsc_options_pass_through(tiny, tmp_path):
    done = attempt(
        "invert", tiny | {"output.directory": tmp_path}, "-ksp_monitor", "-log_view", ranks=2
    )
    assert "KSP Residual norm" in done.stdout
    assert "MatMultTranspose" in done.stdout


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_non_negative_source_is_that_of_nnls(tiny, dense, tmp_path, ranks):
    settings = {
        "solver.non_negative": "yes",
        "solver.regularisation": "identity",
        "solver.lambda": 2,
    }
    run("invert", tmp_path, tiny | EXACT | settings, ranks=ranks)
    matrix = np.vstack([dense[0], np.sqrt(2) * np.eye(SIDE**2)])
    expected = scipy.optimize.nnls(matrix, np.r_[dense[1], np.zeros(SIDE**2)])[0]
    assert (expected == 0).sum() > 10
    np.testing.assert_allclose(read(tmp_path, "source").ravel(), expected, atol=1e-4)

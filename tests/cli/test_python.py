import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.ndimage
from coolest.api.composable_models import ComposableMassModel
from coolest.api.util import get_coolest_object
from support import BUILD, MPIRUN, PRIORS, TINY, read

import lenstile
from lenstile import coolest, plot

ENVIRONMENT = os.environ | {"PYTHONPATH": str(BUILD / "python")}


def test_the_blur_is_scipys_convolution_and_has_its_adjoint():
    random = np.random.default_rng(0)
    psf, image, other = random.random((5, 7)), random.random((20, 30)), random.random(600)
    blur = lenstile.BlurOperator(psf, image.shape)
    np.testing.assert_allclose(
        blur @ image.ravel(), scipy.ndimage.convolve(image, psf / psf.sum()).ravel(), atol=1e-13
    )
    assert other @ (blur @ image.ravel()) == pytest.approx(
        (blur.T @ other) @ image.ravel(), rel=1e-13
    )


def test_arrays_in_and_out_and_supersampled_operators(tiny):
    psfs = read(tiny["image.file"].parent, "psf")
    simulation = lenstile.simulate(TINY, image={"supersample": 2})
    lens = lenstile.LensOperator(
        simulation.summary["lens"]
        | {"main": simulation.summary["lens"]["main"] | {"model": "sie"}},
        (40, 40),
        0.1,
        (14, 14),
        0.08,
        (0.1, 0),
        2,
    )
    np.testing.assert_allclose(
        lenstile.BlurOperator(psfs, (40, 40)) @ lens @ simulation.source.ravel(),
        simulation.noiseless.ravel(),
        atol=1e-12,
    )
    from_arrays = lenstile.invert(
        TINY, image={"file": read(tiny["image.file"].parent, "image")}, psf={"file": psfs}
    )
    np.testing.assert_allclose(from_arrays.model, lenstile.invert(tiny).model, atol=1e-3)
    assert not from_arrays.directory.exists()


def test_errors_are_exceptions(tiny):
    with pytest.raises(lenstile.InputError, match=r"solver\.method"):
        lenstile.invert(tiny, solver={"method": "magic"})
    with pytest.raises(lenstile.Stopped):
        lenstile.fit(tiny | PRIORS, search={"time_limit": 0})


def test_the_objective_rises_by_one_at_one_sigma(tiny, fitted):
    result = lenstile.Result(fitted[0])
    objective = lenstile.Objective(tiny | PRIORS, reference=result)
    best = np.array([result.parameters[name] for name in objective.names])
    covariance = np.array(result.summary["covariance"]["matrix"])
    step = covariance[0] / np.sqrt(covariance[0, 0])
    assert (objective(best + 2 * step) + objective(best - 2 * step)) / 2 - objective(
        best
    ) == pytest.approx(4, rel=0.3)
    assert objective([9, 0.7, 30]) == np.inf


def script(call, settings):
    return [
        sys.executable,
        "-c",
        f"import lenstile\n{call}".replace("SETTINGS", json.dumps(settings, default=str)),
    ]


@pytest.mark.parametrize("preamble", ["", "from mpi4py import MPI"])
def test_under_mpirun(tiny, preamble):
    code = script(f"{preamble}\nassert lenstile.invert(SETTINGS).summary['ranks'] == 2", tiny)
    subprocess.run([MPIRUN, "-n", "2", *code], env=ENVIRONMENT, check=True, timeout=120)


def test_ctrl_c(tiny, tmp_path):
    endless = (
        tiny
        | PRIORS
        | {"search.generations": 10**6, "search.agreements": 1000, "output.directory": tmp_path}
    )
    # A shell's background job starts with SIGINT ignored.
    code = script(
        "import signal\nsignal.signal(2, signal.default_int_handler)\nlenstile.fit(SETTINGS)",
        endless,
    )
    process = subprocess.Popen(code, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)
    while not (tmp_path / "checkpoint.h5").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]


def test_plots_and_critical_curves(tiny, fitted, tmp_path):
    written = plot.save_plots(lenstile.Result(fitted[0]), tmp_path / "plot.png")
    assert [path.name for path in written if path.read_bytes().startswith(b"\x89PNG")] == [
        "plot.png",
        "search.png",
        "corner.png",
    ]
    [(curve, caustic)] = plot.critical_curves(lenstile.invert(tiny, lens={"main": {"q": 1}}))
    np.testing.assert_allclose(np.hypot(*(curve - [0.05, -0.03]).T), 1, atol=0.01)
    np.testing.assert_allclose(caustic - [0.05, -0.03], 0, atol=0.01)


def test_coolest_computes_our_lens_and_gives_it_back(tiny, tmp_path):
    lens = {
        "main": {"model": "epl", "slope": 2.2, "angle": 110},
        "tide": {"model": "shear", "gamma1": 0.03, "gamma2": -0.05},
    }
    file = coolest.export_model(lenstile.invert(tiny, lens=lens), tmp_path / "model")
    loaded = get_coolest_object(str(tmp_path / "model"))
    theirs = ComposableMassModel(loaded, str(tmp_path), entity_selection=[0, 1])
    ours = lenstile.trace(tiny, lens=lens)
    y, x = 0.1 * (np.indices((40, 40)) - 19.5)
    np.testing.assert_allclose(
        theirs.evaluate_deflection(x, y), (ours.alpha_x, ours.alpha_y), atol=1e-9
    )
    np.testing.assert_allclose(theirs.evaluate_convergence(x, y), ours.kappa, rtol=1e-4)
    source = loaded.lensing_entities[2].light_model[0].parameters["pixels"]
    assert source.field_of_view_x == source.field_of_view_y
    np.testing.assert_allclose(
        lenstile.deflections(coolest.import_model(file), x, y),
        (ours.alpha_x, ours.alpha_y),
        atol=1e-12,
    )

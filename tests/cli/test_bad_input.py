import numpy as np
import pytest
from astropy.io import fits
from support import PRIORS, assert_refused, attempt, run, save


def truncated(path, image):
    path.write_bytes(image.read_bytes()[:6000])
    return path


def enormous(path):
    header = fits.PrimaryHDU(np.zeros((2, 2))).header
    header["NAXIS1"] = header["NAXIS2"] = 10**6
    path.write_text(header.tostring())
    return path


def with_pixel(path, shape, value):
    array = np.ones(shape)
    array.flat[-2] = value
    return save(path, array)


# Each makes its settings from a scratch path and the good image, and names words of the message.
CASES = {
    "missing file": (lambda path, _: {"image.file": path}, "bad.fits", "No such file"),
    "truncated file": (
        lambda path, image: {"image.file": truncated(path, image)},
        "bad.fits",
        "truncated",
    ),
    "enormous header": (lambda path, _: {"image.file": enormous(path)}, "bad.fits", "limit"),
    "missing extension": (lambda _, image: {"image.file": f"{image}[SCI]"}, "no extension [SCI]"),
    "unknown key": (lambda *_: {"solver.iteratons": 3}, "solver.iteratons", "solver.iterations"),
    "unknown parameter": (lambda *_: {"lens.main.thetae": 3}, "lens.main.theta_e?"),
    "unknown model": (lambda *_: {"lens.main.model": "sei"}, "lens.main.model", "sie"),
    "mismatched shapes": (
        lambda path, _: {"image.noise": save(path, np.ones((40, 39)))},
        "39x40",
        "40x40",
    ),
    "zero sigma": (lambda *_: {"image.noise": 0}, "image.noise", "positive"),
    "negative sigma on one rank": (
        lambda path, _: {"image.noise": with_pixel(path, (40, 40), -1)},
        "bad.fits",
        "(39, 40)",
    ),
    "empty PSF": (
        lambda path, _: {"psf.file": save(path, np.zeros((5, 5)))},
        "bad.fits",
        "sums to",
    ),
    "NaN in one PSF": (
        lambda path, _: {"psf.file": with_pixel(path, (3, 3, 5, 5), np.nan)},
        "PSF 8",
        "NaN",
    ),
    "reversed prior": (lambda *_: {"lens.main.q": "uniform(1, 0.5)"}, "lens.main.q", "reversed"),
    "prior out of range": (lambda *_: {"lens.main.q": "uniform(0.5, 2)"}, "lens.main.q", "highest"),
    "circular tie": (
        lambda *_: {"lens.main.x": "lens.main.y", "lens.main.y": "lens.main.x"},
        "circle",
    ),
    "decimal comma": (lambda *_: {"image.noise": "0,1"}, "image.noise", "point"),
    "everything masked": (
        lambda path, _: {"image.mask": save(path, np.zeros((40, 40)))},
        "no pixel",
    ),
    "huge source": (lambda *_: {"source.size": 10**6}, "source.size", "limit"),
    "mass without redshift": (
        lambda *_: {"lens.main.theta_e": "", "lens.main.sigma_v": 200},
        "lens.main.redshift",
    ),
    "unwritable directory": (
        lambda _, image: {"output.directory": image / "out"},
        "output.directory",
    ),
    "groups that do not divide": (lambda *_: {"search.group_size": 2}, "search.group_size"),
}


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_one_message_and_nothing_lost(tiny, tmp_path, case, ranks):
    make, *phrases = CASES[case]
    earlier = tmp_path / "summary.json"
    earlier.write_text("earlier")
    settings = (
        tiny
        | PRIORS
        | {"output.directory": tmp_path}
        | make(tmp_path / "bad.fits", tiny["image.file"])
    )
    assert_refused(attempt("fit", settings, ranks=ranks), *phrases)
    assert earlier.read_text() == "earlier"


def test_commands_say_what_they_need(tiny):
    assert_refused(attempt("invert", tiny | PRIORS), "lens.main.theta_e", "not a prior")
    assert_refused(attempt("inverse", tiny), "inverse")
    assert_refused(attempt("fit", tiny, "-resume"), "--resume")


def test_an_input_is_never_overwritten(tiny, tmp_path):
    run("simulate", tmp_path, tiny)
    again = tiny | {"psf.file": tmp_path / "psf.fits", "output.directory": tmp_path}
    assert_refused(attempt("simulate", again), "psf.file", "replace")

"""What init finds in and beside a file, and how a key picks a band."""

import configparser
import os
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from support import PROGRAM, SHARED, assert_refused, attempt, needs_shared, run, save, sky_header

SHAPE = (60, 60)
HEADER = sky_header(SHAPE, 0.1)
ROWS, COLUMNS = np.indices(SHAPE)
GALAXY = 300 / (4 + (COLUMNS - 35.5) ** 2 + (ROWS - 26.5) ** 2)
IMAGE = GALAXY + np.random.default_rng(0).normal(size=SHAPE) / 2
ONES = np.ones(SHAPE)
GAUSSIAN = "--psf.fwhm=2"


def psf(width):
    return np.exp(-((np.indices((11, 11)) - 5) ** 2).sum(0) / width**2)


def save_parts(path, parts):
    hdus = [
        fits.ImageHDU(
            data, HEADER if data is IMAGE else None, *name[:1], ver=name[1] if name[1:] else None
        )
        for name, data in parts
    ]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)


def attempt_init(folder, name, *keys):
    return subprocess.run(
        [PROGRAM, "init", name, "--overwrite", *keys],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ,
    )


def init(folder, name, *keys):
    """The keys that it wrote, and what it printed. They must pass `check`."""
    done = attempt_init(folder, name, *keys)
    assert done.returncode == 0, done.stderr
    path = folder / done.stdout.split()[-1]
    checked = attempt("check", {}, config=path)
    assert checked.returncode == 0, checked.stderr
    config = configparser.ConfigParser(inline_comment_prefixes="#")
    config.read(path)
    return {
        f"{section}.{key}": config[section][key] for section in config for key in config[section]
    }, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (
            {"SCI": IMAGE, "WHT": ONES, "VAR_POISSON": ONES, "ERR": ONES, "DQ": 0 * ONES},
            {"image.noise": "ERR", "image.flags": "DQ"},
        ),
        (
            {"WHT": 4 * ONES, "SCI": IMAGE, "VAR_FLAT": ONES},
            {"image.file": "SCI", "image.weight": "WHT"},
        ),
        (
            {"IMAGE": IMAGE, "MASK": ONES, "VARIANCE": ONES, "PSF": psf(2)},
            {"image.variance": "VARIANCE", "psf.file": "PSF", "image.flags": None},
        ),
    ],
)
def test_extensions(tmp_path, parts, expected):
    save_parts(tmp_path / "a.fits", [((name,), data) for name, data in parts.items()])
    keys, printed = init(tmp_path, "a.fits", GAUSSIAN)
    for key, name in expected.items():
        assert keys.get(key) == (name and f"a.fits[{name}]")
        assert name is None or f"{key} = a.fits[{name}]" in printed


def test_each_chip_has_its_own_noise(tmp_path):
    save_parts(
        tmp_path / "a.fits",
        [((name, chip), data) for chip in (1, 2) for name, data in [("SCI", IMAGE), ("ERR", ONES)]],
    )
    assert init(tmp_path, "a.fits[sci,2]", GAUSSIAN)[0]["image.noise"] == "a.fits[ERR,2]"


def test_bands_in_extensions(tmp_path):
    parts = [
        ((f"{band}_{kind}",), data)
        for band, width in [("DES_G", 3), ("VIS", 1), ("NIR_J", 2)]
        for kind, data in [("FLUX", IMAGE), ("PSF", psf(width)), ("RMS", ONES)]
    ]
    save_parts(tmp_path / "a.fits", parts)
    for given, band in [([], "VIS"), (["--image.band=j"], "NIR_J")]:
        keys, printed = init(tmp_path, "a.fits", *given)
        assert [keys[key] for key in ("image.file", "image.noise", "psf.file")] == [
            f"a.fits[{band}_{kind}]" for kind in ("FLUX", "RMS", "PSF")
        ]
        assert given or "[DES_G_FLUX], [VIS_FLUX], [NIR_J_FLUX]" in printed
    unnamed = {"image.file": tmp_path / "a.fits", "image.band": ""}
    done = attempt("check", unnamed, config=tmp_path / "a.ini")
    assert_refused(done, "image.file", "[DES_G_FLUX], [VIS_FLUX]")
    assert_refused(
        attempt("check", unnamed | {"image.band": "u"}, config=tmp_path / "a.ini"), "no such band"
    )
    in_band = {"image.noise": tmp_path / "a.fits", "image.band": ""}
    assert attempt("check", in_band, config=tmp_path / "a.ini").returncode == 0


def test_a_plane_of_a_cube(tiny, tmp_path):
    image = fits.getdata(tiny["image.file"])
    cube = fits.PrimaryHDU([2 * image, image, 3 * image], fits.Header({"BANDS": "grz"}))
    weights = fits.ImageHDU(np.multiply.outer([1, 100, 5], np.ones(image.shape)))
    fits.HDUList([cube, weights]).writeto(tmp_path / "cube.fits")
    fixed = tiny | {"solver.stop": "fixed", "solver.iterations": 3}
    settings = fixed | {
        "image.file": tmp_path / "cube.fits",
        "image.noise": "",
        "image.weight": f"{tmp_path}/cube.fits[1]",
    }
    assert_refused(attempt("check", settings), "image.band = g, r, z")
    for band in ("r", 2):
        assert run("invert", tmp_path, settings | {"image.band": band})["chi2"] == pytest.approx(
            run("invert", tmp_path, fixed)["chi2"]
        )
    keys, printed = init(tmp_path, "cube.fits", "--image.pixel_scale=0.1", GAUSSIAN)
    assert (keys["image.band"], keys["image.weight"]) == ("g", "cube.fits[1]")
    assert "g, r, z" in printed


@pytest.mark.parametrize(
    ("image", "others", "expected"),
    [
        (
            "j_f814w_sci",
            ["j_f814w_wht", "j_f160w_rms", "j_f160w_psf"],
            {"image.weight": "j_f814w_wht"},
        ),
        (
            "lens_r",
            ["lens_g_rms", "lens_r_rms", "psf_g", "psf_r"],
            {"image.noise": "lens_r_rms", "psf.file": "psf_r"},
        ),
        ("lens1", ["lens2_noise", "psf"], {"psf.file": "psf"}),
        ("lens", ["psf_a", "psf_b", "mask"], {}),
    ],
)
def test_files_are_paired_by_band_and_object(tmp_path, image, others, expected):
    (tmp_path / "data").mkdir()
    save(tmp_path / f"data/{image}.fits", IMAGE, HEADER)
    for name in others:
        noise = 4 * ONES if "wht" in name else ONES / 2
        save(tmp_path / f"data/{name}.fits", psf(2) if "psf" in name else noise)
    keys, _ = init(tmp_path, tmp_path / f"data/{image}.fits", GAUSSIAN)
    files = {key: value for key, value in keys.items() if value.endswith(".fits")}
    assert files == {
        key: f"data/{name}.fits" for key, name in (expected | {"image.file": image}).items()
    }
    assert ("psf.model" in keys) == ("psf.file" not in expected)


def test_no_psf_is_guessed(tmp_path):
    save(tmp_path / "a.fits", IMAGE, HEADER)
    assert_refused(attempt_init(tmp_path, "a.fits"), "psf.file", "no PSF was found")
    for name in ("psf_b", "psf_c"):
        save(tmp_path / f"{name}.fits", psf(2))
    assert_refused(attempt_init(tmp_path, "a.fits"), "psf_b.fits", "another file is as likely")
    assert not list(tmp_path.glob("*.ini"))


@pytest.mark.parametrize(
    ("cards", "scale"),
    [
        ({"PIXSCALE": 0.06}, 0.06),
        (sky_header((11, 11), 0.08), 0.08),
        ({"PIXELSCL": 0.035, "OVERSAMP": 2}, 0.07),
        ({"PIXSCALE": 0.06, "OVERSAMP": 2}, None),
        ({}, None),
    ],
)
def test_the_scale_is_the_psfs_or_is_asked_for(tmp_path, cards, scale):
    save(tmp_path / "a.fits", IMAGE)
    save(tmp_path / "psf.fits", psf(2), fits.Header(cards))
    if scale:
        assert float(init(tmp_path, "a.fits")[0]["image.pixel_scale"]) == pytest.approx(scale)
    else:
        assert_refused(attempt_init(tmp_path, "a.fits"), "--image.pixel_scale")
        assert not (tmp_path / "a.ini").exists()


@pytest.mark.parametrize(
    ("name", "value", "key"),
    [
        ("a_inv_var", 4, "weight"),
        ("a-inverse-variance", 4, "weight"),
        ("a_var", 4, "weight"),
        ("a_var", 0.25, "variance"),
    ],
)
def test_a_variance_is_told_from_its_inverse(tmp_path, name, value, key):
    save(tmp_path / "a.fits", IMAGE, HEADER)
    save(tmp_path / f"{name}.fits", value * ONES)
    keys, _ = init(tmp_path, "a.fits", GAUSSIAN)
    assert [own for own in keys if keys[own] == f"{name}.fits"] == [f"image.{key}"]


def test_another_model_keeps_the_priors_and_the_shear(tmp_path):
    save(tmp_path / "a.fits", IMAGE, HEADER)

    def lens(*given):
        keys, _ = init(tmp_path, "a.fits", GAUSSIAN, *given)
        return {key[5:]: value for key, value in keys.items() if key.startswith("lens.")}

    usual = lens()
    power_law = usual | {"main.model": "epl", "main.slope": "uniform(1.5, 2.5)"}
    assert lens("--lens.main.model=epl") == power_law
    assert lens("--lens.main.model=epl", "--lens.main.slope=2.1")["main.slope"] == "2.1"
    assert lens("--lens.g.model=epl") == {k.replace("main", "g"): v for k, v in power_law.items()}
    assert lens("--lens.shear.model=shear") == usual
    assert lens("--lens.m.model=multipole", "--lens.m.a_m=0.01").items() > usual.items()
    assert set(usual) - set(lens("--lens.main.model=sis")) == {"main.q", "main.angle"}
    physical = lens("--lens.main.sigma_v=250", "--lens.main.redshift=0.5", "--source.redshift=2")
    assert set(usual) - set(physical) == {"main.theta_e"}
    assert_refused(attempt_init(tmp_path, "a.fits", GAUSSIAN, "--lens.main.model=nfw"), "kappa_s")


def test_a_lens_key_adds_to_the_usual_lens_and_a_whole_lens_replaces_it(tmp_path):
    save(tmp_path / "a.fits", IMAGE, HEADER)
    keys, _ = init(tmp_path, "a.fits", GAUSSIAN, "--lens.main.redshift=0.5", "--source.redshift=2")
    assert (keys["lens.main.model"], keys["lens.main.redshift"]) == ("sie", "0.5")
    assert keys["lens.shear.model"] == "shear"
    keys, _ = init(tmp_path, "a.fits", GAUSSIAN, "--lens.own.model=sis", "--lens.own.theta_e=1")
    assert {key.split(".")[1] for key in keys if key.startswith("lens.")} == {"own"}


def test_the_priors_follow_the_mask_and_the_galaxy(tmp_path):
    save(tmp_path / "a.fits", IMAGE, HEADER)
    (tmp_path / "a.reg").write_text("image;annulus(36.5,27.5,5,15)")
    for given in ("--image.mask_radius=1.5", "--image.mask=a.reg"):
        keys, _ = init(tmp_path, "a.fits", GAUSSIAN, given)
        assert keys["lens.main.theta_e"] == "uniform(0.15, 1.5)"
        centre = [float(keys[f"lens.main.{axis}"][7:].split(",")[0]) for axis in "xy"]
        assert centre == pytest.approx([0.6, -0.3], abs=0.01)


def test_a_lenstool_job(tmp_path):
    (tmp_path / "arcs").write_text("#REFERENCE 3 150 30\n1.1 2 0 1 1 0 2 0\n1.2 -1 0 1 1 0 2 0\n")
    model = (
        "runmode\nreference 3 150 30\nend\npotential 1\nprofile 1\nv_disp 250\nz_lens 0.4\nend\n"
        "limit 1\nv_disp 1 100 400 1\nend\n"
    )
    (tmp_path / "job.par").write_text("image\nmultfile 1 arcs\nsigposArcsec 0.1\nend\n" + model)
    assert init(tmp_path, "job.par")[0]["lens.cluster.file"] == "job.par"
    assert run("fit", tmp_path / "out", {}, config=tmp_path / "job.ini")["positions"]["chi2"] < 1e-3
    save(tmp_path / "a.fits", IMAGE, HEADER)
    assert init(tmp_path, "job.par", "--image.file=a.fits", GAUSSIAN)[0]["source.a.system"] == "1"
    (tmp_path / "best.par").write_text(model)
    assert init(tmp_path, "best.par")[0]["source.redshift"] == "2"


@needs_shared
def test_euclids_file_needs_no_option(tmp_path):
    keys, _ = init(tmp_path, SHARED / "data/euclid_q1/image.fits")
    assert keys["psf.file"].endswith("[VIS_PSF]")
    summary = run("fit", tmp_path / "out", {}, config=tmp_path / "image.ini", ranks=2)
    assert (summary["verdict"], summary["warnings"]) == ("good", [])

"""Files as people really save them give the result of clean ones. docs/formats.md lists these."""

import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support import assert_refused, attempt, read, run, save, sky_header

FIXED = {"solver.stop": "fixed", "solver.iterations": 5, "solver.probes": 0}


@pytest.fixture(scope="module")
def clean(tiny, tmp_path_factory):
    """An image of 1/64ths, which every pixel type holds exactly, and the χ² that it gives."""
    directory = tmp_path_factory.mktemp("clean")
    image = np.round(64 * read(tiny["image.file"].parent, "image")) / 64
    settings = tiny | FIXED | {"image.file": save(directory / "clean.fits", image)}
    return image, settings, run("invert", directory, settings)["chi2"]


def scaled(kind, image):
    hdu = fits.PrimaryHDU(image.copy())
    hdu.scale(kind, bscale=1 / 64, bzero=3)
    return [hdu]


def in_extensions(image):
    return [
        fits.PrimaryHDU(),
        fits.ImageHDU(0 * image, name="SCI", ver=1),
        fits.ImageHDU(image, name="SCI", ver=2),
    ]


def mosaic(image):
    # The image's centre falls on the reference pixel.
    return [fits.PrimaryHDU(np.pad(image, [(30, 10), (5, 25)]), sky_header((100, 50), 0.1, 20))]


IMAGES = {
    "float32": ("a.fits", "", lambda image: [fits.PrimaryHDU(image.astype("f4"))], {}),
    "int16 with BSCALE": ("a.fits", "", lambda image: scaled("int16", image), {}),
    "int32 with BSCALE": ("a.fits", "", lambda image: scaled("int32", image), {}),
    "gzip": ("a.fits.gz", "", lambda image: [fits.PrimaryHDU(image)], {}),
    "tile compression": (
        "a.fits.fz",
        "",
        lambda image: [
            fits.PrimaryHDU(),
            fits.CompImageHDU(image, compression_type="GZIP_1", quantize_level=0),
        ],
        {},
    ),
    "empty primary": ("a.fits", "", lambda image: [fits.PrimaryHDU(), fits.ImageHDU(image)], {}),
    "name and version": ("a.fits", "[sci,2]", in_extensions, {}),
    "number": ("a.fits", "[2]", in_extensions, {}),
    "degenerate axes": ("a.fits", "", lambda image: [fits.PrimaryHDU(image[None, None])], {}),
    "awkward name": ("!my lens [v2] (1).fits", "", lambda image: [fits.PrimaryHDU(image)], {}),
    "name ending in brackets": ("a[1]", "", lambda image: [fits.PrimaryHDU(image)], {}),
    "cut-out by pixel": ("a.fits", "", mosaic, {"image.cutout": 40, "image.centre": "25.5 50.5"}),
    "cut-out by sky": (
        "a.fits",
        "",
        mosaic,
        {"image.cutout": 40, "image.centre_sky": "10:00:00.0002 +30:00:00.001"},
    ),
}


@pytest.mark.parametrize("variant", IMAGES)
def test_images(clean, tmp_path, variant):
    image, settings, chi2 = clean
    name, extension, make, extra = IMAGES[variant]
    fits.HDUList(make(image)).writeto(tmp_path / name)
    summary = run(
        "invert", tmp_path, settings | extra | {"image.file": f"{tmp_path / name}{extension}"}
    )
    assert summary["chi2"] == pytest.approx(chi2, rel=1e-9)


@pytest.mark.parametrize("form", ["CD", "PC", "CDELT"])
def test_the_wcs_gives_the_scale_and_reaches_the_outputs(clean, tmp_path, form):
    image, settings, chi2 = clean
    header = sky_header(image.shape, 0.1, 0 if form == "CDELT" else 25)
    if form != "CD":
        for key in ("CD1_1", "CD1_2", "CD2_1", "CD2_2"):
            header[key.replace("CD", "PC")] = header.pop(key) * 36000
        header.update(CDELT1=1 / 36000, CDELT2=1 / 36000)
    if form == "CDELT":
        del header["PC?_?"]
    summary = run(
        "invert",
        tmp_path,
        settings
        | {"image.file": save(tmp_path / "a.fits", image, header), "image.pixel_scale": ""},
    )
    assert summary["chi2"] == pytest.approx(chi2, rel=1e-9)
    given = WCS(header)
    for name, pixel, same in [
        ("model", (3, 7), (3, 7)),
        ("source", (0, 0), (19.5 + 1 - 5.2, 19.5 - 5.2)),
    ]:
        written = fits.getheader(tmp_path / f"{name}.fits")
        assert (
            WCS(written).pixel_to_world(*pixel).separation(given.pixel_to_world(*same)).arcsec
            < 1e-6
        )
        assert written["BUNIT"] == "electron/s"
        subprocess.run(["fitsverify", "-q", tmp_path / f"{name}.fits"], check=True)


def test_forms_of_noise(clean, tmp_path):
    image, settings, _ = clean
    sigma = np.sqrt(0.01 + image.clip(0) / 200)
    forms = [
        {"image.noise": save(tmp_path / "sigma.fits", sigma)},
        {"image.noise": "", "image.weight": save(tmp_path / "weight.fits", sigma**-2)},
        {"image.noise": "", "image.variance": save(tmp_path / "variance.fits", sigma**2)},
        {"image.exposure_time": 200},
    ]
    chi2 = [run("invert", tmp_path, settings | form)["chi2"] for form in forms]
    assert chi2 == pytest.approx(
        [np.sum(((image - read(tmp_path, "model")) / sigma) ** 2)] * 4, rel=1e-9
    )


def test_ways_to_drop_pixels(clean, tmp_path):
    image, settings, _ = clean
    y, x = np.indices(image.shape) - 19.5
    keep = (np.hypot(x, y) <= 15) & (np.hypot(x, y) >= 3)
    blank = scaled("int16", image)[0]
    blank.data[~keep] = blank.header["BLANK"] = -32768
    blank.writeto(tmp_path / "blank.fits")
    (tmp_path / "image.reg").write_text(
        "# Region file format: DS9\nglobal color=green\n"
        "image\ncircle(20.5,20.5,15)\n-circle(20.5,20.5,3) # lens\n"
    )
    (tmp_path / "sky.reg").write_text('fk5;annulus(10:00:00,+30:00:00,0.3",1.5")\n')
    on_sky = save(tmp_path / "sky.fits", image, sky_header(image.shape, 0.1))
    counted = [
        {"image.file": save(tmp_path / "nan.fits", np.where(keep, image, np.nan))},
        {"image.file": save(tmp_path / "inf.fits", np.where(keep, image, np.inf))},
        {"image.file": tmp_path / "blank.fits"},
        {"image.noise": "", "image.weight": save(tmp_path / "weight.fits", 100.0 * keep)},
        {"image.noise": save(tmp_path / "sigma.fits", np.where(keep, 0.1, 1e8))},
    ]
    masked = [
        {"image.mask": save(tmp_path / "mask.fits", keep.astype("u1"))},
        {"image.exclude": save(tmp_path / "exclude.fits", 1.0 - keep)},
        {"image.mask_radius": 1.5, "image.mask_inner_radius": 0.3},
        {"image.mask": tmp_path / "image.reg"},
        {"image.mask": tmp_path / "sky.reg", "image.file": on_sky},
    ]
    summaries = [
        run("invert", tmp_path, settings | way, ranks=1 + i % 3)
        for i, way in enumerate(counted + masked)
    ]
    assert {summary["pixels"] for summary in summaries} == {keep.sum()}
    assert [summary["blank_pixels"] for summary in summaries] == [(~keep).sum()] * 5 + [0] * 5
    chi2 = np.sum((image - read(tmp_path, "model"))[keep] ** 2) / 0.01
    assert [summary["chi2"] for summary in summaries] == pytest.approx([chi2] * 10, rel=1e-9)


def test_regions_on_a_turned_sky(clean, tmp_path):
    image, settings, _ = clean
    (tmp_path / "a.reg").write_text('icrs\nbox(150,30,3.1",0.9",20)\n')
    turned = {
        "image.file": save(tmp_path / "a.fits", image, sky_header(image.shape, 0.1, 40)),
        "image.mask": tmp_path / "a.reg",
    }
    run("invert", tmp_path, settings | turned)
    ra, dec = WCS(fits.getheader(tmp_path / "a.fits")).pixel_to_world_values(
        *np.indices(image.shape)[::-1]
    )
    along = (
        3600
        * (-(ra - 150) * np.cos(np.radians(30)) + 1j * (dec - 30))
        * np.exp(-1j * np.radians(20))
    )
    np.testing.assert_array_equal(
        read(tmp_path, "residual") != 0, (abs(along.real) < 1.55) & (abs(along.imag) < 0.45)
    )


CONFIG = (
    "[image]\nsize = 12x10\npixel_scale = 0.1\n"
    "[lens.main]\nmodel = sie\ntheta_e = 0.5\nx = -0.1\n"
    "[output]\ndirectory = my out\n"
)
CONFIGS = {
    "BOM": CONFIG.encode("utf-8-sig"),
    "UTF-16": CONFIG.encode("utf-16"),
    "UTF-16, big-endian": ("\ufeff" + CONFIG).encode("utf-16-be"),
    "UTF-32": CONFIG.encode("utf-32"),
    "Windows-1252": CONFIG.replace("12x10", "12\xd710").encode("cp1252"),
    "CRLF": CONFIG.replace("\n", "\r\n").encode(),
    "CR": CONFIG.replace("\n", "\r").encode(),
    "tabs": CONFIG.replace(" = ", "\t=\t").encode(),
    "comments": CONFIG.replace("\n", " ; caf\xe9\n# more\n").encode("latin-1"),
    "quotes": CONFIG.replace("my out", '"my out"').replace("sie", "\u201csie\u201d").encode(),
    "case": CONFIG.upper().replace("MY OUT", "my out").encode(),
    "typography": CONFIG.replace("12x10", "12 \xd7 10")
    .replace("-0", "\u22120")
    .replace(" =", "\xa0=")
    .encode(),
}


@pytest.mark.parametrize("variant", CONFIGS)
def test_configs(tmp_path, variant):
    (tmp_path / "a.ini").write_bytes(CONFIGS[variant])
    assert attempt("trace", {}, config=tmp_path / "a.ini").returncode == 0
    y, x = (np.indices((10, 12)).T - [4.5, 4.5]).T
    np.testing.assert_allclose(
        read(tmp_path / "my out", "alpha_x"), 0.5 * x / np.hypot(x, y), atol=1e-12
    )


def test_wide_text_with_no_mark_is_refused_by_name(tmp_path):
    (tmp_path / "a.ini").write_bytes(CONFIG.encode("utf-16-be"))
    assert_refused(attempt("trace", {}, config=tmp_path / "a.ini"), "a.ini", "UTF-16", "as UTF-8")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("size = 3", "twice"),
        ("noise 3", "key = value"),
        ("[psf", "section"),
        ("file = 'a", "quote"),
    ],
)
def test_a_config_is_refused_by_line(tmp_path, line, cause):
    (tmp_path / "a.ini").write_text(f"[image]\nsize = 4\n{line}\n")
    assert_refused(attempt("trace", {}, config=tmp_path / "a.ini"), "a.ini:3", cause)

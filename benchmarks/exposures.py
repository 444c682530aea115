#!/usr/bin/env python3
"""Fit simulated exposures directly and after drizzling them, and time one against all.

Each folder has fit.ini, with [image.NAME] and [psf.NAME] sections, and truth.json, with the lens
and each exposure's pointing offset. The comparison needs the `drizzle` package, version 2 or later.
"""

import argparse
import configparser
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from harness import Summary, print_table, run, run_beside_a_twin, workspace

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from galaxy_fits import misses, verdict
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]
PIXEL, SIDE, PIXFRAC, PSF_SIDE = 0.06, 111, 0.8, 31


def read_config(folder: Path) -> configparser.ConfigParser:
    config = configparser.ConfigParser()
    config.read(folder / "fit.ini")
    return config


def exposures_in(config: configparser.ConfigParser) -> list[str]:
    return [section.removeprefix("image.") for section in config if section.startswith("image.")]


def without_images(config: configparser.ConfigParser) -> dict[str, object]:
    return {
        f"{section}.{key}": value
        for section in config
        if not section.startswith(("image.", "psf."))
        for key, value in config[section].items()
    }


def plane_of(folder: Path, name: str) -> tuple[Array, fits.Header]:
    file, extension = name.rstrip("]").split("[")
    values, header = fits.getdata(folder / file, extension, header=True)
    return values.astype(float), header


def mosaic_header(centre: str) -> fits.Header:
    cards: dict[str, Any] = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    for axis, (value, sign) in enumerate(zip(centre.split(), (-1, 1), strict=True), 1):
        cards |= {f"CRVAL{axis}": float(value), f"CRPIX{axis}": (SIDE + 1) / 2}
        cards[f"CDELT{axis}"] = sign * PIXEL / 3600
    return fits.Header(cards)


def star_in(folder: Path, keys: configparser.SectionProxy, places: Array) -> Array:
    """What an exposure shows of a star at the mosaic's centre. `places` are its pixels there."""
    fine = keys.getint("oversample") or 1
    psf = ndimage.uniform_filter(fits.getdata(folder / keys["file"]).astype(float), fine)
    offsets = (places - (SIDE - 1) / 2).reshape(-1, 2)
    pixels = np.indices(places.shape[:2]).reshape(2, -1).T
    near = np.argsort(np.hypot(*offsets.T))[:25]
    star = np.linalg.lstsq(np.c_[offsets[near], np.ones(25)], pixels[near], rcond=None)[0][2]
    samples = (pixels - star) * fine + (len(psf) - 1) / 2
    return np.asarray(ndimage.map_coordinates(psf, samples.T).reshape(places.shape[:2]))


def drizzle_band(
    folder: Path, names: list[str], offsets: dict[str, list[float]], target: Path
) -> None:
    """With the true offsets, and with a star that is drizzled alike for the PSF."""
    from drizzle.resample import Drizzle

    config = read_config(folder)
    header = mosaic_header(config["frame"]["centre_sky"])
    image, variance, star = (Drizzle(out_shape=(SIDE, SIDE), fillval=0) for _ in range(3))
    for name in names:
        keys = config[f"image.{name}"]
        data, own = plane_of(folder, keys["file"])
        good = (plane_of(folder, keys["exclude"])[0] == 0).astype("f4")
        sky = WCS(own).all_pix2world(*np.indices(data.shape)[::-1], 0)
        places = np.stack(WCS(header).all_world2pix(*sky, 0), -1) + np.array(offsets[name]) / PIXEL
        planes = (
            data,
            plane_of(folder, keys["noise"])[0] ** 2,
            star_in(folder, config[f"psf.{name}"], places),
        )
        for mosaic, plane in zip((image, variance, star), planes, strict=True):
            weight = np.ones_like(good) if mosaic is star else good
            mosaic.add_image(plane.astype("f4"), 1, places, weight_map=weight, pixfrac=PIXFRAC)
    # The weights are those that make sums over many pixels right.
    sigma = np.sqrt(variance.out_img / np.where(image.out_wht > 0, image.out_wht, np.nan))
    core = slice((SIDE - PSF_SIDE) // 2, (SIDE + PSF_SIDE) // 2)
    parts = {"SCI": image.out_img, "ERR": sigma, "PSF": star.out_img[core, core]}
    hdus = [fits.ImageHDU(v, None if name == "PSF" else header, name) for name, v in parts.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(target, overwrite=True)


def fit_drizzled(folder: Path) -> Summary:
    output, config = workspace(f"exposures/{folder.name}_drizzled"), read_config(folder)
    offsets = json.loads((folder / "truth.json").read_text())["offsets"]
    bands = {name: config[f"image.{name}"]["band"] for name in exposures_in(config)}
    settings = without_images(config)
    for band in dict.fromkeys(bands.values()):
        file, names = (
            output / f"mosaic_{band}.fits",
            [name for name in bands if bands[name] == band],
        )
        drizzle_band(folder, names, offsets, file)
        keys = {"file": f"{file}[SCI]", "noise": f"{file}[ERR]", "band": band}
        keys["mask_radius"] = config[f"image.{names[0]}"]["mask_radius"]
        settings |= {f"image.{band}.{key}": value for key, value in keys.items()}
        settings[f"psf.{band}.file"] = f"{file}[PSF]"
    return run("fit", None, output, settings)


def fit_directly(folder: Path) -> Summary:
    return run("fit", folder / "fit.ini", workspace(f"exposures/{folder.name}"))


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def report_offsets(folders: list[Path], summaries: list[Summary]) -> None:
    apart, errors = [], []
    for folder, summary in zip(folders, summaries, strict=True):
        for name, offset in json.loads((folder / "truth.json").read_text())["offsets"].items():
            for key, true in zip(("offset_x", "offset_y"), offset, strict=True):
                if error := summary["errors"]["image"][name][key]:
                    apart.append(summary["image"][name][key] - true)
                    errors.append(error)
    print(f"offsets: {1e3 * rms(apart):.1f} mas rms, or {rms(np.divide(apart, errors)):.2f}σ")


def compare(folders: list[Path], ways: dict[str, list[Summary]]) -> None:
    truths = [json.loads((folder / "truth.json").read_text())["lens"] for folder in folders]
    rows, errors = [], {}
    for way, summaries in ways.items():
        pulls = np.array([misses(one, truth) for one, truth in zip(summaries, truths, strict=True)])
        errors[way] = np.array(
            [[s["errors"][n][key] for n in truths[0] for key in truths[0][n]] for s in summaries]
        )
        ratios = errors[way] / errors["exposures"]
        each = " ".join(f"{rms(own):.1f}" for own in pulls)
        verdicts = sorted({verdict(one) for one in summaries})
        rows.append(
            [
                way,
                rms(pulls),
                each,
                float(np.median(ratios)),
                rms(pulls * ratios),
                "; ".join(verdicts),
            ]
        )
    header = (
        "fit to, rms error (σ), of each, σ over the first's, rms error (the first's σ), verdicts"
    )
    print_table(header.split(", "), rows)


def seconds_on_all_images(summary: Summary) -> float:
    """The earlier stages see only the first band."""
    seconds = summary["seconds"]
    late = [
        own
        for name, own in seconds["stages"].items()
        if name.startswith(("source", "final", "review", "rivals"))
    ]
    return float(sum(late) + seconds["solve"])


def time_exposures(folder: Path, count: int) -> None:
    config = read_config(folder)
    names = exposures_in(config)
    others = [f"{kind}.{name}" for name in names[1:] for kind in ("image", "psf")]
    alone = {f"{section}.{key}": "" for section in others for key in config[section]}
    cases = [(alone, 1), ({}, 1), ({}, 2)]
    output = workspace("exposures/timed")
    rounds = [
        [run("fit", folder / "fit.ini", output, dict(keys), ranks) for keys, ranks in cases]
        + [run_beside_a_twin("fit", folder / "fit.ini", output, {})]
        for _ in range(count)
    ]
    clocks: dict[str, Callable[[Summary], float]] = {
        "the whole fit": lambda summary: summary["seconds"]["total"],
        "from `source` on": seconds_on_all_images,
    }
    rows = []
    for name, clock in clocks.items():
        one, every, shared, twin = np.min([list(map(clock, summaries)) for summaries in rounds], 0)
        rows.append([name, one, every, every / one, shared, every / shared, 2 * every / twin])
    header = ["part", "one (s)", f"{len(names)} (s)", "ratio", "on two ranks (s)", "speed-up"]
    print_table([*header, "two cores' limit"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--jobs", type=int, default=1, help="fits to run at once")
    parser.add_argument("--drizzle", action="store_true", help="also fit the drizzled images")
    parser.add_argument("--time", action="store_true", help="only time the first folder's fit")
    parser.add_argument("--rounds", type=int, default=3, help="of that timing; the fastest counts")
    options = parser.parse_args()
    folders = [folder.resolve() for folder in options.folders]
    if options.time:
        time_exposures(folders[0], options.rounds)
        return
    with ThreadPoolExecutor(options.jobs) as pool:
        ways = {"exposures": list(pool.map(fit_directly, folders))}
        if options.drizzle:
            ways["drizzled"] = list(pool.map(fit_drizzled, folders))
    compare(folders, ways)
    report_offsets(folders, ways["exposures"])


if __name__ == "__main__":
    main()

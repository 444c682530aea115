"""Reads an output directory."""

import copy
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

Array = NDArray[np.float64]
FORMAT_VERSION = 1
_FITS_PRODUCTS = {
    "simulate": ("image", "noiseless", "psf"),
    "trace": ("alpha_x", "alpha_y", "kappa", "magnification"),
}


def _check_version(version: int, file: Path) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(f"{file} has format version {version}, from a newer lenstile")


def _read_hdf5(file: Path) -> dict[str, Any]:
    content: dict[str, Any] = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            content[name] = (
                [word.decode() for word in item[()]] if item.dtype.kind == "S" else item[()]
            )

    with h5py.File(file, "r") as opened:
        _check_version(opened.attrs["format_version"], file)
        opened.visititems(add)
    return content


def _leaves(tree: Any, name: str) -> Iterator[tuple[str, float]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _leaves(branch, f"{name}.{key}")
    elif tree is not None:
        yield name, tree


class Result:
    """All that the last run in a directory wrote, in memory.

    Arrays are reached by their names in the files: `result["model"]` or `result.model`,
    `result["history/chi2"]`, `result["chain/samples"]`.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        self.summary: dict[str, Any] = json.loads((self.directory / "summary.json").read_text())
        _check_version(self.summary["format_version"], self.directory / "summary.json")
        self.command: str = self.summary["command"]
        self.arrays: dict[str, Any] = {}
        if self.command in _FITS_PRODUCTS:
            files = {name: name for name in _FITS_PRODUCTS[self.command]}
            if self.command == "trace":
                further = ("gamma1", "gamma2", "potential")
                files |= {n: n for n in further if (self.directory / f"{n}.fits").exists()}
                at_redshift = re.compile(rf"({'|'.join(files)})_z(inf|[\d.]+)")
                stems = (file.stem for file in self.directory.glob("*_z*.fits"))
                files |= {stem: stem for stem in stems if at_redshift.fullmatch(stem)}
            for number, image in enumerate(self.summary.get("images", {})):
                suffix = f"_{image}" if number else ""
                files |= {f"images/{image}/{n}": n + suffix for n in _FITS_PRODUCTS[self.command]}
            for section in self.summary.get("sources", {}):
                files[section] = section.replace("source", "source_true", 1).replace(".", "_")
            for name, stem in files.items():
                self.arrays[name] = np.array(
                    fits.getdata(self.directory / f"{stem}.fits"), dtype=float
                )
        else:
            self.arrays = _read_hdf5(self.directory / "result.h5")
        # That of the first image's file. If this run made no model, a file of that name is not its.
        model = self.directory / "model.fits"
        has_model = "model" in self.arrays and model.exists()
        self.unit: str = fits.getheader(model).get("BUNIT", "") if has_model else ""
        if "sample" in self.summary and (self.directory / "chain.h5").exists():
            chain = _read_hdf5(self.directory / "chain.h5")
            self.arrays |= {f"chain/{name}": value for name, value in chain.items()}
        if self.summary.get("missing_mass") and (self.directory / "missing_mass.h5").exists():
            mass = _read_hdf5(self.directory / "missing_mass.h5")
            self.arrays |= {f"missing_mass/{name}": value for name, value in mass.items()}
        if "scan" in self.summary and (self.directory / "scan.fits").exists():
            for name in ("scan", "scan_limit"):
                self.arrays[name] = np.array(fits.getdata(self.directory / f"{name}.fits"), float)

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    def __getattr__(self, name: str) -> Array:
        if name not in self.__dict__.get("arrays", {}):
            raise AttributeError(f"this result has no {name}")
        return np.asarray(self.arrays[name])

    def __repr__(self) -> str:
        verdict = f", {self.verdict}" if self.verdict else ""
        return f"<Result of {self.command} in {self.directory}{verdict}>"

    @property
    def images(self) -> dict[str, "Result"]:
        """Each image by its name, as a result whose pictures, placement and scale are its own.

        With one image it is this result, under the name "image".
        """
        views = {}
        for name, own in self.summary.get("images", {}).items():
            view, group = copy.copy(self), f"images/{name}/"
            view.arrays = {k: v for k, v in self.arrays.items() if not k.startswith("images/")}
            view.arrays |= {
                k[len(group) :]: v for k, v in self.arrays.items() if k.startswith(group)
            }
            view.summary = {k: v for k, v in self.summary.items() if k != "images"} | own
            views[name] = view
        return views or {"image": self}

    @property
    def parameters(self) -> dict[str, float]:
        """By their names in a config, such as lens.main.theta_e."""
        return {
            name: value
            for kind in ("lens", "light", "image", "cosmology")
            for name, value in _leaves(self.summary.get(kind), kind)
        } | {
            f"positions.{system.get('key', system['name'])}.redshift": system["redshift"]
            for system in self.summary.get("positions", {}).get("systems", [])
            if system["redshift"]
        }

    @property
    def errors(self) -> dict[str, float]:
        """One sigma, of the parameters that were searched."""
        lenses = dict(self.summary["errors"] or {})
        redshifts = lenses.pop("positions", None) if "positions" in self.summary else None
        offsets = lenses.pop("image", None) if "image" in self.summary else None
        cosmology = lenses.pop("cosmology", None) if "cosmology" in self.summary else None
        trees = {
            "cosmology": cosmology,
            "lens": lenses,
            "light": self.summary.get("light_errors"),
            "positions": redshifts,
            "image": offsets,
        }
        return {name: error for kind in trees for name, error in _leaves(trees[kind], kind)}

    @property
    def verdict(self) -> str | None:
        """good, doubtful or failed, if a lens was fitted; `summary["checks"]` says why."""
        verdict: str | None = self.summary.get("verdict")
        return verdict

    @property
    def placement(self) -> Array:
        """The 3×3 matrix that takes (x, y, 1) on the image's grid to the model's frame."""
        return np.array([*self.summary.get("placement", np.eye(3)[:2]), [0, 0, 1]], dtype=float)

    def to_frame(self, points: Array) -> Array:
        """Rows of (x, y), from the image's grid to the model's frame."""
        return np.asarray(points @ self.placement[:2, :2].T + self.placement[:2, 2])

    def to_grid(self, points: Array) -> Array:
        """The reverse of `to_frame`."""
        return np.asarray(
            (points - self.placement[:2, 2]) @ np.linalg.inv(self.placement[:2, :2]).T
        )

    def extent(self, name: str) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges of an image or a source, in arcseconds."""
        grid = self.summary.get("sources", {}).get(name, {"x": 0, "y": 0, **self.summary})
        height, width = (length * grid["pixel_scale"] / 2 for length in self[name].shape)
        return grid["x"] - width, grid["x"] + width, grid["y"] - height, grid["y"] + height

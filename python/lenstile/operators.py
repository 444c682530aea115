"""The blur and the lens as SciPy operators on flattened [y, x] images. Each runs on one rank."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from lenstile import _core
from lenstile.config import Sections, make_config
from lenstile.results import Array


class _Operator(LinearOperator):  # type: ignore[misc]
    def __init__(self, native: _core.Blur | _core.Lens, rows: int, columns: int) -> None:
        super().__init__(np.float64, (rows, columns))
        self._native = native

    def _multiply(self, vector: Array, adjoint: bool) -> Array:
        if np.iscomplexobj(vector):
            raise TypeError("the operator is real; apply it to each part of a complex vector")
        result = np.empty(self.shape[adjoint])
        self._native.multiply(np.ascontiguousarray(vector, dtype=float), result, adjoint)
        return result

    def _matvec(self, vector: Array) -> Array:
        return self._multiply(vector, False)

    def _rmatvec(self, vector: Array) -> Array:
        return self._multiply(vector, True)


class BlurOperator(_Operator):
    """B, for PSFs [ky, kx] or [gy, gx, ky, kx] or a PSF file, on images of `shape` (ny, nx).

    `options` are keys of [psf], such as boundary, interpolation, engine and tolerance.
    """

    def __init__(
        self, psfs: Array | str, shape: tuple[int, int], precision: str = "double", **options: Any
    ) -> None:
        sections = {
            "image": {"size": shape[::-1], "pixel_scale": 1},
            "psf": {"file": psfs, **options},
            "source": {"model": "disks"},
            "solver": {"precision": precision},
        }
        native = _core.Blur(make_config(sections, {}))
        super().__init__(native, shape[0] * shape[1], shape[0] * shape[1])
        self.engine = native.engine


def deflections(lens: Sections, x: ArrayLike, y: ArrayLike, **sections: Any) -> tuple[Array, Array]:
    """In arcseconds, of lenses by name: {"main": {"model": "sis", "theta_e": 1}}."""
    at_x, at_y = (np.array(axis, dtype=float, order="C") for axis in np.broadcast_arrays(x, y))
    alpha = np.zeros_like(at_x), np.zeros_like(at_y)
    config = make_config({"image": {"size": 1, "pixel_scale": 1}, "lens": lens}, sections)
    _core.add_deflections(config, at_x, at_y, *alpha)
    return alpha


def _potentials(
    lens: Sections, x: ArrayLike, y: ArrayLike, sections: Sections, timed: bool
) -> Array:
    at_x, at_y = (np.array(axis, dtype=float, order="C") for axis in np.broadcast_arrays(x, y))
    values = np.zeros_like(at_x)
    config = make_config({"image": {"size": 1, "pixel_scale": 1}, "lens": lens}, sections)
    _core.set_potentials(config, at_x, at_y, values, timed)
    return values


def potential(lens: Sections, x: ArrayLike, y: ArrayLike, **sections: Any) -> Array:
    """In square arcseconds, of lenses in one plane. They are given as for `deflections`."""
    return _potentials(lens, x, y, sections, timed=False)


def arrival_times(lens: Sections, x: ArrayLike, y: ArrayLike, **sections: Any) -> Array:
    """In days, of the ray through each place. Their differences are the delays of one source."""
    return _potentials(lens, x, y, sections, timed=True)


class LensOperator(_Operator):
    """L, from a source grid to an image grid. Shapes are (ny, nx); `lens` as for `deflections`."""

    def __init__(
        self,
        lens: Sections,
        shape: tuple[int, int],
        pixel_scale: float,
        source_shape: tuple[int, int],
        source_pixel_scale: float,
        source_centre: tuple[float, float] = (0, 0),
        supersample: int = 1,
        **sections: Any,
    ) -> None:
        within = (np.arange(supersample) + 0.5) / supersample
        rows, columns = (np.arange(length) - length / 2 for length in shape)
        dy, dx, y, x = np.meshgrid(within, within, rows, columns, indexing="ij")
        x, y = (x + dx) * pixel_scale, (y + dy) * pixel_scale
        alpha_x, alpha_y = deflections(lens, x, y, **sections)
        pixels = shape[0] * shape[1]
        native = _core.Lens(
            x - alpha_x, y - alpha_y, pixels, source_shape, source_pixel_scale, source_centre
        )
        super().__init__(native, pixels, source_shape[0] * source_shape[1])

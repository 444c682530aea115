"""Turns a result's places and pictures so that x runs west and y north."""

import numpy as np
from scipy.ndimage import map_coordinates

from lenstile.results import Array, Result

Extent = tuple[float, float, float, float]


def frame_to_sky(result: Result) -> Array:
    """The 3×3 matrix for (x, y, 1). A result with no WCS is taken to have north up already."""
    frame, matrix = result.summary.get("sky", {}).get("frame", {}), np.eye(3)
    if "west" in frame:
        matrix[:2, :2] = np.linalg.inv(np.transpose([frame["west"], frame["north"]]))
    return matrix


def turned(values: Array, extent: Extent, matrix: Array, order: int = 3) -> tuple[Array, Extent]:
    """A picture under an affine map, on pixels of its own size. It is zero beyond its old edges."""
    linear, pixel = matrix[:2, :2], (extent[1] - extent[0]) / values.shape[1]
    old_size = np.array(values.shape[::-1])
    size = np.round(np.abs(linear) @ old_size).astype(int)
    # Flips and quarter turns then move whole pixels.
    size += (size - old_size[np.abs(linear).argmax(1)]) % 2
    offsets = np.indices(size[::-1])[::-1].T - (size - 1) / 2
    places = offsets @ np.linalg.inv(linear).T + (old_size - 1) / 2
    if np.abs(places - places.round()).max() < 0.02:
        order = 0
    pixels = map_coordinates(values, places.T[::-1], order=order, mode="grid-constant")
    x, y, _ = matrix @ [np.mean(extent[:2]), np.mean(extent[2:]), 1]
    width, height = pixel * size / 2
    return pixels, (x - width, x + width, y - height, y + height)

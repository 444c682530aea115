"""The paper's inversion as one would write it with care in NumPy and SciPy, for speed.py.

The lens is a sparse matrix, the tiles are transformed in one batch, and the PSFs' spectra are kept.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, sparse

from lenstile.results import Array


def bilinear_matrix(x: Array, y: Array, side: int, pixel_scale: float) -> Any:
    """Reads a square source, which is centred on the origin, at the rays' landings."""
    places = np.array([y.ravel(), x.ravel()]) / pixel_scale + (side - 1) / 2
    below = np.floor(places).astype(int)
    matrix = sparse.csr_matrix((x.size, side**2))
    for corner in ([[0], [0]], [[0], [1]], [[1], [0]], [[1], [1]]):
        node = below + corner
        (rays,) = np.nonzero(((node >= 0) & (node < side)).all(0))
        weights = (1 - np.abs(places - node)).prod(0)[rays]
        matrix += sparse.csr_matrix((weights, (rays, ([side, 1] @ node)[rays])), matrix.shape)
    return matrix


class TileBlur:
    """For a square image that square tiles divide evenly, with a reflexive boundary."""

    def __init__(self, psfs: Array, side: int) -> None:
        self.tiles, self.side, kernel = len(psfs), side, psfs.shape[-1]
        self.tile, self.skip = side // self.tiles, kernel - 1
        self.reach = self.tile + self.skip
        self.shape = 2 * (fft.next_fast_len(self.reach, real=True),)
        self.spectra = fft.rfft2(psfs / psfs.sum((2, 3), keepdims=True), self.shape)
        self.conjugates = self.spectra.conj()
        # For each pixel of each tile with its margin: the image's pixel that it repeats.
        padded = np.pad(np.arange(side), (self.skip - kernel // 2, kernel // 2), "symmetric")
        lines = padded[self.tile * np.arange(self.tiles)[:, None] + np.arange(self.reach)]
        self.origins = side * lines[:, None, :, None] + lines[None, :, None, :]

    def apply(self, image: Array) -> Array:
        blurred = fft.irfft2(fft.rfft2(image[self.origins], self.shape) * self.spectra, self.shape)
        kept = blurred[..., self.skip : self.reach, self.skip : self.reach]
        return np.asarray(kept.swapaxes(1, 2).ravel())

    def adjoint(self, image: Array) -> Array:
        blocks = np.zeros((self.tiles, self.tiles, *self.shape))
        tiles = image.reshape(self.tiles, self.tile, self.tiles, self.tile).swapaxes(1, 2)
        blocks[..., self.skip : self.reach, self.skip : self.reach] = tiles
        spread = fft.irfft2(fft.rfft2(blocks) * self.conjugates, self.shape)
        weights = spread[..., : self.reach, : self.reach].ravel()
        return np.asarray(np.bincount(self.origins.ravel(), weights, self.side**2), dtype=float)


def cgls(data: Array, sigma: float, lens: Any, blur: TileBlur) -> Iterator[float]:
    """χ² after each iteration."""
    transposed, residual = lens.T.tocsr(), data.ravel().copy()
    direction = transposed @ blur.adjoint(residual)
    source, norm = np.zeros_like(direction), direction @ direction
    while True:
        image = blur.apply(lens @ direction)
        step = norm / (image @ image)
        source += step * direction
        residual -= step * image
        gradient = transposed @ blur.adjoint(residual)
        previous, norm = norm, gradient @ gradient
        direction = gradient + norm / previous * direction
        yield float(residual @ residual) / sigma**2

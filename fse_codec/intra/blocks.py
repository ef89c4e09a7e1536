"""Square blocks of a plane, and the order in which a decoder can take them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

BLOCK_SIZES = (4, 8, 16, 32)


@dataclass(frozen=True)
class Blocks:
    """A batch of blocks. `ys` and `xs` hold their top left pixels."""

    ys: np.ndarray
    xs: np.ndarray
    size: int

    @classmethod
    def covering(cls, shape: tuple[int, ...], size: int) -> Blocks:
        """All blocks of a plane in raster order. The last row and column may overhang."""
        ys, xs = np.mgrid[0 : shape[0] : size, 0 : shape[1] : size]
        return cls(ys.ravel(), xs.ravel(), size)

    def __len__(self) -> int:
        return len(self.ys)

    def __getitem__(self, index: slice | np.ndarray) -> Blocks:
        return Blocks(self.ys[index], self.xs[index], self.size)

    def corners(self) -> list[tuple[int, int]]:
        return list(zip(self.ys.tolist(), self.xs.tolist(), strict=True))

    def sample(self, plane: np.ndarray, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """The pixels at offsets (dy, dx) from each block; beyond the border, the nearest one."""
        ys, xs = self._positions(dy, dx)
        return plane[ys.clip(0, plane.shape[0] - 1), xs.clip(0, plane.shape[1] - 1)]

    def within(self, plane: np.ndarray, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """Which of the pixels at offsets (dy, dx) lie in the plane."""
        ys, xs = self._positions(dy, dx)
        return ((ys >= 0) & (ys < plane.shape[0])) & ((xs >= 0) & (xs < plane.shape[1]))

    def decoded(self, plane: np.ndarray, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """Which of the pixels at offsets (dy, dx) a raster-order decoder already has."""
        return self.within(plane, dy, dx) & ((dy < 0) | ((dx < 0) & (dy < self.size)))

    def read(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blocks' own pixels (n, size, size), and which of them lie in the plane."""
        dy, dx = np.ogrid[: self.size, : self.size]
        return self.sample(plane, dy, dx).astype(np.int32), self.within(plane, dy, dx)

    def write(self, plane: np.ndarray, pixels: np.ndarray) -> None:
        """Store (n, size, size) pixels, dropping the overhang."""
        dy, dx = np.indices((self.size, self.size))
        ys, xs = self._positions(dy, dx)
        inside = self.within(plane, dy, dx)
        plane[ys[inside], xs[inside]] = pixels[inside]

    def batches(self) -> Iterator[Blocks]:
        """Consecutive batches, small enough for all their modes' predictions to stay in cache."""
        step = 128**2 // self.size**2
        for start in range(0, len(self), step):
            yield self[start : start + step]

    def _positions(self, dy: np.ndarray, dx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.add.outer(self.ys, dy), np.add.outer(self.xs, dx)

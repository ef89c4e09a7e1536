"""A block that is about to be predicted, and the ways of doing it."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fse_codec.extrapolation.jit import compiled
from fse_codec.intra.references import Canvas, gather_references
from fse_codec.intra.standards import Standard

# The predictor that joins the standard modes. It gives int32 (size, size) for a site and a variant.
Extra = Callable[["Site", int], np.ndarray]


class Use(IntEnum):
    """How a block uses the extra predictor."""

    NONE = 0
    AVERAGED = 1  # with a standard mode, which is signalled as well
    ALONE = 2


class Choice(NamedTuple):
    """How a block is predicted. With `Use.ALONE`, `mode` is the site's `nearest_mode`."""

    use: Use = Use.NONE
    variant: int = 0
    mode: int = 0


class Site:
    """A block on its canvas.

    `predictions` (modes, size, size) holds the standard's modes, and `probable` its most probable.
    """

    def __init__(
        self,
        canvas: Canvas,
        y: int,
        x: int,
        size: int,
        standard: Standard,
        probable: tuple[int, ...],
        extra: Extra | None,
    ):
        self.canvas, self.y, self.x, self.size = canvas, y, x, size
        self.standard, self.probable = standard, probable
        self.predictions = standard.predict_modes(gather_references(canvas, y, x, size))
        self._extra = extra
        self._variants: dict[int, np.ndarray] = {}

    def alone(self, variant: int) -> np.ndarray:
        """The extra predictor's prediction."""
        if variant not in self._variants:
            assert self._extra
            self._variants[variant] = self._extra(self, variant)
        return self._variants[variant]

    def averaged(self, variant: int) -> np.ndarray:
        """Its weighted mean with each of the standard's modes."""
        return _blend(self.predictions, self.alone(variant))

    def modes_by_likeness(self, variant: int) -> list[int]:
        """The standard's modes, starting with the one most like the extra predictor."""
        return _distances(self.predictions, self.alone(variant)).argsort(kind="stable").tolist()

    def nearest_mode(self, variant: int) -> int:
        return self.modes_by_likeness(variant)[0]

    def prediction(self, choice: Choice) -> np.ndarray:
        if choice.use == Use.ALONE:
            return self.alone(choice.variant)
        modes = self.averaged(choice.variant) if choice.use == Use.AVERAGED else self.predictions
        return modes[choice.mode]


@compiled
def _blend(predictions: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """Extrapolation is best near the known pixels, so a mode's share grows from 30% to 80%."""
    count, size = len(predictions), len(extra)
    blends, shares = np.empty((count, size, size), np.int32), np.empty(size, np.int32)
    for y in range(size):
        for x in range(size):
            shares[x] = 19 + (32 * min(y, x) + 16) // size  # in 64ths
        for mode in range(count):
            for x in range(size):
                change = shares[x] * (predictions[mode, y, x] - extra[y, x])
                blends[mode, y, x] = extra[y, x] + ((change + 32) >> 6)
    return blends


@compiled
def _distances(predictions: np.ndarray, target: np.ndarray) -> np.ndarray:
    distances = np.empty(len(predictions), np.int64)
    for mode in range(len(predictions)):
        total = 0
        for y in range(len(target)):
            for x in range(len(target)):
                difference = predictions[mode, y, x] - target[y, x]
                total += difference * difference
        distances[mode] = total
    return distances

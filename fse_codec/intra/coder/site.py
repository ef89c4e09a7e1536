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
    """A block on its canvas. `predictions` (modes, size, size) holds the standard's modes."""

    def __init__(
        self, canvas: Canvas, y: int, x: int, size: int, standard: Standard, extra: Extra | None
    ):
        self.canvas, self.y, self.x, self.size, self.standard = canvas, y, x, size, standard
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
        """Its mean with each of the standard's modes."""
        return (self.predictions + (self.alone(variant) + 1)) >> 1

    def nearest_mode(self, variant: int) -> int:
        """The standard mode that is most like the extra predictor's prediction."""
        return _nearest(self.predictions, self.alone(variant))

    def prediction(self, choice: Choice) -> np.ndarray:
        if choice.use == Use.ALONE:
            return self.alone(choice.variant)
        modes = self.averaged(choice.variant) if choice.use == Use.AVERAGED else self.predictions
        return modes[choice.mode]


@compiled
def _nearest(predictions: np.ndarray, target: np.ndarray) -> int:
    best, least = 0, 0
    for mode in range(len(predictions)):
        distance = 0
        for y in range(len(target)):
            for x in range(len(target)):
                distance += abs(predictions[mode, y, x] - target[y, x])
        if mode == 0 or distance < least:
            best, least = mode, distance
    return best

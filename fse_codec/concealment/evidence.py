"""Measurements that tell good guesses at a hole from bad ones."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.grids import nearest_rows, spread
from fse_codec.concealment.motion import View
from fse_codec.concealment.network import Evidence
from fse_codec.concealment.patches import (
    CORNER,
    SIDE,
    WINDOW,
    compare,
    fetch,
    scratch,
    slots,
    weigh,
)
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import load, splat, store

FROM_NEAREST, GUESSES = 9, 12
"""Lanes below the first number use the nearest reference, and the rest the second one."""
GUESS_NAMES = (
    "main", "rim", "main_and_next", "next_at_rim", "next", "still", "from_above", "from_below",
    "damped", "second_main", "second_rim", "second_still",
)  # fmt: skip

_PATCHES = GUESSES + 6
_MAIN, *_, _WEIGHTS, _WHOLE, _SEEN, _PARTNER, _AVERAGE, _ZERO = slots(_PATCHES)
_FAR = 16  # Cells. Received pixels further away say nothing about a hole.


def rim_distances(rim: Mask, known: Mask) -> Floats:
    """Per cell, the logarithm of the way to received pixels: up, down and sideways."""
    rows, columns = np.arange(len(rim))[:, None], np.arange(rim.shape[1])
    (above, below), (left, right) = nearest_rows(rim), nearest_rows(known.T)
    ways = rows - above, below - rows, np.minimum(columns - left.T, right.T - columns)
    return np.log1p(np.minimum(np.stack(ways, axis=2), _FAR), dtype=np.float32)


def compare_guesses(
    current: View,
    near: View,
    other: View,
    received: Floats,
    cells: Mask,
    rim: Mask,
    down: Floats,
    right: Floats,
) -> Evidence:
    """The logarithms of `_describe`'s grids."""
    grids = np.zeros((3, *down.shape), np.float32)
    images = current.levels[0], near.levels[0], other.levels[0], received, WINDOW
    _describe(*images, other.time / near.time, cells, down, right, scratch(_PATCHES), *grids)
    fit, agreement, oddness = np.log1p(grids, out=grids)
    return Evidence.join(
        Evidence.of("fit", (*GUESS_NAMES, "contrast", "offset"), spread(fit, rim)[cells]),
        Evidence.of("agreement", (*GUESS_NAMES, "contrast", "detail"), agreement[cells]),
        Evidence.of("oddness", GUESS_NAMES, oddness[cells]),
    )


@compiled
def _describe(
    current: Floats,
    near: Floats,
    other: Floats,
    received: Floats,
    window: Floats,
    ratio: float,
    cells: Mask,
    down: Floats,
    right: Floats,
    patches: Floats,
    fit: Floats,
    agreement: Floats,
    oddness: Floats,
) -> None:
    """Per cell and guess, three variances: of its error on the received pixels, of its difference
    from the other reference along the same path, and of its difference from the mean guess.

    Two more lanes of `fit` hold the contrast of the received pixels and the main guess's squared
    mean error. Those of `agreement` hold the main guess's contrast and its fine detail.
    """
    area = float(CELL**2)
    for line in range(SIDE):
        store(patches, (_WHOLE, line, 0), load(window, (line, 0)))
        store(patches, (_ZERO, line, 0), splat(0))
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            if not cells[row, column]:
                continue
            top, left = CORNER + CELL * row, CORNER + CELL * column
            weight = weigh(received, top, left, window, patches, _WEIGHTS)
            fetch(current, float(top), float(left), patches, _SEEN)
            for lane in range(GUESSES):
                y, x = float(down[row, column, lane]), float(right[row, column, lane])
                if lane < FROM_NEAREST:
                    fetch(near, top + y, left + x, patches, lane)
                    fetch(other, top + y * ratio, left + x * ratio, patches, _PARTNER)
                else:
                    fetch(other, top + y, left + x, patches, lane)
                    fetch(near, top + y / ratio, left + x / ratio, patches, _PARTNER)
                agreement[row, column, lane] = compare(patches, lane, _PARTNER, _WHOLE, area)[1]
                if weight > 1:
                    fit[row, column, lane] = compare(patches, lane, _SEEN, _WEIGHTS, weight)[1]
            for line in range(SIDE):
                mean = splat(0)
                for lane in range(GUESSES):
                    mean = mean + load(patches, (lane, line, 0))
                store(patches, (_AVERAGE, line, 0), mean * splat(1 / GUESSES))
            for lane in range(GUESSES):
                oddness[row, column, lane] = compare(patches, lane, _AVERAGE, _WHOLE, area)[1]
            if weight > 1:
                fit[row, column, GUESSES] = compare(patches, _SEEN, _ZERO, _WEIGHTS, weight)[1]
                fit[row, column, GUESSES + 1] = (
                    compare(patches, _SEEN, _MAIN, _WEIGHTS, weight)[0] ** 2
                )
            y, x = down[row, column, _MAIN] + 1.0, right[row, column, _MAIN] + 1.0
            fetch(near, top + y, left + x, patches, _PARTNER)
            agreement[row, column, GUESSES] = compare(patches, _MAIN, _ZERO, _WHOLE, area)[1]
            agreement[row, column, GUESSES + 1] = compare(patches, _MAIN, _PARTNER, _WHOLE, area)[1]

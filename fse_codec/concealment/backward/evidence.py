"""Compares the estimates of a correction with each other, cell by cell."""

from __future__ import annotations

import numpy as np

from fse_codec.concealment.backward.estimates import (
    COUNT,
    EARLIER_SEEN,
    EARLIER_STEADY,
    ESTIMATES,
    FIRST_CORRECTION,
    KEEP,
    LANE,
    LATER_CORRECTION,
    LATER_SEEN,
    LATER_STEADY,
    SOURCES,
    Images,
)
from fse_codec.concealment.patches import CORNER, SIDE, WINDOW, compare, fetch, scratch, slots
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store

_PATCHES = COUNT + 4
_KEEP, *_, _OWN, _SPARE, _WHOLE, _ZERO = slots(_PATCHES)
_OTHERS = list(ESTIMATES)[1:]

_COMPARED = (
    ("later_correction", "later_seen"),
    ("later_correction", "later_steady"),
    ("later_correction", "realigned"),
    ("later_correction", "earlier_correction"),
    ("later_correction", "earlier_seen"),
    ("later_seen", "earlier_seen"),
    ("later_seen", "later_steady"),
    ("later_steady", "earlier_steady"),
    ("later_steady", "realigned"),
    ("later_onward", "later_before"),
    ("later_seen", "later_median"),
    ("later_still", "earlier_still"),
)
_PAIRS = np.array([[LANE[name] for name in pair] for pair in _COMPARED], np.intp)
NAMES = {
    "variance": ("contrast", *_OTHERS, "detail", "later_detail"),
    "offset": ("later_contrast", *_OTHERS, "earlier_detail", "seams"),
    "apart": (
        *map("-".join, _COMPARED),
        "later_mean-earlier_mean",
        "correction_mean-later_mean",
        "correction_mean-earlier_mean",
        "correction_detail",
    ),
}


def compare_estimates(images: Images, cells: Mask, down: Floats, right: Floats) -> Floats:
    """The three grids of `NAMES`: logarithms of variances and of squared means."""
    grids = np.zeros((len(NAMES), *cells.shape, LANES), np.float32)
    _describe(images, SOURCES, _PAIRS, cells, down, right, WINDOW, scratch(_PATCHES), grids)
    return np.log1p(grids, out=grids)


@compiled
def _describe(
    images: Images,
    sources: np.ndarray,
    pairs: np.ndarray,
    cells: Mask,
    down: Floats,
    right: Floats,
    window: Floats,
    patches: Floats,
    grids: Floats,
) -> None:
    area, means = float(CELL**2), np.zeros(LANES)
    for line in range(SIDE):
        store(patches, (_WHOLE, line, 0), load(window, (line, 0)))
        store(patches, (_ZERO, line, 0), splat(0))
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            if not cells[row, column]:
                continue
            top, left = float(CORNER + CELL * row), float(CORNER + CELL * column)
            variance, offset, apart = (
                grids[0, row, column],
                grids[1, row, column],
                grids[2, row, column],
            )
            fetch(images[0], top, left, patches, _OWN)
            variance[KEEP] = compare(patches, _OWN, _ZERO, _WHOLE, area)[1]
            fetch(images[0], top + 1, left + 1, patches, _SPARE)
            variance[COUNT] = compare(patches, _OWN, _SPARE, _WHOLE, area)[1]
            offset[COUNT + 1] = _seams(patches, _OWN)
            for lane in range(1, COUNT):
                same_way = down[row, column, lane] == down[row, column, lane - 1]
                same_way &= right[row, column, lane] == right[row, column, lane - 1]
                if same_way and sources[lane] == sources[lane - 1]:  # As in most cells.
                    for line in range(SIDE):
                        store(patches, (lane, line, 0), load(patches, (lane - 1, line, 0)))
                    means[lane], variance[lane] = means[lane - 1], variance[lane - 1]
                    offset[lane] = offset[lane - 1]
                    continue
                image = images[sources[lane]]
                y, x = top + down[row, column, lane], left + right[row, column, lane]
                fetch(image, y, x, patches, lane)
                if lane in (LATER_CORRECTION, LATER_SEEN, EARLIER_SEEN):
                    fetch(image, y + 1, x + 1, patches, _SPARE)
                    detail = compare(patches, lane, _SPARE, _WHOLE, area)[1]
                    if lane == LATER_SEEN:
                        variance[COUNT + 1] = detail
                        offset[KEEP] = compare(patches, lane, _ZERO, _WHOLE, area)[1]
                    elif lane == EARLIER_SEEN:
                        offset[COUNT] = detail
                    else:
                        apart[LANES - 1] = detail
                if sources[lane] < FIRST_CORRECTION:
                    for line in range(SIDE):
                        own = load(patches, (_OWN, line, 0))
                        store(patches, (lane, line, 0), load(patches, (lane, line, 0)) - own)
                means[lane], variance[lane] = compare(patches, lane, _ZERO, _WHOLE, area)
                offset[lane] = means[lane] ** 2
            for index in range(len(pairs)):
                apart[index] = compare(patches, pairs[index, 0], pairs[index, 1], _WHOLE, area)[1]
            apart[len(pairs)] = (means[LATER_STEADY] - means[EARLIER_STEADY]) ** 2
            apart[len(pairs) + 1] = (means[LATER_CORRECTION] - means[LATER_SEEN]) ** 2
            apart[len(pairs) + 2] = (means[LATER_CORRECTION] - means[EARLIER_SEEN]) ** 2


@compiled
def _seams(patches: Floats, slot: int) -> float:
    """The mean squared step across the edges of the cell in the middle of a patch."""
    first, total = (SIDE - CELL) // 2, 0.0
    for edge in (first, first + CELL):
        for along in range(first, first + CELL):
            total += (patches[slot, edge, along] - patches[slot, edge - 1, along]) ** 2
            total += (patches[slot, along, edge] - patches[slot, along, edge - 1]) ** 2
    return total / (4 * CELL)

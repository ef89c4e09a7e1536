"""The estimates of a picture's correction, and how a blend of them is rendered.

Each estimate is an image that is fetched along a motion. It is either a neighbour's correction, or
a picture, from which the decoded one is then subtracted.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.patches import CORNER, SIDE, WINDOW, scratch
from fse_codec.concealment.scene import Floats
from fse_codec.concealment.settings import CELL
from fse_codec.concealment.warp import taps
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, store


class Source(IntEnum):
    DECODED = 0
    LATER = 1
    EARLIER = 2
    LATER_CORRECTION = 3
    EARLIER_CORRECTION = 4


ESTIMATES = {
    "keep": Source.DECODED,
    "later_correction": Source.LATER_CORRECTION,
    "later_seen": Source.LATER,
    "later_steady": Source.LATER,
    "later_halfway": Source.LATER,
    "later_median": Source.LATER,
    "later_onward": Source.LATER,
    "later_before": Source.LATER,
    "later_still": Source.LATER,
    "realigned": Source.DECODED,
    "earlier_correction": Source.EARLIER_CORRECTION,
    "earlier_seen": Source.EARLIER,
    "earlier_steady": Source.EARLIER,
    "earlier_still": Source.EARLIER,
}
"""Each one's source. They are the lanes of a grid, in this order."""
SOURCES = np.array(list(ESTIMATES.values()), np.intp)
COUNT = len(ESTIMATES)
LANE = {name: lane for lane, name in enumerate(ESTIMATES)}
KEEP, LATER_CORRECTION, LATER_SEEN, LATER_STEADY, REALIGNED, EARLIER_SEEN, EARLIER_STEADY = (
    LANE[name]
    for name in (
        "keep", "later_correction", "later_seen", "later_steady", "realigned", "earlier_seen",
        "earlier_steady",
    )
)  # fmt: skip
REPLACES = np.zeros(LANES, np.float32)
"""1 for the lanes that put another picture's pixels in place of the decoded ones."""
REPLACES[:COUNT] = np.isin(SOURCES, (Source.LATER, Source.EARLIER))
FIRST_CORRECTION = int(Source.LATER_CORRECTION)
OVERSHOOT = np.float32(1.25)
"""A share never quite reaches 1, so without this a correction would fade at every step."""

Images = tuple[Floats, Floats, Floats, Floats, Floats]


def source_images(node: Node, earlier: Node, later: Node, index: int) -> Images:
    """One plane of each `Source`. `render` reads no correction of a neighbour that has none."""
    own = node.decoded[index]
    one, other = (each.corrections[index] if each.corrections else own for each in (later, earlier))
    return own, later.mended[index], earlier.mended[index], one, other


def small_images(node: Node, earlier: Node, later: Node) -> Images:
    """The luma of each `Source` at the size of the analysis, with the overshoot."""
    pictures = [each.mended_view.levels[0] for each in (later, earlier)]
    one, other = (
        (picture - each.view.levels[0]) * OVERSHOOT
        for picture, each in zip(pictures, (later, earlier), strict=True)
    )
    return node.view.levels[0], pictures[0], pictures[1], one, other


def lane_gains(earlier: Node, later: Node) -> Floats:
    """What the lanes' weights are multiplied by for `render`."""
    gains = np.ones(LANES, np.float32)
    gains[LATER_CORRECTION] = OVERSHOOT * bool(later.corrections)
    gains[LANE["earlier_correction"]] = OVERSHOOT * bool(earlier.corrections)
    return gains


def render(images: Images, down: Floats, right: Floats, weights: Floats) -> Floats:
    """The padded corrections for one or more sets of weights, shaped (sets, rows, columns, 16)."""
    out = np.zeros((len(weights), *images[0].shape), np.float32)
    _render(images, SOURCES, down, right, weights, WINDOW, scratch(1)[0], out)
    return out


@compiled
def _render(
    images: Images,
    sources: np.ndarray,
    down: Floats,
    right: Floats,
    weights: Floats,
    window: Floats,
    patch: Floats,
    out: Floats,
) -> None:
    sets, rows, columns = weights.shape[:3]
    # One more cell on each side makes the windows add up to 1 at the picture's edges too.
    for place_y in range(-1, rows + 1):
        for lane in range(1, COUNT):
            image, decoded = images[sources[lane]], images[0]
            replaces = sources[lane] < FIRST_CORRECTION
            for place_x in range(-1, columns + 1):
                row, column = min(max(place_y, 0), rows - 1), min(max(place_x, 0), columns - 1)
                share = 0.0
                for number in range(sets):
                    share += weights[number, row, column, lane]
                if share == 0:
                    continue
                top, left = CORNER + CELL * place_y, CORNER + CELL * place_x
                y, x = top + down[row, column, lane], left + right[row, column, lane]
                _fetch_cubic(image, y, x, patch)
                for line in range(SIDE):
                    values = load(patch, (line, 0))
                    if replaces:
                        values = values - load(decoded, (top + line, left))
                    store(patch, (line, 0), values * load(window, (line, 0)))
                for number in range(sets):
                    weight = splat(weights[number, row, column, lane])
                    for line in range(SIDE):
                        at = number, top + line, left
                        store(out, at, load(out, at) + load(patch, (line, 0)) * weight)


@compiled
def _fetch_cubic(image: Floats, y: float, x: float, patch: Floats) -> None:
    y = min(max(y, 1.0), image.shape[0] - SIDE - 3.0)
    x = min(max(x, 1.0), image.shape[1] - SIDE - 3.0)
    across, along, top, left = taps(x - int(x)), taps(y - int(y)), int(y) - 1, int(x) - 1
    older = old = last = splat(0)
    for line in range(SIDE + 3):
        new = splat(0)
        for tap in range(4):
            new = new + load(image, (top + line, left + tap)) * splat(across[tap])
        if line >= 3:
            value = older * splat(along[0]) + old * splat(along[1])
            value = value + last * splat(along[2]) + new * splat(along[3])
            store(patch, (line - 3, 0), value)
        older, old, last = old, last, new

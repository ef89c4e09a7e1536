"""What the network is shown of a picture. Nothing in it has a direction or a sign."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.estimates import ESTIMATES
from fse_codec.concealment.backward.future import Future
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.past import Past
from fse_codec.concealment.backward.ways import Layers, length
from fse_codec.concealment.images import PAD
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import LANES, load, splat, total

BLOCK = 4
"""The side of the squares that estimates are compared and weighed in. One fills a vector."""
FAR = 30
"""Longer times count as this many pictures, as the network was fitted on no longer groups."""

_IMAGES = (*ESTIMATES, "flat")
"""The last is the correction that would leave nothing but each block's mean."""
_COMPARED = (
    ("carried_seen", "carried_steady"), ("carried_seen", "last_matched"),
    ("carried_seen", "first_matched"), ("carried_seen", "next"), ("carried_seen", "softer"),
    ("carried_steady", "realigned"), ("carried_steady", "last_steady"),
    ("carried_steady", "first_steady"), ("carried_steady", "two_sided"),
    ("realigned", "last_steady"), ("last_matched", "last_steady"),
    ("last_matched", "first_matched"), ("last_steady", "first_steady"),
    ("first_matched", "first_steady"), ("first_matched", "previous"), ("first_matched", "soft"),
    ("next", "previous"), ("next", "soft"), ("carried_seen", "flat"), ("last_matched", "flat"),
    ("first_matched", "flat"),
)  # fmt: skip
_PAIRS = np.array([[_IMAGES.index(name) for name in pair] for pair in _COMPARED], np.intp)
BLOCK_NAMES = (
    *(f"variance/{name}" for name in _IMAGES),
    *(f"offset/{name}" for name in ESTIMATES),
    *(f"apart/{one}-{other}" for one, other in _COMPARED),
)


class Evidence(NamedTuple):
    """Mostly logarithms. The two grids are shaped (rows, columns, features)."""

    blocks: Floats
    cells: Floats
    whole: Floats
    """One row of features for all the picture."""
    names: tuple[str, ...]


def gather(
    node: Node,
    earlier: Node,
    past: Past,
    future: Future,
    estimates: Floats,
    facts: dict[str, float],
) -> Evidence:
    """`estimates` are those of the luma, at the size of the analysis."""
    blocks = np.zeros((2 * node.shape[0], 2 * node.shape[1], len(BLOCK_NAMES)), np.float32)
    scratch = np.empty((len(_IMAGES), LANES), np.float32)
    _compare(estimates, node.view.levels[0], node.cells, _PAIRS, scratch, blocks)
    np.log(blocks + 1, out=blocks)

    groups: dict[str, Layers] = {
        "own": {
            "spread": 4 * node.cells.astype(np.float32),
            "trace": 4 * node.trace, "holes": 4 * node.holes,
            "earlier_trace": 4 * earlier.trace, "washed_out": 4 * future.washed_out,
            "back": past.motion.back, "jerk": past.motion.before() - past.motion.after(),
            "disagreement": future.hop.disagreement,
        },
        "history": {**past.history, "age": np.minimum(past.history["age"], FAR)},
        "outlook": {**future.outlook, "steps": np.minimum(future.outlook["steps"], FAR)},
        "to_first": past.track,
        "to_last": future.track,
    }  # fmt: skip
    layers = {
        f"{group}/{name}": 3 * length(layer) if layer.ndim == 3 else layer
        for group, named in groups.items()
        for name, layer in sorted(named.items())
    }
    cells = np.log(np.array(list(layers.values()), np.float32).clip(0) + 1)
    cells = np.ascontiguousarray(cells.transpose(1, 2, 0) * node.cells[..., None])

    damaged = node.cells.sum()
    means = blocks.sum(axis=0).sum(axis=0) / (4 * damaged), cells.sum(axis=0).sum(axis=0) / damaged
    whole = np.concatenate([*means, list(facts.values())], dtype=np.float32)
    return Evidence(blocks, cells, whole, (*BLOCK_NAMES, *layers, *facts))


@compiled
def _compare(
    estimates: Floats, own: Floats, cells: Mask, pairs: np.ndarray, values: Floats, out: Floats
) -> None:
    count, area = len(estimates), np.float32(LANES)
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            if not cells[row * BLOCK // CELL, column * BLOCK // CELL]:
                continue
            top, left = np.uintp(PAD + BLOCK * row), np.uintp(PAD + BLOCK * column)
            for y in range(BLOCK):
                for x in range(BLOCK):
                    values[count, BLOCK * y + x] = own[top + np.uintp(y), left + np.uintp(x)]
            mean = total(load(values, (count, 0))) / area
            for lane in range(LANES):
                values[count, lane] = mean - values[count, lane]
            for index in range(count):
                for y in range(BLOCK):
                    for x in range(BLOCK):
                        values[index, BLOCK * y + x] = estimates[
                            index, top + np.uintp(y), left + np.uintp(x)
                        ]
            for index in range(count + 1):
                mean = total(load(values, (index, 0))) / area
                detail = load(values, (index, 0)) - splat(mean)
                out[row, column, index] = total(detail * detail) / area
                if index < count:
                    out[row, column, count + 1 + index] = mean * mean
            for index in range(len(pairs)):
                apart = load(values, (pairs[index, 0], 0)) - load(values, (pairs[index, 1], 0))
                out[row, column, 2 * count + 1 + index] = total(apart * apart) / area

"""Follows each cell from anchor to anchor, as far as the next key frame in one direction.

A track has two ways to the picture at its end: one that is `matched` to the decoded pixels, and the
sum of the `steady` ones. Its other layers tell how much went wrong on the way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.ways import Layers, follow, leaves_picture, matched
from fse_codec.concealment.scene import Floats


class Hop(NamedTuple):
    """From a picture to the anchor beside it."""

    seen: Floats
    """The way between the decoded pixels. It holds any misplacement that arises or ends here."""
    steady: Floats
    """The way that the motion before and after suggests, where `seen` is in doubt."""
    mismatch: Floats
    disagreement: Floats
    """How far the way back misses its start, as it does where something is covered up."""


def start(node: Node) -> Layers:
    """The track from a picture to itself."""
    none, still = np.zeros(node.shape, np.float32), np.zeros((*node.shape, 2), np.float32)
    sums = dict.fromkeys(("outside", "mismatch", "disagreement", "holes"), none)
    return {"matched": still, "steady": still, "end_trace": node.trace, **sums}


def extend(track: Layers, node: Node, hop: Hop, end: Node) -> Layers:
    """The track from `node` to the picture at its `end`, given that of the anchor beside it."""
    seen, steady = follow(track, hop.seen), follow(track, hop.steady)
    return {
        "matched": matched(node, end, hop.seen + seen["matched"]),
        "steady": hop.steady + steady["steady"],
        "end_trace": seen["end_trace"].copy(),  # A view would keep all the grid alive.
        "outside": np.maximum(seen["outside"], leaves_picture(hop.seen)),
        "mismatch": seen["mismatch"] + hop.mismatch,
        "disagreement": seen["disagreement"] + hop.disagreement,
        "holes": seen["holes"] + node.holes,
    }

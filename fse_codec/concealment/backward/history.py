"""What has happened to each cell since it was last clean: a hint at how wrong it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.images import cell_means, cut
from fse_codec.concealment.scene import Box, Floats
from fse_codec.concealment.settings import CELL


class History(NamedTuple):
    """On the cells of a `Link`. Motion is left out, as holes are wide."""

    holes: Floats
    drift: Floats
    age: Floats
    """Pictures since its last hole."""
    change: Floats
    """The holes' squared difference from the picture before. A guess errs more where more moves."""


def histories(links: Sequence[Link], anchors: list[int]) -> dict[int, History]:
    """By the index of the link."""
    history = History(*np.zeros((len(History._fields), *links[0].spread.shape), np.float32))
    found, previous = {}, -1
    for anchor in anchors:
        before = links[max(previous, 0)]
        history = found[anchor] = _after(history, before, links[anchor], anchor - previous)
        for between in range(previous + 1, anchor):
            found[between] = _after(history, before, links[between], 0)
        previous = anchor
    return found


def _after(history: History, before: Link, link: Link, elapsed: int) -> History:
    lost, drifted = link.holes & (not link.drifts), link.holes & link.drifts
    return History(
        (history.holes + lost) * link.spread,
        (history.drift + drifted) * link.spread,
        (history.age + elapsed) * (link.spread & ~lost),
        (history.change + (_change(before, link) * lost if lost.any() else 0)) * link.spread,
    )


def _change(before: Link, link: Link) -> Floats:
    box = Box(0, 0, *(CELL * side for side in link.spread.shape))
    one, other = (cut(p.samples[0], p.depth, box) for p in (before.planes, link.planes))
    return cell_means((one - other) ** 2)

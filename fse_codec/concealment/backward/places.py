"""Which pictures of a run each one is mended from."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.cuts import is_cut


class Place(NamedTuple):
    """Indices of links. A picture stands in for a neighbour that it lacks within its scene."""

    own: int
    earlier: int
    later: int
    """The anchors on either side."""
    first: int
    last: int
    """The nearest anchors that are clean or intra, or else the furthest ones."""
    is_anchor: bool


def places(links: Sequence[Link]) -> list[Place]:
    anchors = _anchors(links)

    def neighbour(index: int, position: int) -> int:
        other = anchors[position] if 0 <= position < len(anchors) else index
        return (
            index if other == index or is_cut(links[index].planes, links[other].planes) else other
        )

    def end(index: int, neighbours: list[int]) -> int:
        index = neighbours[index]
        while neighbours[index] != index and not links[index].is_key:
            index = neighbours[index]
        return index

    indices = range(len(links))
    earlier = [neighbour(index, bisect_left(anchors, index) - 1) for index in indices]
    later = [neighbour(index, bisect_right(anchors, index)) for index in indices]
    return [
        Place(i, earlier[i], later[i], end(i, earlier), end(i, later), i in anchors)
        for i in indices
    ]


def _anchors(links: Sequence[Link]) -> list[int]:
    """The two ends, and the pictures that were decoded before all that are shown after them."""
    anchors, first_decoded = [], inf
    for index, link in reversed(list(enumerate(links))):
        serial = inf if link.serial is None else link.serial
        if serial < first_decoded or index in (0, len(links) - 1):
            anchors.append(index)
        first_decoded = min(first_decoded, serial)
    return anchors[::-1]

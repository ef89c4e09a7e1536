"""Mends a run of damaged pictures, from its end to its beginning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.history import History, histories
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.step import Step
from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.images import PAD, enlarge
from fse_codec.concealment.scene import Floats
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import run_large

_FADE = 8  # Pictures.


def mend(links: Sequence[Link], beyond: Link | None = None, fades_in: bool = False) -> None:
    """Change the damaged ones of `links` in place. They are in display order.

    Args:
        beyond: The picture after the last one, which tells how the motion goes on.
        fades_in: The pictures before these have gone out without this correction, so it has to
            come in gradually.
    """
    places = _places(links, beyond)
    place = next(places, None)

    def correct(place: _Place) -> None:
        step = _step(place)
        if not step.crosses_cut:
            corrections = step.apply(step.weigh())
            since = step.node.time - links[0].planes.time
            _write(step.node, corrections, min(since / _FADE, 1) if fades_in else 1)

    while place:
        # The next picture's motion does not depend on this one's correction.
        jobs = partial(correct, place), partial(next, places, None)
        place = run_large(lambda job: job(), jobs, place.node.pixels)[1]


def steps(links: Sequence[Link], beyond: Link | None) -> Iterator[Step]:
    """What `mend` goes through. Each step has to be applied before the next is asked for."""
    return map(_step, _places(links, beyond))


class _Place(NamedTuple):
    """A damaged picture between its neighbours."""

    node: Node
    earlier: Node
    later: Node
    history: History
    is_between: bool

    def measured(self) -> _Place:
        """The nodes keep their velocities, so the step finds them ready."""
        self.node.velocity(self.later)
        if self.earlier is not self.node:
            self.earlier.velocity(self.node)
        return self


def _step(place: _Place) -> Step:
    node, earlier, later, history, is_between = place
    return Step(node, _in_scene(earlier, node), later, history, is_between)


def _places(links: Sequence[Link], beyond: Link | None) -> Iterator[_Place]:
    """The anchors, which pass errors on, from last to first; after each, the pictures behind it."""
    anchors = _anchors(links)
    past = histories(links, anchors)
    node = Node(links[anchors[-1]])
    earlier = Node(links[anchors[-2]]) if len(anchors) > 1 else node
    if beyond and not is_cut(node.link.planes, beyond.planes):
        node.look_beyond(Node(beyond), earlier.cells | (node.coarse(links[-2].spread) > 0))
    for number, (index, end) in reversed(list(enumerate(pairwise(anchors)))):
        node, later = earlier, node
        earlier = Node(links[anchors[number - 1]]) if number else node
        if not node.link.is_clean:
            yield _Place(node, earlier, later, past[index], is_between=False).measured()
        for between in range(end - 1, index, -1):
            current = Node(links[between])
            if not current.link.is_clean:
                yield _Place(current, node, later, past[between], is_between=True).measured()
            later = current


def _in_scene(earlier: Node, node: Node) -> Node:
    return node if is_cut(node.link.planes, earlier.link.planes) else earlier


def _anchors(links: Sequence[Link]) -> list[int]:
    """The two ends, and the pictures that were decoded before all that are shown after them."""
    anchors, first_decoded = [], inf
    for index, link in reversed(list(enumerate(links))):
        serial = inf if link.serial is None else link.serial
        if serial < first_decoded or index in (0, len(links) - 1):
            anchors.append(index)
        first_decoded = min(first_decoded, serial)
    return anchors[::-1]


def _write(node: Node, corrections: list[Floats], strength: float) -> None:
    planes = node.link.planes

    def write_plane(index: int) -> None:
        plane = planes.samples[index]
        tall, wide = planes.subsampling(index)
        height, width = plane.shape
        inside = np.s_[PAD : PAD + height, PAD : PAD + width]
        values = corrections[index][inside] * np.float32(strength * 2.0 ** (planes.depth - 8))
        values += plane
        values += np.float32(0.5)
        np.clip(values, 0, (1 << planes.depth) - 1, out=values)
        allowed = enlarge(node.link.spread, CELL // tall, CELL // wide)[:height, :width]
        np.copyto(plane, values, "unsafe", allowed)

    run_large(write_plane, range(len(planes.samples)), node.pixels)

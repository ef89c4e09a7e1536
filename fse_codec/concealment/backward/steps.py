"""The pass backwards: it gives each damaged picture of a run its estimates and their evidence."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.estimates import Around, Carried, Estimator
from fse_codec.concealment.backward.evidence import FAR, Evidence, gather
from fse_codec.concealment.backward.future import Future, at_end, look_ahead
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.past import Past, Survey
from fse_codec.concealment.backward.places import Place
from fse_codec.concealment.backward.ways import matched, measure
from fse_codec.concealment.cuts import is_cut
from fse_codec.concealment.grids import smooth, stack
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.extrapolation.jit import run_large

_FLASH = 20  # Levels.


class _Anchor(NamedTuple):
    """What the pass keeps of a picture for those before it."""

    node: Node
    future: Future
    carried: list[Carried] | None = None
    """Per plane, if the picture is damaged."""

    def mended(self, index: int) -> Floats:
        plane = self.node.decoded[index]
        return plane + self.carried[index].steady if self.carried else plane


class Step:
    """A damaged picture, with all that the two passes have found out about it."""

    def __init__(
        self,
        place: Place,
        node_at: Callable[[int], Node],
        past: Past,
        future: Future,
        anchors: dict[int, _Anchor],
    ) -> None:
        self.node = node = node_at(place.own)
        self._past, self._future, self._earlier = past, future, node_at(place.earlier)
        alone = _Anchor(node, future)
        later, last = anchors.get(place.later, alone), anchors.get(place.last, alone)
        first = node_at(place.first)
        previous = node_at(place.own - (place.earlier != place.own))
        next_ = node_at(place.own + (place.later != place.own))
        adjacent = [
            way if time <= 1 else matched(node, other, way / np.float32(time))
            for other, way, time in (
                (previous, past.motion.back, past.motion.behind),
                (next_, future.hop.seen, past.motion.until),
            )
        ]
        indices = range(len(node.decoded))
        self._estimators = [Estimator(node, past, future, adjacent, index) for index in indices]
        self._around = [
            Around(
                node.decoded[index],
                previous.decoded[index],
                next_.decoded[index],
                later.node.decoded[index],
                first.decoded[index],
                last.mended(index),
                later.carried[index] if later.carried else None,
            )
            for index in indices
        ]
        self.carried = run_large(
            lambda index: self._estimators[index].carried(self._around[index]), indices, node.pixels
        )
        self._facts = {
            "is_anchor": place.is_anchor,
            "intra": node.link.intra,
            "drifts": node.link.drifts,
            "borrows_motion": node.link.borrows_motion or self._earlier.link.borrows_motion,
            "made_up": node.link.planes.made_up,
            "later_is_key": later.node.link.is_key,
            "last_is_key": last.node.link.is_key,
            "first_is_key": first.link.is_key,
            "to_earlier": np.log1p(past.motion.behind),
            "to_later": np.log1p(past.motion.until),
            "to_first": np.log1p(min(node.time - first.time, FAR)),
            "to_last": np.log1p(min(last.node.time - node.time, FAR)),
            "damaged_share": node.cells.mean(),
        }

    def estimates(self, index: int) -> Floats:
        return self._estimators[index].estimates(self._around[index], self.carried[index])

    def flash(self) -> Floats:
        """From 0 to 1, whether the next key frame's brightness is unlike that on both its sides."""
        outlook = self._future.outlook
        odd = smooth(stack(np.minimum(outlook["offset"], outlook["unrest_offset"])), 3)[..., 0] ** 2
        return odd / (odd + np.float32(_FLASH**4))

    def evidence(self, luma: Floats) -> Evidence:
        node = self.node
        if node.shrink > 1:
            luma = np.array([node.small(image) for image in luma])
        return gather(node, self._earlier, self._past, self._future, luma, self._facts)


def steps(found: Survey, beyond: Link | None) -> Generator[Step]:
    """For the damaged links but the last, in reverse. Each may be mended once it is given."""
    links, order, cells, past = found
    nodes: dict[int, Node] = {}
    anchors: dict[int, _Anchor] = {}

    def node_at(index: int) -> Node:
        return nodes.get(index) or nodes.setdefault(index, Node(links[index]))

    for place in reversed(order):
        if place.own not in past:
            continue
        node, own, step = node_at(place.own), past[place.own], None
        if node.link is links[-1]:
            future = _at_last_link(node, own, beyond, cells)
        elif node.link.is_clean or place.later == place.own:
            future = at_end(node, node_at(place.later), own.motion, cells)
        else:
            later, last = anchors[place.later], anchors[place.last]
            future = look_ahead(
                node, later.node, last.node, own.motion, past[place.later], later.future, cells
            )
        if not node.link.is_clean and node.link is not links[-1]:
            step = Step(place, node_at, own, future, anchors)
        if place.is_anchor:
            anchors = {index: anchors[index] for index in anchors.keys() & {place.last}}
            anchors[place.own] = _Anchor(node, future, step.carried if step else None)
        for index in [index for index in nodes if index > place.own]:
            del nodes[index]
        if step:
            yield step


def _at_last_link(node: Node, past: Past, beyond: Link | None, cells: Mask) -> Future:
    if beyond is None or is_cut(node.link.planes, beyond.planes):
        return at_end(node, node, past.motion, cells)
    after = Node(beyond)
    motion = past.motion._replace(ahead=measure(node, after, cells), until=after.time - node.time)
    return at_end(node, after, motion, cells)

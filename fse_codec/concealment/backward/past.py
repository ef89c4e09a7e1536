"""The pass forwards: it measures the motion, and what has happened to each cell since it was right.

It keeps only grids, and no images.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward import tracks
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.places import Place, places
from fse_codec.concealment.backward.ways import (
    Layers,
    corrected,
    difference,
    follow,
    length,
    measure,
)
from fse_codec.concealment.grids import dilate, smooth, stack
from fse_codec.concealment.scene import Floats, Mask
from fse_codec.extrapolation.jit import run_large

_CONTEXT = 3  # Cells around the damage whose motion is measured too.
_SUMS = ("holes", "depth", "drift", "change", "novelty", "jerk", "lean", "age")
_BLUR_SUMS = {"holes": 1, "depth": 0.8, "change": 2000, "novelty": 200, "jerk": 2}
_NODES_KEPT = 8


class Motion(NamedTuple):
    """The ways to the anchors on either side, and the time to each, which may be 0."""

    back: Floats
    ahead: Floats
    behind: float
    until: float

    def before(self) -> Floats:
        """The velocity on the earlier side, if there is one."""
        return self.back / -self.behind if self.behind else self.ahead / max(self.until, 1)

    def after(self) -> Floats:
        return self.ahead / self.until if self.until else self.before()


class Past(NamedTuple):
    motion: Motion
    track: Layers
    history: Layers
    """Hints at how wrong each cell is, mostly as sums over the holes that it inherits from:

    holes, drift: How many there were, and how many cells with stray vectors.
    depth: How much around them was lost too.
    change: Their squared difference from the picture before.
    wear, novelty: The recent mismatch along the motion; that at the holes.
    jerk, lean: How far the motion before them lay from that after them, and from their own.
    age: Pictures since the last one.
    shift: How far the pixels are misplaced, if the motion went steadily through the holes.
    """


class Survey(NamedTuple):
    """What the pass has found out about a run."""

    links: Sequence[Link]
    places: list[Place]
    cells: Mask
    """Where motion is measured. Tracks lead through all places where any picture is damaged."""
    pasts: dict[int, Past]
    """By the index of the link, for the anchors and the damaged pictures."""


def survey(links: Sequence[Link], history: Layers | None = None) -> Survey:
    """`history` is that of the first link, if the run goes on from another."""
    damaged = np.logical_or.reduce([link.spread for link in links])
    cells, order = dilate(Node(links[0]).coarse(damaged) > 0, _CONTEXT), places(links)
    node_at = lru_cache(_NODES_KEPT)(lambda index: Node(links[index]))
    found: dict[int, Past] = {}
    # The pictures between two anchors inherit from both, so they follow the later one.
    for place in sorted(order, key=lambda p: (p.own if p.is_anchor else p.later, not p.is_anchor)):
        if links[place.own].is_clean and not place.is_anchor:
            continue
        node, earlier, later = map(node_at, (place.own, place.earlier, place.later))
        back, ahead = run_large(partial(measure, node, cells=cells), (earlier, later), node.pixels)
        motion = Motion(back, ahead, node.time - earlier.time, later.time - node.time)
        if earlier is node:
            past = Past(motion, tracks.start(node), (place.own == 0 and history) or _at_start(node))
        else:
            past = _from_earlier(
                node, earlier, node_at(place.first), motion, found[place.earlier], cells
            )
        if not place.is_anchor and later is not node:
            past = _with_later(past, follow(found[place.later].history, ahead))
        found[place.own] = past
    return Survey(links, order, cells, found)


def _at_start(node: Node) -> Layers:
    """With no picture before it in its scene, its holes are mere blurs."""
    sums = {name: node.holes * _BLUR_SUMS.get(name, 0) for name in (*_SUMS, "wear")}
    return {"shift": np.zeros((*node.shape, 2), np.float32), "trace": node.trace, **sums}


def _from_earlier(
    node: Node, earlier: Node, first: Node, motion: Motion, past: Past, cells: Mask
) -> Past:
    seen = steady = motion.back
    near = follow({"velocity": past.motion.before(), "ahead": past.motion.ahead}, seen)
    before, after = near["velocity"] * -motion.behind, motion.after() * -motion.behind
    if node.holes.any() and not node.link.is_clean:
        # The loop had to guess a hole's motion. By now the motion after it is known as well.
        rim = dilate(node.holes > 0, 2) & (node.holes == 0)
        two_sided = corrected((before + after) * np.float32(0.5), seen, rim)
        steady = seen + (two_sided - seen) * node.holes[..., None]
    returns = near["ahead"] * np.float32(motion.behind / max(past.motion.until, 1))
    mismatch = difference(node, earlier, seen, cells).sum(axis=2)
    hop = tracks.Hop(seen, steady, mismatch, length(seen + returns))
    track = tracks.start(earlier) if earlier.link.is_key else past.track

    old = follow(past.history, seen)
    history = _history(node, earlier, old, hop, before, after)
    renewed = (1 - node.holes) * (0.5 if past.motion.behind else 1)
    history["wear"] = old["wear"] + (mismatch - old["wear"]) * renewed
    return Past(motion, tracks.extend(track, node, hop, first), history)


def _history(
    node: Node, earlier: Node, old: Layers, hop: tracks.Hop, before: Floats, after: Floats
) -> Layers:
    """The `old` sums last as far as the trace does, and each hole adds to them."""
    kept = np.minimum(node.trace / np.maximum(old["trace"], 0.01), 1) * (old["trace"] > 0)
    if node.link.intra:
        kept = node.holes
    lost = node.holes * (not node.link.drifts)
    change = difference(node, earlier, np.zeros_like(hop.seen), node.holes > 0).sum(axis=2)
    added = {
        "holes": lost,
        "depth": smooth(stack(lost), 3)[..., 0] * lost,
        "drift": node.holes - lost,
        "change": change * lost,
        "novelty": old["wear"] * lost,
        "jerk": length(before - after) * lost,
        "lean": length(before - hop.seen) * lost,
        "age": np.float32(node.time - earlier.time) * node.cells,
    }
    history = {name: old[name] * kept + added[name] for name in _SUMS}
    history["age"] *= 1 - lost
    history["shift"] = old["shift"] * kept[..., None] + hop.steady - hop.seen
    history["trace"] = node.trace
    return history


def _with_later(past: Past, later: Layers) -> Past:
    """A B-picture takes over some of the errors of both anchors, and nothing goes on from it."""
    share = np.float32(past.motion.behind / (past.motion.behind + past.motion.until))
    history = {name: own + (later[name] - own) * share for name, own in past.history.items()}
    return past._replace(history=history)

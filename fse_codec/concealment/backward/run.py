"""Mends a run of damaged pictures, from its end to its beginning."""

from __future__ import annotations

from collections.abc import Sequence
from threading import Lock

import numpy as np

from fse_codec.concealment.backward.blend import blend
from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.backward.past import survey
from fse_codec.concealment.backward.steps import Step, steps
from fse_codec.concealment.backward.ways import Layers
from fse_codec.concealment.backward.weights import weigh
from fse_codec.concealment.images import enlarge
from fse_codec.concealment.scene import Floats
from fse_codec.concealment.settings import CELL
from fse_codec.extrapolation.jit import run_large

_FADE = 8  # Pictures.
_STEPS_AT_ONCE = 2  # Each takes about 100 bytes per pixel.


def mend(
    links: Sequence[Link], beyond: Link | None = None, history: Layers | None = None
) -> Layers:
    """Change the damaged ones of `links` in place, but for the last. They are in display order.

    Args:
        beyond: The picture after the last one, which tells how the motion goes on.
        history: What the call before returned, if it ended at the same damaged link that this one
            begins with. That call's pictures lack this correction, so it has to fade in.
    """
    found = survey(links, history)
    remaining, turn = steps(found, beyond), Lock()

    def take() -> Step | None:
        with turn:
            return next(remaining, None)

    def work(_: int) -> None:
        try:
            while step := take():
                since = step.node.time - links[0].planes.time
                _correct(step, min(since / _FADE, 1) if history else 1)
                del step  # Its images must not outlast the making of the next.
        finally:
            with turn:
                remaining.close()  # After an error or Ctrl-C, the other thread stops too.

    # No step depends on how the ones before it are weighed.
    run_large(work, range(_STEPS_AT_ONCE), links[0].planes.samples[0].size)
    return found.pasts[len(links) - 1].history


def _correct(step: Step, strength: float) -> None:
    node, estimates = step.node, step.estimates(0)
    weights = weigh(step.evidence(estimates)) * np.float32(strength)
    # Near a flash, the bands of each estimate have to cancel, so that no brightness leaks.
    weights[-1] -= weights.sum(axis=0) * enlarge(step.flash(), 2, 2)[..., None]
    blocks = enlarge(node.cells, 2, 2)
    for index in range(len(node.decoded)):
        if index:
            estimates = step.estimates(index)
        _write(node.link, index, blend(estimates, weights, blocks, node.scale(index)))


def _write(link: Link, index: int, correction: Floats) -> None:
    plane, depth = link.planes.samples[index], link.planes.depth
    tall, wide = link.planes.subsampling(index)
    height, width = plane.shape
    values = correction[:height, :width] * np.float32(2.0 ** (depth - 8))
    values += plane
    values += np.float32(0.5)
    np.clip(values, 0, (1 << depth) - 1, out=values)
    allowed = enlarge(link.spread, CELL // tall, CELL // wide)[:height, :width]
    np.copyto(plane, values, "unsafe", allowed)

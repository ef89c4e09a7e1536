"""The estimates of a picture's correction: images that say what to add to the decoded pixels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fse_codec.concealment.backward.future import Future
from fse_codec.concealment.backward.node import Node
from fse_codec.concealment.backward.past import Past
from fse_codec.concealment.grids import dilate, stack
from fse_codec.concealment.images import PAD, blur
from fse_codec.concealment.patches import CORNER, SIDE, WINDOW
from fse_codec.concealment.scene import Floats
from fse_codec.concealment.settings import CELL
from fse_codec.concealment.warp import taps
from fse_codec.extrapolation.jit import compiled
from fse_codec.extrapolation.lanes import load, splat, store

ESTIMATES = (
    # The correction that has been carried back, with the later pixels laid on in either way.
    "carried_seen", "carried_steady",
    # The first of these, moved by the mean of the two passes' shifts, and by the later one alone.
    "compromise", "realigned",
    # The pictures at the ends of the two tracks.
    "last_matched", "last_steady", "first_matched", "first_steady",
    # The picture itself, moved to where holes would have put it with the motion on both sides.
    "two_sided",
    # The adjacent pictures, and two blurs.
    "next", "previous", "soft", "softer",
)  # fmt: skip


class Carried(NamedTuple):
    """One plane's whole correction, with the later pixels laid on it in two ways."""

    seen: Floats
    steady: Floats


class Around(NamedTuple):
    """One plane of the pictures that the estimates are made from."""

    own: Floats
    previous: Floats
    next: Floats
    later: Floats
    first: Floats
    last: Floats
    carried: Carried | None
    """That of the later picture, if it is damaged."""


class Estimator:
    """For one plane of a picture."""

    def __init__(
        self, node: Node, past: Past, future: Future, adjacent: list[Floats], index: int
    ) -> None:
        """`adjacent` holds the ways to the previous picture and to the next."""
        shift = future.outlook["shift"]
        ways = {
            "seen": future.hop.seen,
            "steady": future.hop.steady,
            "compromise": (shift + past.history["shift"]) / 2,
            "realigned": shift,
            "last_matched": future.track["matched"],
            "last_steady": future.track["steady"],
            "first_matched": past.track["matched"],
            "first_steady": past.track["steady"],
            "two_sided": past.history["shift"],
            "previous": adjacent[0],
            "next": adjacent[1],
        }
        self._lanes = list(ways)
        self._down, self._right = (
            node.on_plane(stack(*(way[..., axis] for way in ways.values())), index)
            * np.float32(scale)
            for axis, scale in enumerate(node.scale(index))
        )
        shares = node.on_plane(stack(dilate(node.cells, 1), future.washed_out), index)
        self._active = (shares[..., 0] > 0).astype(np.float32)
        self._washed_out = shares[..., 1] * self._active

    def carried(self, around: Around) -> Carried:
        both = Carried(np.zeros_like(around.own), np.zeros_like(around.own))
        for lane, out in enumerate(both):
            if around.carried:
                self._add(around.carried[lane], "seen", out)
            self._add(around.later, both._fields[lane], out, around.own, self._washed_out)
            _repeat_edges(out)
        return both

    def estimates(self, around: Around, carried: Carried) -> Floats:
        """Shaped (estimates, height, width), with a border."""
        own, mended = around.own, around.own + carried.seen
        images = np.zeros((len(ESTIMATES), *own.shape), np.float32)
        out = dict(zip(ESTIMATES, images, strict=True))
        out["carried_seen"][:], out["carried_steady"][:] = carried
        for name, source in {
            "compromise": mended,
            "realigned": mended,
            "last_matched": around.last,
            "last_steady": around.last,
            "first_matched": around.first,
            "first_steady": around.first,
            "two_sided": own,
            "previous": around.previous,
            "next": around.next,
        }.items():
            self._add(source, name, out[name], own)
        np.subtract(soft := blur(own, (1,)), own, out["soft"])
        np.subtract(blur(soft, (2, 4)), own, out["softer"])
        return images

    def _add(
        self,
        source: Floats,
        way: str,
        out: Floats,
        less: Floats | None = None,
        weights: Floats | None = None,
    ) -> None:
        weights = self._active if weights is None else weights
        subtrahend = (source, 0.0) if less is None else (less, 1.0)
        _add_moved(
            source,
            self._down,
            self._right,
            self._lanes.index(way),
            *subtrahend,
            weights,
            WINDOW,
            out,
        )


def _repeat_edges(image: Floats) -> None:
    """Fill an image's border from the pixels inside it."""
    image[:PAD], image[-PAD:] = image[PAD], image[-PAD - 1]
    image[:, :PAD], image[:, -PAD:] = image[:, PAD, None], image[:, -PAD - 1, None]


@compiled
def _add_moved(
    source: Floats,
    down: Floats,
    right: Floats,
    lane: int,
    less: Floats,
    times: float,
    weights: Floats,
    window: Floats,
    out: Floats,
) -> None:
    """Add the source along a way, minus `times` the image `less`, in overlapping windows."""
    rows, columns = weights.shape
    # One more cell on each side makes the windows add up to 1 at the picture's edges too.
    for place_y in range(-1, rows + 1):
        for place_x in range(-1, columns + 1):
            row, column = min(max(place_y, 0), rows - 1), min(max(place_x, 0), columns - 1)
            if weights[row, column] == 0:
                continue
            top, left = CORNER + CELL * place_y, CORNER + CELL * place_x
            y = min(max(top + down[row, column, lane], 1.0), source.shape[0] - SIDE - 3.0)
            x = min(max(left + right[row, column, lane], 1.0), source.shape[1] - SIDE - 3.0)
            across, along, above, first = taps(x - int(x)), taps(y - int(y)), int(y) - 1, int(x) - 1
            older = old = last = splat(0)
            for line in range(SIDE + 3):
                new = splat(0)
                for tap in range(4):
                    new = new + load(source, (above + line, first + tap)) * splat(across[tap])
                if line >= 3:
                    at = top + line - 3, left
                    value = older * splat(along[0]) + old * splat(along[1]) + last * splat(along[2])
                    value = value + new * splat(along[3]) - load(less, at) * splat(times)
                    share = load(window, (line - 3, 0)) * splat(weights[row, column])
                    store(out, at, load(out, at) + value * share)
                older, old, last = old, last, new

"""Holds damaged pictures back until a clean one shows what they should have looked like."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fse_codec.concealment.backward.link import Link
from fse_codec.concealment.scene import Floats, Planes
from fse_codec.concealment.settings import CELL
from fse_codec.ffmpeg.frames import planar_layout, plane_samples
from fse_codec.picture import FULL_TRACE, Picture, Status
from fse_codec.timeline.timeline import Placed

MOST_PICTURES, MOST_BYTES = 256, 256 << 20
"""What is held back at most. Beyond that, the older half goes out with what is known so far."""
_FEWEST_PICTURES = 4
_CLEAN_BEFORE = 2  # Pictures. It takes two to show the motion before the damage.
_SMALLEST_SIDE = 32


class BackwardRepair:
    """A stage behind the timeline. It keeps the order, and delays a clean picture by two."""

    def __init__(self) -> None:
        self._held: list[Placed] = []
        """Up to two clean pictures, then damaged ones, and a clean one that ends those."""
        self._histories: list[dict[str, Floats]] = []
        """Of the first held picture or its two fields, if it is damaged and ended the last run."""

    def push(self, arrivals: Iterable[Placed]) -> Iterator[Placed]:
        for placed in arrivals:
            held, picture = self._held, placed.picture
            if held and _format(held[-1].picture) != _format(picture):
                yield from self.flush()
            elif held and _is_clean(held[-1]) and not all(map(_is_clean, held)):
                yield from self._release(len(held) - 1, beyond=placed)
            if len(self._held) == _CLEAN_BEFORE and all(map(_is_clean, (*self._held, placed))):
                yield self._held.pop(0)
            self._held.append(placed)
            if len(self._held) > _FEWEST_PICTURES and self._is_full() and not _is_clean(placed):
                yield from self._release(len(self._held) // 2)

    def flush(self) -> Iterator[Placed]:
        return self._release(len(self._held))

    def _is_full(self) -> bool:
        """Whether one more picture like the largest would be too much."""
        sizes = [_bytes(placed.picture) for placed in self._held]
        return len(sizes) >= MOST_PICTURES or sum(sizes) + max(sizes) > MOST_BYTES

    def _release(self, count: int, beyond: Placed | None = None) -> Iterator[Placed]:
        """Let `count` pictures go. The one after them is only read."""
        run = self._held[: count + 1]
        if len(run) > 1 and _can_mend(run[0].picture) and not all(map(_is_clean, run)):
            self._histories = _mend(run, beyond, self._histories)
        self._held = self._held[count:]
        if not self._held or _is_clean(self._held[0]):
            self._histories = []
        yield from run[:count]


def _is_clean(placed: Placed) -> bool:
    return placed.picture.status is Status.CLEAN


def _bytes(picture: Picture) -> int:
    mask = 0 if picture._mask is None else picture._mask.nbytes
    return mask + sum(plane.buffer_size for plane in picture.frame.planes)


def _format(picture: Picture) -> tuple[int, int, str]:
    return picture.frame.width, picture.frame.height, picture.frame.format.name


def _can_mend(picture: Picture) -> bool:
    width, height, name = _format(picture)
    return planar_layout(name) is not None and min(width, height) >= _SMALLEST_SIDE


def _mend(
    run: list[Placed], beyond: Placed | None, histories: list[dict[str, Floats]]
) -> list[dict[str, Floats]]:
    from fse_codec.concealment.backward.run import mend  # Late, as it loads Numba.

    for placed in run[:-1]:
        if not _is_clean(placed):
            placed.picture.frame.make_writable()  # The decoder may still predict from it.
    links = [to_link(placed, time) for time, placed in enumerate(run)]
    after = to_link(beyond, len(run)) if beyond else None
    parts = [(links, after)]
    if any(placed.picture.frame.interlaced_frame for placed in run):
        parts = [
            ([_field(link, parity) for link in links], after and _field(after, parity))
            for parity in (0, 1)
        ]
    resumes = len(histories) == len(parts)
    return [mend(*part, histories[index] if resumes else None) for index, part in enumerate(parts)]


def to_link(placed: Placed, time: int) -> Link:
    picture, frame = placed.picture, placed.picture.frame
    layout = planar_layout(frame.format.name)
    assert layout
    samples = tuple(plane_samples(frame, index) for index in range(len(frame.planes)))
    spread, mask = picture.spread[::CELL, ::CELL].copy(), picture.mask
    holes = mask[::CELL, ::CELL].copy()
    holes[: len(mask[1::CELL])] |= mask[1::CELL, ::CELL]  # The other field.
    trace = spread if picture._trace is None else np.minimum(picture._trace / FULL_TRACE, 1)
    return Link(
        Planes(samples, layout[0], time, picture.status is Status.SYNTHESIZED),
        placed.coded.serial if placed.coded else None,
        spread,
        trace.astype(np.float32),
        holes,
        drifts=picture.status is Status.INHERITED and bool(holes.any()),
        intra=placed.coded is not None and placed.coded.kind == "I" and not placed.coded.lost,
        borrows_motion=placed.coded is not None and placed.coded.coding.temporal_motion,
    )


def _field(link: Link, parity: int) -> Link:
    """A cell of a field is as tall as two of the frame."""
    planes = link.planes.field(parity)
    pairs = np.arange(0, len(link.spread), 2)
    spread, trace, holes = (
        np.maximum.reduceat(grid, pairs)[: -(-planes.shape[0] // CELL)]
        for grid in (link.spread, link.trace, link.holes)
    )
    return replace(link, planes=planes, spread=spread, trace=trace, holes=holes)

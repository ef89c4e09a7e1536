"""Puts the restart intervals (E.1.4) of a damaged scan back in their places."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fse_codec.bitstream.jpeg.layout import END_OF_IMAGE, Layout, defines_restarts, read_layout

_RESTART = re.compile(b"\xff[\xd0-\xd7]")
_OTHER_MARKER = re.compile(b"\xff[^\0\xff]")
_FIRST_MARKER, _CYCLE = 0xD0, 8


class Rebuilt(NamedTuple):
    data: bytes
    """A valid picture. Each lost interval is filled with a copy of another."""
    lost: NDArray[np.bool_]
    """Per MCU."""


@dataclass
class _Run:
    """Intact intervals that follow each other."""

    spans: list[range]
    phase: int
    """The first one's number, modulo the eight that the markers count to."""


def realign(
    data: bytes,
    layout: Layout,
    scan: range,
    gaps: Sequence[range],
    holds: Callable[[bytes, int], bool],
) -> Rebuilt | None:
    """`holds` says whether some bytes are exactly so many MCUs. None if no interval is intact."""
    size = layout.restart_interval
    total = -(-layout.count // size)
    runs = _intact_runs(data, layout, scan, gaps, holds)
    if not runs:
        return None
    # An interval is as long as its neighbours, roughly, and a gap of unknown size is not empty.
    typical = np.mean([len(span) + 2 for run in runs for span in run.spans])
    placed: dict[int, range] = {}
    number, offset = 0, scan.start
    for run in runs:
        if run.spans[-1].stop == scan.stop and run.spans[0].start > scan.start:
            first = total - len(run.spans)
        else:
            likely = number + (run.spans[0].start - offset) / typical
            least = number + (run.phase - number) % _CYCLE
            first = least + _CYCLE * max(round((likely - least) / _CYCLE), 0)
        if first >= 0 and first % _CYCLE == run.phase:
            placed.update(enumerate(run.spans, first))
            number, offset = first + len(run.spans), run.spans[-1].stop
    if not placed:
        return None
    filler, pieces = placed[min(placed)], [data[: scan.start]]
    for number in range(total):
        span = placed.get(number, filler)
        pieces += [data[span.start : span.stop], bytes([0xFF, _FIRST_MARKER + number % _CYCLE])]
    pieces[-1] = END_OF_IMAGE
    lost = np.array([number not in placed for number in range(total)])
    return Rebuilt(b"".join(pieces), lost.repeat(size)[: layout.count])


def _intact_runs(
    data: bytes,
    layout: Layout,
    scan: range,
    gaps: Sequence[range],
    holds: Callable[[bytes, int], bool],
) -> list[_Run]:
    size = layout.restart_interval
    markers = [match.start() for match in _RESTART.finditer(data, scan.start, scan.stop)]
    runs: list[_Run] = []
    phase, continues = 0, False
    for start, stop in zip(
        [scan.start, *(at + 2 for at in markers)], [*markers, scan.stop], strict=True
    ):
        is_last = stop == scan.stop
        closing = (-(-layout.count // size) - 1) % _CYCLE if is_last else data[stop + 1] % _CYCLE
        is_intact = (
            closing == phase
            and not any(gap.start <= stop and gap.stop >= start for gap in gaps)
            and not _OTHER_MARKER.search(data, start, stop)
            and holds(data[start:stop], (layout.count - 1) % size + 1 if is_last else size)
        )
        if is_intact and continues:
            runs[-1].spans.append(range(start, stop))
        elif is_intact:
            runs.append(_Run([range(start, stop)], phase))
        phase, continues = (closing + 1) % _CYCLE, is_intact
    return runs


def interval_end(data: bytes, offset: int, scan: range) -> int:
    match = _RESTART.search(data, offset, scan.stop)
    return match.start() if match else scan.stop


class MarkerCount:
    """Checks every picture, as FFmpeg may decode one that lacks some intervals with no error."""

    def __init__(self) -> None:
        self._header = b"\0"
        self._layout: Layout | None = None

    def falls_short(self, data: bytes) -> bool:
        if not defines_restarts(data):
            return False
        if not data.startswith(self._header):
            self._layout = read_layout(data)
            self._header = data[: self._layout.scan_start] if self._layout else b"\0"
        if not (layout := self._layout) or not layout.restart_interval:
            return False
        values = np.frombuffer(data, np.uint8)[layout.scan_start :]
        codes = values[1:][values[:-1] == 0xFF]
        codes = codes[(codes > 0) & (codes < 0xFF)]
        is_restart = np.append(codes >> 3 == _FIRST_MARKER >> 3, False)
        # Some cameras define an interval and write no markers.
        return (
            bool(is_restart.any())
            and int(is_restart.argmin()) + 1 < layout.count / layout.restart_interval
        )

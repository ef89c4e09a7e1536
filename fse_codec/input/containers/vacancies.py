"""Lists the pictures that fell into a break, from the holes that they leave in the timestamps."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from fse_codec.bitstream.cadence import Cadence
from fse_codec.bitstream.packet import Gap, ReceivedPacket

_WINDOW = 24  # Packets on either side of a loss.
_REORDERED = 8  # Those of them that may be shown on the other side of a lost picture.
_MOST_LISTED = 300  # More is a jump of the clock, or too long to be worth filling.


class Vacancies:
    """Puts an empty packet in the place of each, as an index would have. The codecs' own counts
    can then be checked: they wrap around, and say nothing across a key frame."""

    def __init__(self) -> None:
        self._before: deque[int] = deque(maxlen=_WINDOW)
        self._held: list[ReceivedPacket] = []

    def push(self, packet: ReceivedPacket) -> Iterator[ReceivedPacket]:
        if packet.loss_before or len(self._held) == _WINDOW:
            yield from self.flush()
        if packet.loss_before or self._held:
            self._held.append(packet)
        else:
            yield self._remembered(packet)

    def flush(self) -> Iterator[ReceivedPacket]:
        held, self._held = self._held, []
        if held and (cause := held[0].loss_before):
            after = [p.stamp.pts for p in held if p.stamp.pts is not None]
            for pts in _holes(list(self._before), after) if len(after) == len(held) else ():
                stamp = replace(held[0].stamp, pts=pts, dts=None, key=False, side_data=())
                yield self._remembered(ReceivedPacket(b"", stamp, (Gap(0, cause),)))
        yield from map(self._remembered, held)

    def _remembered(self, packet: ReceivedPacket) -> ReceivedPacket:
        if packet.stamp.pts is None:
            self._before.clear()  # It would seem to have left a hole.
        else:
            self._before.append(packet.stamp.pts)
        return packet


def _holes(before: list[int], after: list[int]) -> list[int]:
    """The times that a steady rate leaves unused; none if the rate varies."""
    if not (before and after):
        return []
    cadence = Cadence()
    for side in (before[-_WINDOW // 2 :], after[: _WINDOW // 2]):
        for earlier, later in pairwise(sorted(side)):
            cadence.observe(later - earlier)
    if not (cadence.known and cadence.steady):
        return []
    first, last = min(before[-_REORDERED:]), max(after[:_REORDERED])
    holes = []
    for earlier, later in pairwise(sorted({t for t in before + after if first <= t <= last})):
        count = cadence.missing(later - earlier) or 0
        if count > _MOST_LISTED:
            return []
        holes += [earlier + round((later - earlier) * (n + 1) / (count + 1)) for n in range(count)]
    return holes

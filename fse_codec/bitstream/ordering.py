"""Display order across key frames, and where in it lost reference pictures belong."""

from __future__ import annotations

from collections import deque
from math import gcd

_REMEMBERED = 64
_DEEPEST_REORDERING = 16
_DEEPEST_EXPECTED = 4
_STEPS_TO_KNOW = 4


class DisplayOrder:
    """Maps a codec's order counts, which restart, onto one growing scale."""

    def __init__(self, step: int) -> None:
        self.step = step
        self.epoch = 0
        self.latest = 0
        """The largest position so far."""
        self.reorders = False
        self.seen: deque[int] = deque(maxlen=_REMEMBERED)
        """Recent counts since the last restart."""
        self.anchors = (0, 0)
        """The counts of the last two pictures that moved the display order forward."""
        self.depth = 0
        """How many pictures have to wait for display, by what the counts have shown so far."""
        self._base = 0
        self._steps: deque[int] = deque(maxlen=8)

    def restart(self, count: int, taken: bool = False) -> None:
        """Let `count` be the next position, or if `taken`, the latest one."""
        self._base = self.latest + (0 if taken else self.step) - count
        self.epoch += 1
        self.seen.clear()
        self.anchors = (count, count)
        if taken:
            self.seen.append(count)

    def place(self, count: int, bidirectional: bool) -> int:
        if self.seen:
            self._steps.append(count - self.seen[-1])
            if len(self._steps) >= _STEPS_TO_KNOW:
                self.step = gcd(*self._steps) or self.step
        self.reorders |= bidirectional or count < self.anchors[1]
        if count > self.anchors[1]:
            self.anchors = (self.anchors[1], count)
        self.seen.append(count)
        self.latest = max(self.latest, self._base + count)
        return self._base + count

    def expect(self, count: int) -> None:
        """Raise `depth` for a picture that follows the last one with nothing lost between.

        A leap ahead announces the pictures that will fill it. As a pyramid, the deepest usual
        order, they need a delay of the leap's logarithm.
        """
        needed = sum(seen > count for seen in self.seen)
        if len(self._steps) >= _STEPS_TO_KNOW and count > self.anchors[1]:
            needed = (max((count - self.anchors[1]) // self.step, 1) - 1).bit_length()
        self.depth = max(self.depth, min(needed, _DEEPEST_EXPECTED))

    def is_past(self, count: int) -> bool:
        """Whether a picture with this count would be shown before ones that were shown already."""
        later = sum(seen > count for seen in self.seen)
        return later > _DEEPEST_REORDERING or (later > 0 and count in self.seen)


def mini_group(ahead: list[tuple[int, bool]]) -> list[tuple[int, bool]]:
    """The first of these (count, is a B-picture) pairs, and the B-pictures that follow it."""
    end = next((i for i, (_, is_b) in enumerate(ahead) if i and not is_b), len(ahead))
    return ahead[:end]


def free_counts(
    display: DisplayOrder, group: list[tuple[int, bool]]
) -> tuple[list[int], list[int]]:
    """The unused counts behind the last anchor, and those from it up to the arriving group."""
    step, (older, top) = display.step, display.anchors
    taken = {*display.seen, *(count for count, _ in group)}
    head, head_is_b = group[0]
    end = max(count for count, _ in group) + 2 * step if head_is_b else head
    if head_is_b and head < top:
        end = top
    behind = range(max(older, top - _REMEMBERED * step) + step, top, step)
    ahead = range(top + step, min(end, top + 16 * _REMEMBERED * step), step)
    return [c for c in behind if c not in taken], [c for c in ahead if c not in taken]


def choose_lost_references(
    display: DisplayOrder, group: list[tuple[int, bool]], count: int
) -> list[int]:
    """Likely order counts of `count` lost reference pictures, in decoding order."""
    behind, ahead = free_counts(display, group)
    # The last free count ahead is an anchor. Others are spread evenly, as B-references are.
    anchor = ahead[-1:] if count else []
    inner = _spread(behind, min(count - len(anchor), 1))
    outer = _spread(ahead[:-1], count - len(anchor) - len(inner))
    if display.reorders and outer:
        chosen = inner + outer[:-1] + anchor + outer[-1:]
    else:
        chosen = inner + outer + anchor
    # With no place left, repeat a position: such pictures are never shown.
    return [display.anchors[1]] * (count - len(chosen)) + chosen


def _spread(values: list[int], count: int) -> list[int]:
    if count >= len(values):
        return values
    return [values[(i + 1) * (len(values) + 1) // (count + 1) - 1] for i in range(count)]

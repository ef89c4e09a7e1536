"""Measures where made-up pixels spread, with a second decoder in which they are dyed.

Both decoders get the same bytes. Wherever pixels were made up, the second one's are shifted by
`DYE` levels. Later pictures then differ just as far as they are predicted from those pixels, in
any codec and through any tool: vectors, intra prediction, loop filters.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from fse_codec.bitstream.picture import CodedPicture, Missing, Reception
from fse_codec.concealment.scene import Mask, Planes, Samples
from fse_codec.concealment.settings import CELL
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.detection.marks import Marks
from fse_codec.decoding.output import Record
from fse_codec.picture import FULL_TRACE, MACROBLOCK, Status, Trace

DYE = 32
_LONGEST_BACKLOG = 600  # Coded pictures. In a longer group the second decoder runs that far behind.
_REMEMBERED = 64  # Pictures; more than any decoder holds.


class Tracer:
    """It decodes nothing until there is damage, and then catches up from a key frame."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._backend: Backend | None = None
        self._first: CodedPicture | None = None  # It brings the parameter sets.
        self._backlog: deque[CodedPicture] = deque()
        self._undyed: deque[int] = deque(maxlen=_REMEMBERED)

    def follow(self, record: Record, decoded: Planes | None, hidden: bool) -> Trace | None:
        """Take every picture, once it is repaired. None is for a clean one, or an unknown spread.

        `hidden` says that damage has reached it by another way than prediction.
        """
        picture = record.coded
        self._skip_to(picture)
        if record.status is Status.CLEAN:
            self._backlog.append(picture)
            if len(self._backlog) > _LONGEST_BACKLOG:
                self._decode(self._backlog.popleft())
            return None
        while self._backlog:
            self._decode(self._backlog.popleft())
        dyed = self._decode(picture)
        if dyed is None or decoded is None or not dyed.matches(decoded):
            self._undyed.append(picture.serial)
            return None
        blocks = record.doubtful_blocks()
        unlocated = blocks is None and record.status is not Status.INHERITED
        if hidden or unlocated or self._needs_undyed(picture):
            blocks = np.ones([-(-side // MACROBLOCK) for side in decoded.shape], bool)
        if blocks is not None:
            _dye(decoded.samples[0], dyed.samples[0], decoded.depth, blocks)
        return _trace(decoded.samples[0], dyed.samples[0], decoded.depth)

    def close(self) -> None:
        if self._backend:
            self._backend.close()
        self._backend = None

    def _skip_to(self, picture: CodedPicture) -> None:
        """Forget the clean pictures that no picture from this one on depends on."""
        if picture.entry is not None or self._first is None:
            self.close()
            self._first = picture
            self._backlog.clear()
        elif picture.is_key:
            # The pictures that lead an open group need the group before it.
            start = next((p for p in reversed(self._backlog) if p.is_key), None)
            if start and start is not self._backlog[0]:
                self.close()
                while self._backlog[0] is not start:
                    self._backlog.popleft()

    def _needs_undyed(self, picture: CodedPicture) -> bool:
        """A reference that neither decoder has is equally wrong in both."""
        return any(
            reference.before >= picture.prediction.horizon
            if isinstance(reference, Missing)
            else reference in self._undyed
            for reference in picture.prediction.references
        )

    def _decode(self, picture: CodedPicture) -> Planes | None:
        if self._backend is None:
            self._backend = self._codec.backend(None)
            if self._first and self._first is not picture:
                self._decode(self._first)
                self._backend.flush()
        # The first decoder has looked for damage already, so this one is told of no risk.
        task = Task(replace(picture, reception=Reception()))
        attempt = Attempt(task, Marks(picture.serial, picture.coding.interlaced))
        for index, part in enumerate(picture.parts):
            self._backend.decode(attempt, part, b"" if index else picture.entry or b"")
        return self._backend.planes(attempt.buffer, picture) if attempt.buffer else None


def _dye(source: Samples, target: Samples, depth: int, blocks: Mask) -> None:
    dye = DYE << depth - 8
    for row in np.flatnonzero(blocks.any(axis=1)):
        lines = slice(row * MACROBLOCK, (row + 1) * MACROBLOCK)
        plain = source[lines]
        shifted = np.where(plain < (1 << depth) - dye, plain + dye, plain - dye)
        np.copyto(target[lines], shifted, where=blocks[row].repeat(MACROBLOCK)[: plain.shape[1]])


def _trace(plain: Samples, dyed: Samples, depth: int) -> Trace:
    rows, columns = (side // CELL for side in plain.shape)
    apart = np.maximum(plain, dyed)
    apart -= np.minimum(plain, dyed)
    if depth > 8:
        apart >>= depth - 8
    sums = apart[: rows * CELL, : columns * CELL].reshape(rows, CELL, -1).sum(1, np.uint16)
    cells = sum(sums[:, column::CELL] for column in range(CELL))
    return np.minimum(cells // (CELL**2 * DYE // FULL_TRACE), 255).astype(np.uint8)

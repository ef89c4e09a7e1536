"""Applies concealment to the decoder's buffers, from the pictures decoded before them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fse_codec.bitstream.picture import MotionField, Scan
from fse_codec.concealment.scene import LaterMotion, Mask, Planes
from fse_codec.concealment.settings import CELL, Settings
from fse_codec.decoding.detection.findings import Findings
from fse_codec.decoding.detection.variants import by_block
from fse_codec.picture import MACROBLOCK

REMEMBERED = 8  # Pictures. Enough to reach the anchors around a group of B-pictures.
_LARGE_HOLE = 0.3  # Share of a picture above which its rim no longer tells the motion.


class Hints(NamedTuple):
    """What a codec can add to the pixels of the pictures around a hole."""

    later: LaterMotion | None = None
    readings: tuple[Planes, ...] = ()
    """The same bytes decoded with other predictions of their motion vectors."""


class Repair(NamedTuple):
    blocks: Mask
    """The 16x16 blocks that were replaced."""
    motion: Callable[[], MotionField] | None
    suspect_blocks: Mask
    """Those that were decoded from corrupt bytes."""


class Repairer:
    """With no `settings` it only wipes the holes with the last picture, and compiles nothing."""

    def __init__(self, settings: Settings | None) -> None:
        self.settings = settings
        self._recent: deque[Planes] = deque(maxlen=REMEMBERED)
        self._earlier: Callable[[], list[Planes]] = list
        self._continues_scene = False

    def remember(self, picture: Planes) -> None:
        if len(self._recent) > 2 and all(p.made_up for p in (picture, *self.history()[-2:])):
            del self._recent[-2]  # A long run must not push out the pictures that arrived.
        self._recent.append(picture)
        if len(self._recent) == REMEMBERED:
            self._earlier = list

    def restart(self, earlier: Callable[[], list[Planes]], is_open: bool = False) -> None:
        """Begin at a key frame. `earlier` gives the pictures before it, and may have to wait."""
        self._continues_scene = is_open
        self._recent, self._earlier = deque(maxlen=REMEMBERED), earlier

    def history(self) -> list[Planes]:
        return list(self._recent)

    def _references(self, picture: Planes, share_lost: float) -> list[Planes]:
        thorough = share_lost > _LARGE_HOLE or (self.settings and self.settings.patient)
        thorough = thorough or self._continues_scene
        enough = sum(not other.made_up for other in self._recent) >= (3 if thorough else 1)
        earlier = [] if enough else self._earlier()
        if not self._recent:  # The run before may have gone on to this key frame and past it.
            earlier = list(takewhile(lambda other: other.time != picture.time, earlier))
        return [*earlier, *self._recent]

    def repair(
        self,
        picture: Planes,
        scan: Scan,
        findings: Findings,
        parity: int | None,
        hints: Hints,
    ) -> Repair:
        """Conceal a frame, or one field of it."""
        later, readings = hints
        shape = tuple(-(-side // MACROBLOCK) for side in picture.shape)
        share = 1 if findings.drift else float(findings.lost.mean())
        references = [other for other in self._references(picture, share) if other.matches(picture)]
        if picture.made_up:  # Motion measured on guesses would only look more certain than it is.
            references = [other for other in references if not other.made_up] or references
        if parity is not None:
            picture, references = picture.field(parity), [r.field(parity) for r in references]
        tall = 2 if parity is None else 1  # Cells per block.
        addresses = (
            by_block(scan, np.arange(len(findings.lost)), shape).repeat(2, 1).repeat(tall, 0)
        )
        addresses = addresses[: picture.shape[0] // CELL, : picture.shape[1] // CELL]
        lost, motion = findings.lost[addresses], None
        suspect = np.zeros_like(lost)
        for run in findings.suspects:
            suspect |= (addresses >= run.start) & (addresses < run.stop)
        if self.settings is None:
            lost |= suspect
            _wipe(picture, lost, references[-1] if references else None)
        else:
            # Imported late: Numba takes longer to load than a short clean clip takes to decode.
            from fse_codec.concealment.conceal import conceal
            from fse_codec.concealment.doubt import Doubt
            from fse_codec.concealment.review import review

            if references and (findings.suspects or findings.drift) and lost.any():
                _wipe(picture, lost, references[-1])  # Or the marks would count against the rim.
            if findings.suspects and not lost.any():  # It is corrupt, so must not pass as whole.
                lost = addresses == min(findings.suspects[-1][-1], addresses.max())
            if findings.suspects:
                doubt = Doubt("garbage", findings.suspects, addresses)
                lost, motion = review(picture, lost, doubt, references, self.settings, later)
            elif findings.drift and not lost.all():
                doubt = Doubt(
                    "drift", [range(len(findings.lost))], addresses, findings.drift, readings
                )
                lost, motion = review(picture, lost, doubt, references, self.settings, later)
            else:
                motion = conceal(picture, lost, references, self.settings, later)
        if findings.rough is not None:
            lost = lost | findings.rough[addresses]
        return Repair(_in_blocks(lost, tall), motion, _in_blocks(suspect, tall))


def _in_blocks(cells: Mask, tall: int) -> Mask:
    blocks = cells[::tall, ::2].copy()
    for row in range(tall):
        for column in range(2):
            part = cells[row::tall, column::2]
            blocks[: len(part), : part.shape[1]] |= part
    return blocks


def copy_cells(source: Planes, target: Planes, cells: Mask) -> None:
    for index, (old, new) in enumerate(zip(source.samples, target.samples, strict=True)):
        tall, wide = target.subsampling(index)
        np.copyto(
            new,
            old,
            where=cells.repeat(CELL // wide, 1).repeat(CELL // tall, 0)[
                : new.shape[0], : new.shape[1]
            ],
        )


def _wipe(picture: Planes, lost: Mask, previous: Planes | None) -> None:
    grey = tuple(
        np.full_like(plane, 1 << picture.depth - 1) for plane in picture.samples if not previous
    )
    copy_cells(previous or Planes(grey, picture.depth), picture, lost)

"""Decodes variants of a picture's slices, to see how far their data really reaches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import av
import numpy as np

from fse_codec.bitstream.packet import Stamp
from fse_codec.bitstream.picture import CodedPicture, Scan
from fse_codec.concealment.scene import Mask
from fse_codec.decoding.detection.marks import Marks
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.tap import Tap
from fse_codec.picture import MACROBLOCK

# The two extreme ways for a slice to go on. What both decode alike cannot depend on lost bytes.
LOW_TAIL, HIGH_TAIL = b"\x00\x00\x03" * 16 + b"\x80", b"\xff" * 48


class TapSource(Protocol):
    """What it takes to run one more decoder of a codec."""

    def tap(self) -> Tap: ...

    def packet(self, data: bytes, stamp: Stamp | None = None) -> av.Packet: ...


def in_scan_order(scan: Scan, blocks: Mask) -> Mask:
    """Per coding unit in decoding order, whether any of its 16x16 blocks is set."""
    for axis, side in enumerate((scan.height, scan.width)):
        if side > MACROBLOCK:
            starts = np.arange(0, blocks.shape[axis], side // MACROBLOCK)
            blocks = np.logical_or.reduceat(blocks, starts, axis)
    scanned = np.zeros(scan.addresses.size, bool)
    scanned[scan.addresses] = blocks
    return scanned


def by_block(scan: Scan, scanned: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The other way round: per 16x16 block, the value of its coding unit."""
    blocks = scanned[scan.addresses].repeat(scan.height // MACROBLOCK, 0)
    return blocks.repeat(scan.width // MACROBLOCK, 1)[: shape[0], : shape[1]]


def fits(scan: Scan, buffer: Buffer) -> bool:
    rows, columns = buffer.planes[0].shape
    return scan.addresses.shape == (-(-rows // scan.height), -(-columns // scan.width))


@dataclass(frozen=True)
class Outcome:
    buffer: Buffer | None
    undecoded: Mask
    """In scan order."""
    failed: bool


class Variants(ABC):
    """Runs variants of the slices of one picture."""

    reads_past_the_end: bool
    """Whether the decoder reads past the end of a slice without complaint."""

    def __init__(self, picture: CodedPicture) -> None:
        assert picture.coding.scan
        assert picture.rewriter
        self._picture = picture
        self._scan, self._rewriter = picture.coding.scan, picture.rewriter
        self._slices, self._marks = picture.parts[0].slices, Marks(picture.serial + 1)
        self._nothing = np.zeros(self._scan.addresses.size, bool)

    @abstractmethod
    def run(self, index: int, data: bytes) -> Outcome:
        """Decode with `data` in place of slice `index`, and without the slices after it.

        The loop filters are off, as they would carry a difference back into earlier units.
        """

    def misreads(self, decoded: Outcome) -> bool:
        """Whether a picture that looks whole needs more bytes than it has, or skips some."""
        return False

    def _outcome(self, buffer: Buffer | None, failed: bool) -> Outcome:
        if buffer is None or not fits(self._scan, buffer):
            return Outcome(None, ~self._nothing, True)
        return Outcome(buffer, in_scan_order(self._scan, self._marks.remaining(buffer)), failed)

    def first_difference(self, one: Outcome, other: Outcome, span: range) -> int | None:
        """The first scan address in `span` that the two decoded differently."""
        if one.buffer is None or other.buffer is None:
            return span.start
        scan = self._scan
        differs = one.undecoded != other.undecoded
        both = ~(one.undecoded | other.undecoded)
        both[: span.start] = both[span.stop :] = False
        for row in np.flatnonzero(both[scan.addresses].any(axis=1)).tolist():
            columns = one.buffer.differences(
                other.buffer, row * scan.height, (row + 1) * scan.height
            )
            changed = np.logical_or.reduceat(columns, np.arange(0, len(columns), scan.width))
            differs[scan.addresses[row]] |= changed & both[scan.addresses[row]]
        found = np.flatnonzero(differs[span.start : span.stop])
        return span.start + int(found[0]) if len(found) else None

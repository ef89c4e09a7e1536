"""Motion JPEG."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fse_codec.bitstream.jpeg.layout import END_OF_IMAGE, Layout, read_layout
from fse_codec.bitstream.jpeg.reader import JpegReader
from fse_codec.bitstream.jpeg.restarts import MarkerCount, interval_end, realign
from fse_codec.bitstream.packet import GapKind, Transport
from fse_codec.bitstream.picture import Part
from fse_codec.bitstream.reader import Reader
from fse_codec.bitstream.zeros import zero_runs, zeroed
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt, Backend
from fse_codec.decoding.codecs.base import RepairableCodec
from fse_codec.decoding.detection.findings import Findings
from fse_codec.decoding.detection.variants import TapSource
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.frames import has_yuv_planes
from fse_codec.picture import MACROBLOCK

_SHORTEST_RUN = 256  # Half a sector. Flat areas make shorter runs of zeros in every picture.
_SAME_RUN = 32  # Bytes by which a black bar's run of zeros varies from picture to picture.
_OTHER_ENDING = b"\xb6\xdb\x6d" * 2
_FILLING = bytes(1024)  # FFmpeg gives no frame for a scan that ends in its first few MCUs.


class MjpegBackend(Backend):
    edge_alignment = 8

    def __init__(self, codec: TapSource) -> None:
        super().__init__(codec)
        self._markers = MarkerCount()
        self._previous: Buffer | None = None
        self._harmless_runs: list[int] = []  # The lengths of the latest that were tried.
        self._lost: Mask | None = None  # Per 16x16 block, if the damage has been located.
        self._holes: Mask | None = None

    def decode(self, attempt: Attempt, part: Part, preamble: bytes) -> None:
        data, self._lost = part.data, None
        gaps = [
            range(gap.offset, gap.offset + gap.length)
            for gap in attempt.picture.reception.gaps
            if gap.kind is not GapKind.SUSPECT
        ]
        self._decode(attempt, _up_to(data, gaps))
        attempt.failed |= self._markers.falls_short(data)
        is_broken = attempt.failed or (self._holes is not None and bool(self._holes.any()))
        if zeros := self._zeroed(attempt, data, gaps, is_broken):
            attempt.blame(zeroed(zeros[0]))
            gaps = sorted(gaps + zeros, key=lambda gap: gap.start)
            self._decode(attempt, _up_to(data, gaps))
        layout = read_layout(data) if gaps or is_broken else None
        if not layout or (gaps and gaps[0].start < layout.scan_start):
            return
        if is_filled := bool(gaps) and not attempt.frames:
            self._decode(attempt, _up_to(data, gaps, _FILLING))
        if _describes(layout, attempt):
            lost = self._recover(attempt, data, layout, gaps)
            self._lost = None if lost is None else _in_blocks(layout, lost)
        if is_filled and self._lost is None and self._holes is not None:
            self._holes[:] = True

    def undecoded(self, attempt: Attempt, buffer: Buffer, part: Part) -> Mask:
        blocks = super().undecoded(attempt, buffer, part) if self._lost is not None else self._holes
        assert blocks is not None
        return blocks if self._lost is None else blocks | self._lost

    def examine_holes(self, attempt: Attempt, undecoded: Mask) -> Findings:
        if self._lost is None:
            return super().examine_holes(attempt, undecoded)
        attempt.failed = True  # It is damaged, even if no block turned out to be lost.
        return Findings(undecoded)

    def finish(self, attempt: Attempt, damaged: bool, altered: bool) -> None:
        self._previous = attempt.buffer or self._previous

    def _decode(self, attempt: Attempt, data: bytes) -> None:
        """In the place of any earlier try."""
        attempt.frames, attempt.buffer, attempt.failed = [], None, False
        super().decode(attempt, part := Part(data), b"")
        buffer = attempt.buffer
        self._holes = super().undecoded(attempt, buffer, part) if buffer else None

    def _zeroed(
        self, attempt: Attempt, data: bytes, gaps: list[range], is_broken: bool
    ) -> list[range]:
        """The runs of zeros that are damage, and neither a flat area nor padding."""
        runs = [
            run
            for run in zero_runs(data, _SHORTEST_RUN)
            if not any(gap.start < run.stop and run.start < gap.stop for gap in gaps)
        ]
        new = runs.copy()
        for length in self._harmless_runs:
            if known := next((run for run in new if abs(len(run) - length) <= _SAME_RUN), None):
                new.remove(known)
        if not new:
            return []
        if not (layout := read_layout(data)):
            return new if is_broken else []
        scan = _scan(data, layout)
        new = [
            run
            for run in new
            if scan.start < run.stop < scan.stop - 1
            or (is_broken and not gaps and run.start in scan)
        ]
        if not new or not layout.zeros_are_flat or (is_broken and not gaps):
            return new
        if gaps:
            return []
        # Zeros in the place of other data stand for too many blocks, so the last bytes go unread.
        for end in {interval_end(data, run.stop, scan) for run in new}:
            altered = data[: end - len(_OTHER_ENDING)] + _OTHER_ENDING + data[end:]
            other = self.tap.decode(self.codec.packet(altered), attempt.marks.write).first_buffer
            if other and attempt.buffer and other.equals(attempt.buffer):
                return new
        self._harmless_runs = list(map(len, runs))
        return []

    def _recover(
        self, attempt: Attempt, data: bytes, layout: Layout, gaps: list[range]
    ) -> Mask | None:
        """Bring back what follows the damage. Returns the MCUs that stay lost, if it can tell."""
        scan, buffer = _scan(data, layout), attempt.buffer
        assert buffer
        if layout.restart_interval:
            rebuilt = realign(
                data, layout, scan, gaps, _interval_check(layout, attempt.task.settings)
            )
            if rebuilt:
                self._decode(attempt, rebuilt.data)
            return rebuilt.lost if rebuilt and attempt.buffer else None
        if not attempt.task.settings:
            return None
        from fse_codec.decoding.codecs.mjpeg_pieces import Assembler  # Late, as it loads Numba.

        previous = self._previous.planes if self._previous else None
        if previous and [p.shape for p in previous] != [p.shape for p in buffer.planes]:
            previous = None
        assembler = Assembler(layout, buffer.planes, previous)
        if not gaps:
            return assembler.assemble_blindly(data[scan.start : scan.stop])
        starts, stops = [scan.start, *(g.stop for g in gaps)], [*(g.start for g in gaps), scan.stop]
        pieces = [data[start:stop] for start, stop in zip(starts, stops, strict=True)]
        return assembler.assemble(pieces, has_end=scan.stop < len(data))


def _up_to(data: bytes, gaps: list[range], filling: bytes = b"") -> bytes:
    return data[: gaps[0].start] + filling + END_OF_IMAGE if gaps else data


def _scan(data: bytes, layout: Layout) -> range:
    end = data.rfind(END_OF_IMAGE, layout.scan_start)
    return range(layout.scan_start, end if end >= 0 else len(data))


def _describes(layout: Layout, attempt: Attempt) -> bool:
    """Whether the scan fills the planes as they are. It does not if it holds one of two fields."""
    buffer = attempt.buffer
    if not buffer or not attempt.frames or not has_yuv_planes(attempt.frames[0]):
        return False
    (height, width), luma = layout.unit, buffer.planes[0].shape
    shapes = [
        (8 * c.rows * luma[0] // height, 8 * c.columns * luma[1] // width)
        for c in layout.components
    ]
    is_same_size = (layout.height, layout.width) == (buffer.height, buffer.width)
    return is_same_size and shapes == [plane.shape for plane in buffer.planes]


def _interval_check(layout: Layout, settings: Settings | None) -> Callable[[bytes, int], bool]:
    if not settings:
        return lambda data, count: bool(data)
    from fse_codec.bitstream.jpeg.huffman import ScanReader  # Late, as it loads Numba.

    reader = ScanReader(layout)

    def holds(data: bytes, count: int) -> bool:
        levels, is_complete = reader.from_start(data)
        return is_complete and len(levels) == count

    return holds


def _in_blocks(layout: Layout, units: Mask) -> Mask:
    cells = units.reshape(layout.shape)
    for axis, (side, pixels) in enumerate(
        zip(layout.unit, (layout.height, layout.width), strict=True)
    ):
        starts = np.arange(0, -(-pixels // 8), MACROBLOCK // 8)
        cells = np.logical_or.reduceat(cells.repeat(side // 8, axis), starts, axis)
    return cells


class Mjpeg(RepairableCodec):
    def backend(self, settings: Settings | None) -> Backend:
        return MjpegBackend(self)

    def plain_reader(self, transport: Transport) -> Reader[Any]:
        return JpegReader(transport)

"""Pairs the frames that leave the decoder with what is known about them, in display order."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field

import av
import numpy as np
from av.video.frame import PictureType

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.concealment.scene import Mask
from fse_codec.concealment.settings import CELL
from fse_codec.decoding.decoded import Decoded
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.picture import MACROBLOCK, Cause, Status, Trace

_REMEMBERED = 64  # Buffers. A decoder holds back at most 16 pictures.


@dataclass(eq=False)
class Record:
    coded: CodedPicture
    status: Status = Status.CLEAN
    causes: tuple[Cause, ...] = ()
    failed: bool = False
    """The decoder gave up on it."""
    damaged: bool = False
    """Some of its blocks were lost or corrupt."""
    corrupt: bool = False
    """Some of its bytes were invalid."""
    blocks: dict[int | None, Mask] = field(default_factory=dict)
    """The 16x16 blocks that were replaced: of the frame under None, else by field parity."""
    suspect_blocks: list[Mask] = field(default_factory=list)
    """Those that were decoded from corrupt bytes, whether they were replaced or kept."""
    trace: Trace | None = None

    def doubtful_blocks(self) -> Mask | None:
        """The blocks in which new errors may have come in."""
        masks = [*self.blocks.values(), *self.suspect_blocks]
        return np.logical_or.reduce(masks) if masks else None

    def shown_trace(self, top: int, left: int, height: int, width: int) -> Trace | None:
        if self.trace is None:
            return None
        rows, columns = (np.arange(0, side, CELL) for side in (height, width))
        cells = self.trace.take((top + rows) // CELL, 0, mode="clip")
        return cells.take((left + columns) // CELL, 1, mode="clip")

    def mask(self, top: int, left: int, height: int, width: int) -> Mask | None:
        if self.status is Status.SYNTHESIZED or not (
            self.blocks or self.status is Status.CONCEALED
        ):
            return None
        if not self.blocks:
            return np.ones((height, width), bool)
        rows, columns = next(iter(self.blocks.values())).shape
        pixels = np.zeros((rows * MACROBLOCK, columns * MACROBLOCK), bool)
        for parity, blocks in self.blocks.items():
            for row in np.flatnonzero(blocks.any(axis=1)):
                lines = pixels[row * MACROBLOCK : (row + 1) * MACROBLOCK]
                lines[parity :: 1 if parity is None else 2] = blocks[row].repeat(MACROBLOCK)
        return pixels[top : top + height, left : left + width]


@dataclass(frozen=True)
class _Place:
    record: Record
    pitch: int
    sample_size: int
    size: int


class OutputQueue:
    """A frame is recognised by its address, which lies inside the buffer it was decoded into."""

    def __init__(self) -> None:
        self._places: OrderedDict[int, _Place] = OrderedDict()
        self._held: list[Decoded] = []
        self._latest: Record | None = None

    def push(
        self, record: Record, buffers: list[Buffer | None], frames: list[av.VideoFrame]
    ) -> list[Decoded]:
        for buffer in filter(None, buffers):
            luma = buffer.planes[0]
            self._places.pop(buffer.address, None)
            self._places[buffer.address] = _Place(
                record, luma.strides[0], luma.itemsize, len(luma) * luma.strides[0]
            )
        while len(self._places) > _REMEMBERED:
            self._places.popitem(last=False)
        self._latest, coded = record, record.coded
        ready = [self._identify(frame) for frame in frames]
        if coded.coding.reorder_depth or self._held:
            ready = self._reorder(ready, coded)
        if record.failed and not coded.lost and not any(item.coded is coded for item in ready):
            ready.append(Decoded(None, coded, Status.SYNTHESIZED, None, record.causes))
        return ready

    def flush(self, frames: list[av.VideoFrame]) -> list[Decoded]:
        held, self._held = self._held, []
        for item in held:
            _set_dts(item, None)
        return held + [self._identify(frame) for frame in frames]

    def _reorder(self, arrived: list[Decoded], coded: CodedPicture) -> list[Decoded]:
        held = sorted(
            self._held + arrived,
            key=lambda item: (item.coded.position.epoch or 0, item.coded.position.order),
        )
        count = max(
            len(held) - coded.coding.reorder_depth,
            sum(item.coded.position.epoch != coded.position.epoch for item in held),
        )
        self._held = held[count:]
        for item in held[:count]:
            _set_dts(item, coded.stamp.dts)  # As FFmpeg does when it reorders.
        return held[:count]

    def _identify(self, frame: av.VideoFrame) -> Decoded:
        address = frame.planes[0].buffer_ptr
        for start, place in reversed(self._places.items()):
            if 0 <= address - start < place.size:
                record = place.record
                top, offset = divmod(address - start, place.pitch)
                shown = top, offset // place.sample_size, frame.height, frame.width
                mask, trace = record.mask(*shown), record.shown_trace(*shown)
                if record.status is Status.CONCEALED and record.coded.coding.reorder_depth:
                    frame.pict_type = PictureType[record.coded.kind]  # Not the stand-in's type.
                return Decoded(frame, record.coded, record.status, mask, record.causes, trace)
        assert self._latest  # A buffer that the tap could not see: only FFmpeg's flag is left.
        status = Status.CONCEALED if frame.is_corrupt else self._latest.status
        mask = Record(self._latest.coded, status).mask(0, 0, frame.height, frame.width)
        causes = self._latest.coded.reception.causes if frame.is_corrupt else self._latest.causes
        return Decoded(frame, self._latest.coded, status, mask, causes)


def _set_dts(item: Decoded, dts: int | None) -> None:
    if item.frame:
        item.frame.dts = dts

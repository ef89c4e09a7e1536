"""Reads the motion vectors of the next H.264 picture, which say where a hole's content goes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import av
import numpy as np
from av.sidedata.motionvectors import MotionVectors
from av.video.frame import PictureType

from fse_codec.bitstream.h264.stand_in import H264Rewriter
from fse_codec.bitstream.picture import CodedPicture, Scan, Slice
from fse_codec.concealment.scene import LaterMotion, Mask
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.detection.findings import Findings, Inspection
from fse_codec.decoding.detection.marks import Marks
from fse_codec.ffmpeg.tap import Prepare, Result, Tap
from fse_codec.picture import MACROBLOCK

_MARGIN = 2  # Rows of macroblocks.


class SideDecoder:
    """A second H.264 decoder, which is opened whenever damage calls for it."""

    def __init__(self, open: Callable[[], Tap], packet: Callable[[bytes], av.Packet]) -> None:
        self._open, self._packet = open, packet
        self._tap: Tap | None = None

    def decode(self, data: bytes | None, prepare: Prepare | None = None) -> Result:
        self._tap = self._tap or self._open()
        return self._tap.decode(None if data is None else self._packet(data), prepare)

    def forget_pictures(self) -> None:
        if self._tap:
            self._tap.context.flush_buffers()

    def close(self) -> None:
        if self._tap:
            self._tap.close()
        self._tap = None


class LookAhead:
    def __init__(self, side: SideDecoder) -> None:
        self._side = side
        self._reference_times: deque[float] = deque(maxlen=4)

    def note(self, picture: CodedPicture) -> None:
        if picture.entry is not None:
            self._reference_times.clear()
        if picture.prediction.is_reference:
            self._reference_times.append(picture.position.order)

    def read(self, task: Task, found: Inspection) -> LaterMotion | None:
        """The motion of the picture that is decoded next, near the damage."""
        picture, later = task.picture, task.following
        if later is None or later.kind == "I" or not isinstance(later.rewriter, H264Rewriter):
            return None
        if picture.coding.interlaced or later.coding.interlaced:
            return None
        if not picture.prediction.is_reference or later.coding.scan is not found.scan:
            return None
        if not (slices := _slices_near(later, found.scan, found.findings)):
            return None
        side, marks = self._side, Marks(later.serial)
        side.forget_pictures()
        frames = side.decode(later.rewriter.neighbour(), marks.add).frames
        result = side.decode(later.rewriter.rewrite(slices, found.findings.lost, None), marks.add)
        frames += result.frames + side.decode(None, marks.add).frames
        side.forget_pictures()
        if later.coding.uses_cavlc:
            side.close()
        frame = next((frame for frame in frames if frame.pict_type != PictureType.I), None)
        if frame is None or result.last_buffer is None:
            return None
        now, then = picture.position.order, later.position.order
        offsets = [time - then for time in (*self._reference_times, now)]
        return exported_motion(frame, offsets, then - now, ~marks.remaining(result.last_buffer))


def _slices_near(later: CodedPicture, scan: Scan, findings: Findings) -> list[Slice]:
    damaged = [
        *np.flatnonzero(findings.lost),
        *(n for r in findings.suspects for n in (r.start, r.stop)),
    ]
    margin, slices = (_MARGIN + 1) * scan.addresses.shape[1], later.parts[0].slices
    first, last = min(damaged) - margin, max(damaged) + margin
    ends = [*(piece.start for piece in slices[1:]), scan.addresses.size]
    return [
        piece
        for piece, end in zip(slices, ends, strict=False)
        if piece.start < last and end > first
    ]


def exported_motion(
    frame: av.VideoFrame, offsets: list[float], time: float, usable: Mask
) -> LaterMotion | None:
    """One velocity per `usable` macroblock, from references that lie `offsets` away in time.

    FFmpeg does not say which reference a vector uses, so it is taken to be the nearest.
    """
    exported = frame.side_data.get("MOTION_VECTORS")
    past = max((offset for offset in offsets if offset < 0), default=0)
    future = min((offset for offset in offsets if offset > 0), default=past)
    if not isinstance(exported, MotionVectors) or not past:
        return None
    vectors = exported.to_ndarray()
    row, column = (vectors[axis].astype(np.intp) // MACROBLOCK for axis in ("dst_y", "dst_x"))
    block = row * usable.shape[1] + column
    offset = np.where(vectors["source"] > 0, future, past)
    area = vectors["w"].astype(np.float32) * vectors["h"]

    def per_block(values: np.ndarray) -> np.ndarray:
        return np.bincount(block, values * area, usable.size)[: usable.size].reshape(usable.shape)

    # Opposite vectors add up to the whole way from one reference to the other.
    duration = per_block(np.abs(offset))
    way = np.dstack(
        [per_block(np.sign(offset) * vectors[axis] / 4) for axis in ("motion_y", "motion_x")]
    )
    known = usable & (duration > 0)
    velocity = (way / np.maximum(duration, 1e-6)[..., None]).astype(np.float32)
    return LaterMotion(velocity, known, time) if known.any() else None

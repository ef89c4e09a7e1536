"""Reads the motion vectors of the next H.264 picture, which say where a hole's content goes."""

from __future__ import annotations

from collections import deque

import numpy as np
from av.video.frame import PictureType

from fse_codec.bitstream.h264.stand_in import H264Rewriter
from fse_codec.bitstream.picture import CodedPicture, Scan, Slice
from fse_codec.concealment.scene import LaterMotion
from fse_codec.decoding.codecs.side_decoder import SideDecoder, exported_motion
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.detection.findings import Findings, Inspection
from fse_codec.decoding.detection.marks import Marks

_MARGIN = 2  # Rows of macroblocks.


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

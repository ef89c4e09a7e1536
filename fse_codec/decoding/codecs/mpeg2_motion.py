"""Reads the vectors of the MPEG-2 B-picture that is decoded after a damaged anchor.

It is shown before that anchor, so its vectors tell the very motion that was lost.
"""

from __future__ import annotations

from av.video.frame import PictureType

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.concealment.scene import LaterMotion
from fse_codec.decoding.codecs.side_decoder import SideDecoder, exported_motion
from fse_codec.decoding.decoded import Task
from fse_codec.decoding.detection.findings import Findings
from fse_codec.decoding.detection.marks import Marks

_LARGE_HOLE = 0.3  # Share of a picture. A smaller hole's rim tells more than half-pixel vectors.
_SEQUENCE_START, _PICTURE_START = b"\0\0\1\xb3", b"\0\0\1\0"  # H.262 table 6-1.


class LookAhead:
    def __init__(self, side: SideDecoder) -> None:
        self._side = side
        self._sequence_header = b""
        self._anchor_time: float | None = None

    def note(self, picture: CodedPicture) -> None:
        data = picture.parts[0].data
        if data.startswith(_SEQUENCE_START):
            self._sequence_header = data[: max(data.find(_PICTURE_START), 0)]
        if picture.prediction.is_reference:
            self._anchor_time = picture.position.order

    def read(self, task: Task, findings: Findings) -> LaterMotion | None:
        picture, later, before = task.picture, task.following, self._anchor_time
        if later is None or later.kind != "B" or before is None or not later.parts[0].data:
            return None
        now, then = picture.position.order, later.position.order
        if not before < then < now or picture.kind == "B" or findings.lost.mean() < _LARGE_HOLE:
            return None
        if picture.coding.interlaced or later.coding.interlaced:
            return None
        side, marks = self._side, Marks(later.serial)
        # The vectors do not depend on the references' pixels, so the anchor stands in for both.
        for _ in range(2):
            side.decode(self._sequence_header + picture.parts[0].data)
        result = side.decode(later.parts[0].data, marks.add)
        frame = next((frame for frame in result.frames if frame.pict_type == PictureType.B), None)
        motion = None
        if frame is not None and result.last_buffer is not None:
            usable = ~marks.remaining(result.last_buffer)
            motion = exported_motion(frame, [before - then, now - then], then - now, usable)
        side.close()
        return motion

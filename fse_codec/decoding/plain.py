"""Plain PyAV, for what the tap cannot attach to: damage is flagged per frame, and not repaired."""

from __future__ import annotations

import av
import numpy as np

from fse_codec.bitstream.picture import CodedPicture, Missing
from fse_codec.decoding.codecs.base import Codec, make_packet
from fse_codec.decoding.decoded import Decoded, Task
from fse_codec.picture import Status

_REMEMBERED = 64


class PlainEngine:
    def __init__(self, codec: Codec) -> None:
        self._context = codec.plain_context()
        self._sent: dict[int | None, CodedPicture] = {}
        self._latest: CodedPicture | None = None
        self._damage: int | None = None  # The serial number of the latest, until a key frame.

    def decode(self, task: Task) -> list[Decoded]:
        picture = task.picture
        self._latest = self._sent[picture.stamp.pts] = picture
        if len(self._sent) > _REMEMBERED:
            del self._sent[next(iter(self._sent))]
        if Missing(picture.serial) in picture.prediction.references or picture.incomplete:
            self._damage = picture.serial
        packet = make_packet(picture.parts[0].data, picture.stamp)
        try:
            return [self._describe(frame) for frame in self._context.decode(packet)]
        except av.FFmpegError:
            self._damage = picture.serial
            return [Decoded(None, picture, Status.SYNTHESIZED)]

    def flush(self) -> list[Decoded]:
        try:
            frames = self._context.decode(None)
        except av.FFmpegError:
            frames = []
        self._context.flush_buffers()
        return [self._describe(frame) for frame in frames]

    def close(self) -> None:
        self._sent.clear()

    def _describe(self, frame: av.VideoFrame) -> Decoded:
        assert self._latest
        picture = self._sent.get(frame.pts, self._latest)
        if frame.is_corrupt or picture.incomplete:
            self._damage = max(picture.serial, self._damage or 0)
            return Decoded(
                frame, picture, Status.CONCEALED, np.ones((frame.height, frame.width), bool)
            )
        if self._damage is not None and frame.key_frame and picture.serial >= self._damage:
            self._damage = None
        return Decoded(frame, picture, Status.CLEAN if self._damage is None else Status.INHERITED)

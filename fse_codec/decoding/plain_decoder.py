"""One of FFmpeg's decoders as it comes, and the ways to make it admit to damage."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import av
import numpy as np

from fse_codec.bitstream.picture import CodedPicture
from fse_codec.bitstream.zeros import SECTOR, zero_runs
from fse_codec.ffmpeg.packets import make_packet

NewContext = Callable[[dict[str, str]], av.VideoCodecContext]
"""Makes an unopened decoder with these options on top of the usual ones."""

_REMEMBERED = 64  # Pictures. No decoder holds back more.
_LARGEST_BACKLOG = 64 << 20  # Bytes.
_ALTERED = 16  # Bytes.
_STRICT = {"err_detect": "crccheck+bitstream+buffer+explode"}


class Output(NamedTuple):
    """With no `frame`, the decoder could make nothing of the picture."""

    picture: CodedPicture
    frame: av.VideoFrame | None
    damaged: bool = False


def decode_picture(
    context: av.VideoCodecContext, picture: CodedPicture, data: bytes | None = None
) -> list[av.VideoFrame] | None:
    """None if the decoder fails. Each frame has the serial number of its picture as its time."""
    data = picture.parts[0].data if data is None else data
    if not data:
        return None  # An empty packet would flush the decoder.
    packet = make_packet(data, picture.stamp)
    packet.pts = picture.serial
    try:
        return context.decode(packet)
    except av.FFmpegError:
        return None


class Backlog:
    """The pictures that a new decoder needs to reach the state of the first."""

    def __init__(self) -> None:
        self.pictures: list[CodedPicture] = []
        self.is_complete = True
        """False once it has grown too large to keep."""
        self._size = 0

    def add(self, picture: CodedPicture) -> None:
        self._size += len(picture.parts[0].data)
        self.pictures.append(picture)
        if self._size > _LARGEST_BACKLOG:
            self.is_complete = False
            del self.pictures[:-_REMEMBERED]


class SecondDecoder:
    """Tries out single pictures. It decodes those before them only when it is asked."""

    def __init__(self, new_context: Callable[[], av.VideoCodecContext]) -> None:
        self._new_context = new_context
        self._context: av.VideoCodecContext | None = None
        self._backlog = Backlog()

    def restart(self) -> None:
        """The next picture is a key frame."""
        self._backlog = Backlog()

    def skip(self, picture: CodedPicture) -> None:
        self._backlog.add(picture)

    @property
    def can_catch_up(self) -> bool:
        return self._backlog.is_complete

    def decode(self, picture: CodedPicture, data: bytes) -> list[av.VideoFrame] | None:
        self._context = self._context or self._new_context()
        for earlier in self._backlog.pictures:
            decode_picture(self._context, earlier)
        self._backlog = Backlog()
        return decode_picture(self._context, picture, data)


class PlainDecoder:
    """Pairs each frame with its picture. As it is, it serves a codec that we know nothing of."""

    def __init__(self, new_context: NewContext) -> None:
        self._new_context = new_context
        self._context = self._open()
        self._second = SecondDecoder(lambda: new_context(_STRICT))
        self._sent: dict[int | None, CodedPicture] = {}
        self._zeroed: set[int] = set()
        self._longest_harmless_run = 0
        self._flags_key_frames = False

    def decode(self, picture: CodedPicture) -> list[Output]:
        self._note(picture)
        frames = decode_picture(self._context, picture)
        if picture.kind == "I":
            self._second.restart()
        if frames is None:
            self._second.skip(picture)
            return [Output(picture, None, damaged=True)]
        if self._is_zeroed(picture, frames):
            self._zeroed.add(picture.serial)
        return [self._output(frame) for frame in frames]

    def flush(self) -> list[Output]:
        try:
            frames = self._context.decode(None)
        except av.FFmpegError:
            frames = []
        self._context.flush_buffers()
        return [self._output(frame) for frame in frames]

    def starts_afresh(self, picture: CodedPicture, frame: av.VideoFrame) -> bool:
        """Whether no picture that is shown from here on depends on an earlier one."""
        # The decoder knows better than the container, but not every decoder says.
        self._flags_key_frames |= frame.key_frame
        return frame.key_frame if self._flags_key_frames else picture.kind == "I"

    def _open(self) -> av.VideoCodecContext:
        return self._new_context({})

    def _note(self, picture: CodedPicture) -> None:
        self._sent[picture.serial] = picture
        if len(self._sent) > _REMEMBERED:
            self._zeroed.discard(self._sent.pop(next(iter(self._sent))).serial)

    def _output(self, frame: av.VideoFrame) -> Output:
        picture = self._sent.get(frame.pts) or next(reversed(self._sent.values()))
        frame.pts = picture.stamp.pts if frame.pts == picture.serial else None
        return Output(picture, frame, frame.is_corrupt or picture.serial in self._zeroed)

    def _is_zeroed(self, picture: CodedPicture, frames: list[av.VideoFrame]) -> bool:
        """Whether a sector's worth of zeros is damage, though the decoder took it in silence.

        It is if a strict decoder objects, or if the picture ends before the bytes that follow.
        """
        data = picture.parts[0].data
        runs = zero_runs(data, max(SECTOR, self._longest_harmless_run + _ALTERED))
        runs = [run for run in runs if run.stop + 4 * _ALTERED < len(data)]  # The rest is padding.
        if not runs or not self._second.can_catch_up:
            self._second.skip(picture)
            return False
        if self._second.decode(picture, data) is None:
            return True
        if self._context.codec.intra_only and frames:
            tried = self._second.decode(picture, altered(data, [runs[-1].stop]))
            if tried and same_frames(tried, frames):
                return True
        self._longest_harmless_run = max(map(len, runs))
        return False


def altered(data: bytes, offsets: list[int]) -> bytes:
    """With a few bytes inverted at each offset."""
    result = np.frombuffer(data, np.uint8).copy()
    for offset in offsets:
        result[offset : offset + _ALTERED] ^= 0xFF
    return result.tobytes()


def same_frames(these: list[av.VideoFrame], those: list[av.VideoFrame]) -> bool:
    ours, theirs = list(_pixels(these)), list(_pixels(those))
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def _pixels(frames: list[av.VideoFrame]) -> Iterator[np.ndarray]:
    """The bytes of each plane, without the padding at the ends of its rows."""
    for frame in frames:
        parts = frame.format.components
        for plane in frame.planes[: len({part.plane for part in parts})]:
            bits = frame.format.padded_bits_per_pixel
            if frame.format.is_planar:
                bits = -(-parts[0].bits // 8) * 8
            rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
            yield rows[:, : plane.width * bits // 8]

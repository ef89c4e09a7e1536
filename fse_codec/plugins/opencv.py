"""`fse_codec.VideoCapture`: OpenCV's reading interface, without OpenCV."""

from __future__ import annotations

import logging
import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from fse_codec import video
from fse_codec.errors import FseError, InvalidInputError, ReadError
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.names import SourceLike
from fse_codec.input.seeking import Extent
from fse_codec.input.source import frame_rate
from fse_codec.picture import Picture

Image = NDArray[np.uint8]

_UNKNOWN = -1.0
_CAP_FFMPEG = 1900
# OpenCV names a codec by its own name if that has four letters, and otherwise by a usual tag.
_FOURCCS = {"mpeg4": "FMP4", "mjpeg": "MJPG", "vp8": "VP80", "vp9": "VP90", "av1": "AV01"}
_FOURCCS |= {"mpeg1video": "mpg1", "mpeg2video": "mpg2", "png": "MPNG", "gif": "gif "}

logger = logging.getLogger(__name__)


class _Property(IntEnum):
    """The values of OpenCV's `CAP_PROP_` constants."""

    POS_MSEC = 0
    POS_FRAMES = 1
    POS_AVI_RATIO = 2
    FRAME_WIDTH = 3
    FRAME_HEIGHT = 4
    FPS = 5
    FOURCC = 6
    FRAME_COUNT = 7
    FORMAT = 8
    CONVERT_RGB = 16
    SAR_NUM = 40
    SAR_DEN = 41
    BACKEND = 42
    BITRATE = 47
    ORIENTATION_META = 48
    ORIENTATION_AUTO = 49
    OPEN_TIMEOUT_MSEC = 53
    READ_TIMEOUT_MSEC = 54
    FRAME_TYPE = 69


class VideoCapture:
    """Stands in for `cv2.VideoCapture`. The keywords are those of `fse_codec.open`."""

    def __init__(
        self,
        filename: SourceLike | bytes | int | None = None,
        apiPreference: int = 0,
        params: Sequence[int] | None = None,
        **options: Any,
    ) -> None:
        self.error: FseError | None = None
        """Why opening or reading has failed."""
        self._options, self._raises = options, False
        self._reader: _Reader | None = None
        if filename is not None:
            self.open(filename, apiPreference, params)

    @property
    def picture(self) -> Picture | None:
        """The one that was grabbed last, with its status and mask. It is never rotated."""
        return self._reader.picture if self._reader else None

    def open(
        self,
        filename: SourceLike | bytes | int,
        apiPreference: int = 0,
        params: Sequence[int] | None = None,
        **options: Any,
    ) -> bool:
        self.release()
        self.error, options = None, self._options | options
        wishes = {} if params is None else dict(zip(params[::2], params[1::2], strict=False))
        for key, value in wishes.items():
            if key in (_Property.OPEN_TIMEOUT_MSEC, _Property.READ_TIMEOUT_MSEC) and value > 0:
                options.setdefault("timeout", value / 1000)
        try:
            if isinstance(filename, int):
                raise InvalidInputError(f"camera {filename}: use cv2.VideoCapture for a device")
            if wishes.get(_Property.FORMAT) == -1 or wishes.get(_Property.CONVERT_RGB) == 0:
                raise InvalidInputError("only BGR images are given; `picture.frame` has the planes")
            source = os.fsdecode(filename) if isinstance(filename, bytes) else filename
            self._reader = _Reader(video.open(source, **options))
        except FseError as error:
            return self._fail(error)
        return True

    def isOpened(self) -> bool:
        return self._reader is not None

    def release(self) -> None:
        reader, self._reader = self._reader, None
        if reader:
            reader.video.close()

    def grab(self) -> bool:
        try:
            if self._reader is not None and self._reader.grab():
                return True
        except FseError as error:
            return self._fail(error)
        # In OpenCV's exception mode, the end of the video raises too.
        return self._raises and self._fail(ReadError("there is no further picture"))

    def retrieve(self, image: Image | None = None, flag: int = 0) -> tuple[bool, Image | None]:
        pixels = self._reader.pixels() if self._reader else None
        if pixels is None:
            return False, None
        if isinstance(image, np.ndarray) and (image.shape, image.dtype) == (pixels.shape, np.uint8):
            image[:] = pixels
            return True, image
        return True, pixels

    def read(self, image: Image | None = None) -> tuple[bool, Image | None]:
        return self.retrieve(image) if self.grab() else (False, None)

    def get(self, propId: int) -> float:
        try:
            return float(self._reader.get(propId)) if self._reader else _UNKNOWN
        except FseError as error:
            self._fail(error)
            return _UNKNOWN

    def set(self, propId: int, value: float) -> bool:
        try:
            return self._reader is not None and self._reader.set(propId, value)
        except FseError as error:
            return self._fail(error)

    def getBackendName(self) -> str:
        return "FFMPEG"

    def getExceptionMode(self) -> bool:
        return self._raises

    def setExceptionMode(self, enable: bool) -> None:
        self._raises = enable

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def _fail(self, error: FseError) -> bool:
        self.error = error
        if self._raises:
            raise error
        logger.warning("%s", error)
        return False


class _Shape(NamedTuple):
    """Of the first picture. As in OpenCV, all later ones are scaled to it."""

    width: int
    height: int
    turns: int
    """Quarter turns to the left."""


class _Reader:
    """One open video, in OpenCV's terms."""

    def __init__(self, opened: video.Video) -> None:
        self.video = opened
        self.picture: Picture | None = None
        self._pictures: Iterator[Picture] = iter(opened)
        self._peeked: list[Picture] = []
        stream = opened.stream
        self._rate = float(fraction(stream.average_rate) or frame_rate(stream))
        # AVI's rate and count include the empty entries with which a muxer pads between pictures.
        is_avi = opened.container.format.name == "avi"
        self._picture_rate = min(self._rate, float(frame_rate(stream))) if is_avi else self._rate
        self._shape: _Shape | None = None
        self._position, self._seconds = 0, 0.0
        self._rotates, self._reformatter = True, VideoReformatter()

    def grab(self) -> bool:
        self._first_shape()
        self.picture = self._peeked.pop() if self._peeked else next(self._pictures, None)
        if self.picture:
            self._position, self._seconds = (
                self._position + 1,
                self.video.playback.playhead.seconds or 0,
            )
        return self.picture is not None

    def pixels(self) -> Image | None:
        if self.picture is None:
            return None
        width, height, turns = self._first_shape()
        frame = self._reformatter.reformat(
            self.picture.frame, width, height, "bgr24", interpolation="BICUBIC"
        )
        return np.ascontiguousarray(np.rot90(frame.to_ndarray(), turns * self._rotates), np.uint8)

    def get(self, key: int) -> float:
        stream = self.video.stream
        match key:
            case _Property.POS_MSEC:
                return 1000 * self._seconds
            case _Property.POS_FRAMES:
                return self._position
            case _Property.POS_AVI_RATIO:
                return self._position / self._length if self._length else 0
            case _Property.FRAME_WIDTH | _Property.FRAME_HEIGHT:
                width, height, turns = self._first_shape()
                is_swapped = bool(turns % 2 and self._rotates)
                return width if (key == _Property.FRAME_WIDTH) != is_swapped else height
            case _Property.FPS:
                return self._rate
            case _Property.FOURCC:
                name = stream.codec_context.codec.canonical_name
                tag = _FOURCCS.get(name, name if len(name) == 4 else stream.codec_context.codec_tag)
                return int.from_bytes(tag.encode("latin-1"), "little")
            case _Property.FRAME_COUNT:
                return self._count
            case _Property.SAR_NUM | _Property.SAR_DEN:
                return fraction(stream.sample_aspect_ratio).as_integer_ratio()[
                    key - _Property.SAR_NUM
                ]
            case _Property.BITRATE:
                return self._extent.bit_rate // 1000
            case _Property.ORIENTATION_META:
                return -90 * self._first_shape().turns % 360
            case _Property.ORIENTATION_AUTO:
                return self._rotates
            case _Property.FRAME_TYPE:
                return ord("?IPB???"[self.picture.frame.pict_type % 7] if self.picture else "?")
            case _Property.CONVERT_RGB:
                return 1
        return _CAP_FFMPEG if key == _Property.BACKEND else _UNKNOWN

    def set(self, key: int, value: float) -> bool:
        match key:
            case _Property.POS_MSEC:
                times, seconds = self._times, value / 1000
                self._seek(
                    bisect_left(times, seconds - 1e-4)
                    if times
                    else seconds * self._picture_rate + 0.5
                )
            case _Property.POS_FRAMES:
                self._seek(value)
            case _Property.POS_AVI_RATIO:
                self._seek(value * self._length + 0.5)
            case _Property.ORIENTATION_AUTO:
                self._rotates = bool(value)
            case _:
                return key == _Property.CONVERT_RGB and bool(value)
        return True

    def _seek(self, number: float) -> None:
        """Like OpenCV, it grabs the picture before the wanted one."""
        position = int(min(max(0, number), self._length or 2**31))
        if position == self._position and not self.video.source.transport.live:
            return
        self._first_shape()
        before, times = max(position - 1, 0), self._times
        self.video.seek(
            times[before] if before < len(times) else (before - 0.45) / self._picture_rate
        )
        self._pictures, self._peeked = iter(self.video), []
        self._position, self._seconds, self.picture = 0, 0.0, None
        if position:
            self.grab()
            reached = round((self.video.playback.playhead.seconds or 0) * self._picture_rate) + 1
            self._position = position if self.picture else min(position, reached)

    def _first_shape(self) -> _Shape:
        if self._shape is None:
            stated = self.video.stream.codec_context
            self._shape = _Shape(stated.width, stated.height, 0)
            if picture := next(self._pictures, None):
                self._peeked.append(picture)
                frame = picture.frame
                self._shape = _Shape(frame.width, frame.height, round(frame.rotation / 90) % 4)
        return self._shape

    @cached_property
    def _times(self) -> list[float]:
        return self.video.playback.origin.picture_times(self.video.source)

    @cached_property
    def _extent(self) -> Extent:
        return self.video.playback.origin.extent(self.video.source)

    @property
    def _count(self) -> int:
        return self._extent.pictures or round(self._extent.seconds * self._rate)

    @property
    def _length(self) -> int:
        """In pictures."""
        return round(self._count * self._picture_rate / self._rate)

"""Tags of frames and streams that PyAV hides, or shows differently from version to version."""

from __future__ import annotations

import ctypes
from contextlib import suppress
from ctypes import c_int, c_int64, c_void_p
from fractions import Fraction
from functools import cache
from itertools import pairwise

import av
from av.sidedata.sidedata import SideDataContainer
from av.stream import Stream

from fse_codec.ffmpeg.filtering import FilterChain
from fse_codec.ffmpeg.library import WORD, CannotAttachError, FrameHead, functions, pointer

_Ratio = c_int * 2
_PROBE_ASPECT = [1009, 997]


class _StreamHead(ctypes.Structure):
    """How `AVStream` has begun since FFmpeg 6."""

    _fields_ = (
        ("av_class", c_void_p),
        ("index", c_int),
        ("id", c_int),
        ("codecpar", c_void_p),
        ("priv_data", c_void_p),
        ("time_base", _Ratio),
        ("start_time", c_int64),
        ("duration", c_int64),
        ("nb_frames", c_int64),
        ("disposition", c_int),
        ("discard", c_int),
        ("sample_aspect_ratio", _Ratio),
    )


def side_data(frame: av.VideoFrame, name: str) -> bytes | None:
    """`frame.side_data` would tie the frame into a cycle on PyAV 16, and so keep it in memory."""
    with suppress(ValueError):  # PyAV 16 fails on a frame with a kind that it does not know.
        found = SideDataContainer(frame).get(name)  # type: ignore[call-arg]
        return None if found is None else bytes(found)
    return None


def frame_aspect(frame: av.VideoFrame) -> Fraction | None:
    """The shape of the frame's pixels, as the bitstream gives it."""
    if (offset := _aspect_offset()) is None:
        return None
    width, height = _Ratio.from_address(pointer(frame) + offset)
    return Fraction(width, height) if width > 0 and height > 0 else None


@cache
def _aspect_offset() -> int | None:
    """Where `AVFrame` keeps it: a field or two after the format, depending on FFmpeg's version."""
    with suppress(CannotAttachError):
        functions()  # Checks the layout up to the format.
        ratio = "sar={}/{}:max={}".format(*_PROBE_ASPECT, max(_PROBE_ASPECT))
        frame = FilterChain([("setsar", ratio)])(av.VideoFrame(16, 16, "yuv420p"))
        for fields in (2, 3):
            offset = FrameHead.format.offset + fields * ctypes.sizeof(c_int)
            if list(_Ratio.from_address(pointer(frame) + offset)) == _PROBE_ASPECT:
                return offset
    return None


def set_container_aspect(stream: Stream, aspect: Fraction) -> bool:
    """Have the container state the shape of an output's pixels. False if that cannot be done."""
    with suppress(CannotAttachError):
        functions()
        head, tick = _StreamHead.from_address(_stream_pointer(stream)), stream.time_base
        expected = tick and (stream.index, [tick.numerator, tick.denominator], [0, 1])
        if (head.index, list(head.time_base), list(head.sample_aspect_ratio)) == expected:
            head.sample_aspect_ratio = _Ratio(aspect.numerator, aspect.denominator)
            return True
    return False


def set_start_time(stream: Stream, ticks: int) -> None:
    """Correct what a demuxer has found. Where that cannot be done, it stays."""
    with suppress(CannotAttachError):
        functions()
        head, tick = _StreamHead.from_address(_stream_pointer(stream)), stream.time_base
        expected = tick and (stream.index, [tick.numerator, tick.denominator])
        if (head.index, list(head.time_base)) == expected:
            head.start_time = ticks


def _stream_pointer(stream: Stream) -> int:
    """PyAV keeps it just before the container. In version 19 no method table comes before it."""
    words = list((c_void_p * (type(stream).__basicsize__ // WORD)).from_address(id(stream)))
    for address, following in pairwise(words[object.__basicsize__ // WORD :]):
        if address and following == id(stream.container):
            return address
    raise CannotAttachError("PyAV's streams have an unknown layout")

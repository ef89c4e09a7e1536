"""Evens out what differs between the PyAV versions that we support."""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import PurePath
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream
from av.video.stream import VideoStream

# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
LENIENT_METADATA: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)

CAN_TAG_ROTATION = hasattr(VideoStream, "set_display_matrix")


def fraction(ratio: Fraction | None) -> Fraction:
    """One of PyAV's ratios, or zero if it is not set. PyAV 19 has a type of its own for them."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def colour_tag(frame: av.VideoFrame, stream: VideoStream, name: str) -> int:
    """`color_primaries` or `color_trc`. Frames have these only from PyAV 17 on."""
    return getattr(frame, name, getattr(stream.codec_context, name))


def demux(container: InputContainer, streams: Sequence[Stream]) -> Iterator[av.Packet]:
    """`container.demux`, without its failure at the end if a stream appeared after the header."""
    try:
        yield from container.demux(list(streams))
    except IndexError as error:
        # PyAV looks the late stream up in a list that it made when the container was opened.
        origin = PurePath(traceback.extract_tb(error.__traceback__)[-1].filename)
        if not origin.match("av/container/streams.*"):
            raise

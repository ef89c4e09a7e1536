"""The pieces that a spliced stream is made of."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, cast

import av

from fse_codec.decoding.codecs.base import make_packet
from fse_codec.ffmpeg.library import set_reorder_depth

_DEEPEST_REORDERING = 15


@dataclass(eq=False)
class Slot:
    """One picture's place on the screen. Times are in seconds."""

    number: int
    input_time: Fraction | None
    time: Fraction | None = None
    """In the output. It is known once a few more pictures have been seen."""


@dataclass(frozen=True)
class Sample:
    """One packet of the output."""

    data: bytes
    slot: Slot
    is_key: bool
    side_data: tuple[Any, ...] = ()
    is_second_field: bool = False


@dataclass(frozen=True)
class Segment:
    """Packets whose pictures are all shown after those of the segment before."""

    samples: list[Sample]
    """In decoding order."""
    slots: list[Slot]
    """In display order. The slot of a picture that is decoded but not shown is not among them."""
    is_replaced: bool


def decode_afresh(codec: str, packets: Iterable[bytes]) -> Iterator[av.VideoFrame]:
    """What a player shows that starts at the first of `packets`."""
    decoder = cast(av.VideoCodecContext, av.CodecContext.create(codec, "r"))
    # H.264 need not state its reordering, and FFmpeg drops pictures while it finds out.
    set_reorder_depth(decoder, _DEEPEST_REORDERING)
    decoder.thread_count = 1
    for data in packets:
        yield from decoder.decode(make_packet(data))
    yield from decoder.decode(None)

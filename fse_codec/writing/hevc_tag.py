"""The tag of HEVC in MP4 (ISO/IEC 14496-15, 8.4.1).

`hvc1` promises that the header has all parameter sets, and Apple's players take nothing else.
`hev1` lets them travel among the pictures, as those of replaced pictures do. The muxer needs the
tag before we know whether there will be any, so it writes `hev1`, and we change that afterwards.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

from av.video.stream import VideoStream

from fse_codec.writing.muxing import codec_name

# A visual sample entry has 78 bytes of fields. The muxer puts the configuration box first.
_ENTRY = re.compile(rb"hev1.{82}hvcC", re.DOTALL)
_ARRAYS_AT = 22  # In the HEVCDecoderConfigurationRecord (8.3.3.1).
_IS_COMPLETE = 0x80
_PARAMETER_SETS = range(32, 35)


def is_hvc1(stream: VideoStream) -> bool:
    return codec_name(stream) == "hevc" and stream.codec_context.codec_tag == "hvc1"


def tag_as_hvc1(path: Path) -> None:
    """`path` is a finished output of the MP4 muxer."""
    with path.open("r+b") as file:
        size = _seek_to_movie(file)
        start, movie = file.tell(), bytearray(file.read(size))
        if entry := _ENTRY.search(movie):
            movie[entry.start() : entry.start() + 4] = b"hvc1"
            _mark_complete(movie, entry.end() + _ARRAYS_AT)
            file.seek(start)
            file.write(movie)


def _seek_to_movie(file: BinaryIO) -> int:
    """Go to the body of the moov box, and return its size."""
    while head := file.read(8):
        size = int.from_bytes(head[:4]) - 8
        if size == 1 - 8:  # It follows in 64 bits.
            size = int.from_bytes(file.read(8)) - 16
        if head[4:] == b"moov":
            return size
        file.seek(max(size, 0), 1)
    return 0


def _mark_complete(movie: bytearray, at: int) -> None:
    count, at = movie[at], at + 1
    for _ in range(count):
        if movie[at] & 63 in _PARAMETER_SETS:
            movie[at] |= _IS_COMPLETE
        units, at = int.from_bytes(movie[at + 1 : at + 3]), at + 3
        for _ in range(units):
            at += 2 + int.from_bytes(movie[at : at + 2])

"""The stream's header: what a decoder has to know, and what tells it that the stream is whole."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral

import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.intra.blocks import BLOCK_SIZES
from fse_codec.intra.standards import standards_at

MAGIC = b"FSEI"
VERSION = 1
ANCHORS = ("hevc", "h264")
LARGEST_QP = 51
# Four times 8K. It keeps a header from asking for all memory.
MAX_PIXELS = 1 << 27

# Magic, version; width, height, bit depth, QP, anchor, smallest and largest block, extra
# predictor; the payload's length and the picture's CRC-32. A CRC-32 of all ends the stream.
_HEADER = struct.Struct(">4sB IIBBBBBB II")
_CHECK_BYTES = 4


class ExtraKind(IntEnum):
    """The predictor that joins the standard modes. A placebo is signalled like its namesake."""

    NONE = 0
    FOFSE = 1
    FOFSE_PLACEBO = 2
    FUNCTION = 3
    FUNCTION_PLACEBO = 4

    @property
    def variants(self) -> int:
        """How many predictions it offers for a block."""
        return (0, 2, 2, 1, 1)[self]


@dataclass(frozen=True)
class Header:
    """How a picture is coded. Blocks run from `largest` down to `smallest`."""

    width: int
    height: int
    bit_depth: int
    qp: int
    anchor: str
    smallest: int
    largest: int
    extra: ExtraKind = ExtraKind.NONE

    def __post_init__(self) -> None:
        if not 0 < self.width * self.height <= MAX_PIXELS:
            raise InvalidInputError(
                f"a picture must have 1 to {MAX_PIXELS:,} pixels, not {self.width}x{self.height}"
            )
        if self.bit_depth not in range(8, 17):
            raise InvalidInputError(f"the bit depth must be from 8 to 16, not {self.bit_depth}")
        if not (isinstance(self.qp, Integral) and 0 <= self.qp <= LARGEST_QP):
            raise InvalidInputError(f"a QP is an integer from 0 to {LARGEST_QP}, not {self.qp!r}")
        if not self.sizes or (self.sizes[0], self.sizes[-1]) != (self.smallest, self.largest):
            raise InvalidInputError(f"there are no blocks from {self.smallest} to {self.largest}")
        if self.anchor not in standards_at(self.largest) or (
            self.anchor != "hevc" and len(self.sizes) > 1
        ):
            raise InvalidInputError(f"the anchor {self.anchor!r} has no such blocks")

    @property
    def sizes(self) -> list[int]:
        return [size for size in BLOCK_SIZES if self.smallest <= size <= self.largest]


def picture_check(picture: np.ndarray) -> int:
    return zlib.crc32(picture.astype(">u2").tobytes())


def pack(header: Header, payload: bytes, picture: np.ndarray) -> bytes:
    shape = header.width, header.height, header.bit_depth
    tools = ANCHORS.index(header.anchor), header.smallest, header.largest
    fields = (*shape, header.qp, *tools, header.extra)
    stream = _HEADER.pack(MAGIC, VERSION, *fields, len(payload), picture_check(picture)) + payload
    return stream + zlib.crc32(stream).to_bytes(_CHECK_BYTES, "big")


def unpack(stream: bytes) -> tuple[Header, bytes, int]:
    """The header, the payload, and the `picture_check` of what the encoder reconstructed."""
    if not stream:
        raise InvalidInputError("the stream is empty")
    if not MAGIC.startswith(stream[: len(MAGIC)]):
        raise InvalidInputError("this is not a stream that `fse-codec intra` wrote")
    if len(stream) > len(MAGIC) and (version := stream[len(MAGIC)]) != VERSION:
        raise InvalidInputError(f"the stream has version {version}; only {VERSION} can be read")
    if len(stream) < _HEADER.size:
        raise InvalidInputError("the stream is cut short within its header")
    _, _, *fields, length, check = _HEADER.unpack_from(stream)
    expected = _HEADER.size + length + _CHECK_BYTES
    if len(stream) != expected:
        fault = "is cut short" if len(stream) < expected else "runs past its end"
        raise InvalidInputError(f"the stream {fault}: {len(stream):,} bytes, not {expected:,}")
    if zlib.crc32(stream[:-_CHECK_BYTES]) != int.from_bytes(stream[-_CHECK_BYTES:], "big"):
        raise InvalidInputError("the stream is damaged: its checksum does not match")
    width, height, bit_depth, qp, anchor, smallest, largest, extra = fields
    if anchor >= len(ANCHORS) or extra >= len(ExtraKind):
        raise InvalidInputError("the stream names a predictor that this version does not have")
    tools = ANCHORS[anchor], smallest, largest, ExtraKind(extra)
    header = Header(width, height, bit_depth, qp, *tools)
    return header, stream[_HEADER.size : -_CHECK_BYTES], check

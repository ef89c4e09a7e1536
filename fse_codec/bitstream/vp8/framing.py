"""The uncompressed start of a VP8 frame (9.1), and frames that stand in for lost ones."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

_START_CODE = b"\x9d\x01\x2a"
_LARGEST_FIRST_PARTITION = (1 << 19) - 1
# Zeros read as intra macroblocks with no tokens. These many bytes each are always enough.
_MODE_BYTES, _TOKEN_BYTES = 6, 25
_HEADER_BYTES = 64


class Size(NamedTuple):
    width: int
    height: int

    @property
    def macroblocks(self) -> tuple[int, int]:
        return -(-self.height // 16), -(-self.width // 16)


class Tag(NamedTuple):
    size: Size | None
    """Only a key frame has one."""
    first_partition: range

    @property
    def is_key(self) -> bool:
        return self.size is not None


def read_tag(data: bytes) -> Tag | None:
    """None if this cannot be a frame's start."""
    if (
        len(data) < 4
        or data[0] >> 1 & 7 > 3
        or not (length := int.from_bytes(data[:3], "little") >> 5)
    ):
        return None
    if data[0] & 1:
        return Tag(None, range(3, 3 + length))
    size = Size(*(int.from_bytes(data[at : at + 2], "little") & 0x3FFF for at in (6, 8)))
    is_valid = len(data) > 10 and data[3:6] == _START_CODE and all(size)
    return Tag(size, range(10, 10 + length)) if is_valid else None


def is_shown(data: bytes) -> bool:
    return bool(data[0] & 0x10)


def assemble(start: bytes, first: bytes, partitions: list[bytes], size: Size) -> bytes:
    """A frame with the tag at `start`, whose partitions go on with zeros for as long as needed."""
    rows, columns = size.macroblocks
    first += bytes(_HEADER_BYTES + _MODE_BYTES * rows * columns)
    first = first[:_LARGEST_FIRST_PARTITION]
    padding = bytes(_TOKEN_BYTES * columns * -(-rows // len(partitions)))
    partitions = [partition + padding for partition in partitions]
    tag = (start[0] & 0x1F | len(first) << 5).to_bytes(3, "little")
    sizes = b"".join(len(partition).to_bytes(3, "little") for partition in partitions[:-1])
    return b"".join([tag, b"" if start[0] & 1 else start[3:10], first, sizes, *partitions])


class Role(Enum):
    """What a stand-in does to the references."""

    UNUSED = auto()
    LAST = auto()
    """It becomes the last frame."""
    KEY = auto()
    """It becomes all three references, and resets the probabilities."""
    HIDDEN_KEY = auto()


def stand_in(size: Size, role: Role) -> bytes:
    """A flat frame that updates no probability (19.2)."""
    key = role in (Role.KEY, Role.HIDDEN_KEY)
    start = bytes([(not key) | (role is not Role.HIDDEN_KEY) << 4, 0, 0]) + _START_CODE
    start += size.width.to_bytes(2, "little") + size.height.to_bytes(2, "little")
    # All flags are zero, up to refresh_entropy_probs and, in an inter frame, refresh_last.
    flags = [0] * 28 + [1] if key else [0] * 34 + [1, role is Role.LAST]
    low, span, shift = 0, 255, 0
    for flag in flags:  # The boolean encoder (7.3), at even odds.
        split = 1 + (span - 1 >> 1)
        low, span = (low + split, span - split) if flag else (low, split)
        while span < 128:
            low, span, shift = 2 * low, 2 * span, shift + 1
    return assemble(start, (low << -shift % 8).to_bytes(1 + -(-shift // 8)), [b""], size)

"""The header before each frame of AAC in a transport (ISO/IEC 14496-3 1.A.2.2)."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from fse_codec.bitstream.bits import BitReader, BitWriter

HEADER_SIZE = 7
_SYNC = 0xFFF
_BLOCK_SAMPLES = 1024
_VARIABLE_RATE = 0x7FF
_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_LAYOUTS = (None, "mono", "stereo", "3.0", "4.0", "5.0", "5.1", "7.1")


@dataclass(frozen=True)
class Configuration:
    """What other containers state only once for the whole stream."""

    profile: int
    rate_index: int
    layout_index: int

    @property
    def rate(self) -> int:
        return _RATES[self.rate_index]

    @property
    def layout(self) -> str | None:
        """None if the frames describe it themselves."""
        return _LAYOUTS[self.layout_index]

    def wrap(self, block: bytes) -> bytes:
        writer = BitWriter()
        writer.bits(_SYNC, 12)
        writer.bits(1, 4)  # MPEG-4, with no checksum.
        writer.bits(self.profile, 2)
        writer.bits(self.rate_index, 4)
        writer.bits(self.layout_index, 4)
        writer.bits(0, 4)
        writer.bits(HEADER_SIZE + len(block), 13)
        writer.bits(_VARIABLE_RATE, 11)
        writer.bits(0, 2)  # One block.
        return writer.aligned() + block


def read_header(frame: bytes) -> tuple[Configuration, Fraction] | None:
    """The configuration and the frame's duration in seconds, unless the header is damaged."""
    reader = BitReader(frame[:HEADER_SIZE])
    if len(frame) < HEADER_SIZE or reader.bits(16) >> 4 != _SYNC:
        return None
    found = Configuration(reader.bits(2), reader.bits(4), reader.bits(4) & 7)
    if found.rate_index >= len(_RATES):
        return None
    reader.bits(4 + 13 + 11)  # Copyright, length and buffer fullness.
    return found, Fraction((reader.bits(2) + 1) * _BLOCK_SAMPLES, found.rate)

"""Sequence and picture parameter sets (H.264 7.3.2.1 and 7.3.2.2), as far as slices need them."""

from __future__ import annotations

from dataclasses import dataclass, field

from fse_codec.bitstream.bits import BitReader, HeaderError
from fse_codec.bitstream.nal import unescape

_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 144, 244}
_MAX_MACROBLOCKS_ACROSS = 1024
_EXTENDED_ASPECT_RATIO = 255


@dataclass(frozen=True)
class Sps:
    id: int
    chroma_format: int
    frame_num_bits: int
    poc_type: int
    poc_bits: int
    poc_deltas_absent: bool
    poc_offset_non_reference: int
    poc_cycle: tuple[int, ...]
    max_references: int
    gaps_allowed: bool
    columns: int
    rows: int
    """Macroblock rows of a frame."""
    frames_only: bool
    mbaff: bool
    stated_delay: int | None = field(compare=False)
    """How many pictures may wait for display, if it says so."""


@dataclass(frozen=True)
class Pps:
    id: int
    sps_id: int
    cabac: bool
    has_bottom_poc: bool
    active_references: tuple[int, int]
    weighted_p: bool
    weighted_b: int
    has_deblocking_control: bool
    has_redundant_count: bool


def _skip_scaling_lists(reader: BitReader, count: int) -> None:
    for index in range(count):
        if reader.flag():
            scale = 8
            for _ in range(16 if index < 6 else 64):
                if not (scale := (scale + reader.se()) % 256):
                    break


def _read_stated_delay(reader: BitReader) -> int | None:
    """Read on from direct_8x8_inference_flag through the usability information (E.1.1)."""
    try:
        reader.flag()
        for _ in range(4 if reader.flag() else 0):
            reader.ue()  # Cropping.
        if not reader.flag():
            return None
        if reader.flag() and reader.bits(8) == _EXTENDED_ASPECT_RATIO:
            reader.bits(32)
        reader.bits(reader.flag())  # Overscan.
        if reader.flag() and reader.bits(5) & 1:
            reader.bits(24)  # Colours.
        if reader.flag():
            reader.ue(), reader.ue()  # Chroma location.
        reader.bits(65 if reader.flag() else 0)  # Timing.
        has_buffering = [reader.flag() and _skip_buffering(reader) for _ in range(2)]
        reader.bits(any(has_buffering) + 1)
        if not reader.flag():
            return None
        reader.flag(), reader.ue(), reader.ue(), reader.ue(), reader.ue()  # Limits of sizes.
        delay, _ = reader.ue(16), reader.ue()
        return delay
    except HeaderError:  # Some encoders cut it short, which FFmpeg tolerates.
        return None


def _skip_buffering(reader: BitReader) -> bool:
    """One set of hypothetical reference decoder parameters (E.1.2)."""
    count = reader.ue(31) + 1
    reader.bits(8)
    for _ in range(count):
        reader.ue(), reader.ue(), reader.flag()
    reader.bits(20)
    return True


def read_sps(unit: bytes) -> Sps:
    reader = BitReader(unescape(unit[1:1024]))
    profile = reader.bits(24) >> 16
    sps_id, chroma_format = reader.ue(31), 1
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        chroma_format = reader.ue(3)
        if chroma_format == 3 and reader.flag():
            raise HeaderError("separate colour planes are not supported")
        reader.ue(6), reader.ue(6), reader.flag()  # Bit depths, lossless.
        if reader.flag():
            _skip_scaling_lists(reader, 12 if chroma_format == 3 else 8)
    frame_num_bits, poc_type = reader.ue(12) + 4, reader.ue(2)
    poc_bits = reader.ue(12) + 4 if poc_type == 0 else 0
    deltas_absent, offset, cycle = True, 0, []
    if poc_type == 1:
        deltas_absent, offset = reader.flag(), reader.se()
        reader.se()  # From top to bottom field.
        cycle = [reader.se() for _ in range(reader.ue(255))]
    max_references, gaps_allowed = reader.ue(16), reader.flag()
    columns, rows = (reader.ue(_MAX_MACROBLOCKS_ACROSS) + 1 for _ in range(2))
    frames_only = reader.flag()
    mbaff = not frames_only and reader.flag()
    return Sps(
        id=sps_id,
        chroma_format=chroma_format,
        frame_num_bits=frame_num_bits,
        poc_type=poc_type,
        poc_bits=poc_bits,
        poc_deltas_absent=deltas_absent,
        poc_offset_non_reference=offset,
        poc_cycle=tuple(cycle),
        max_references=max(max_references, 1),
        gaps_allowed=gaps_allowed,
        columns=columns,
        rows=rows if frames_only else 2 * rows,
        frames_only=frames_only,
        mbaff=mbaff,
        stated_delay=_read_stated_delay(reader),
    )


def read_pps(unit: bytes) -> Pps:
    reader = BitReader(unescape(unit[1:64]))
    pps_id, sps_id = reader.ue(255), reader.ue(31)
    cabac, has_bottom_poc = reader.flag(), reader.flag()
    if reader.ue():
        raise HeaderError("slice groups are not supported")
    active = reader.ue(31) + 1, reader.ue(31) + 1
    weighted_p, weighted_b = reader.flag(), reader.bits(2)
    reader.se(), reader.se(), reader.se()  # Quantisers.
    deblocking, _, redundant = reader.flag(), reader.flag(), reader.flag()
    return Pps(
        pps_id, sps_id, cabac, has_bottom_poc, active, weighted_p, weighted_b, deblocking, redundant
    )

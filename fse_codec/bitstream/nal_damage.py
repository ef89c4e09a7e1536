"""Finds the damage that H.264 and HEVC give away in their framing alone.

No unit holds three zero bytes in a row (H.264 7.4.1, H.265 7.4.2), and the lengths before the
units of a sample add up to its size (ISO/IEC 14496-15 4.3.3).
"""

from __future__ import annotations

import re
from collections.abc import Callable

from fse_codec.bitstream.nal import START_CODE
from fse_codec.bitstream.packet import Gap, GapKind
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.picture import Cause

# Cameras put shorter runs into their own headers, without escaping them.
ZEROS = bytes(64)
_NOT_ZERO = re.compile(rb"[^\0]")
LARGEST_UNIT = 1 << 23  # Garbage nearly always reads as a longer one.


def find_zeroed(data: bytes, is_slice: Callable[[bytes], bool]) -> list[Gap]:
    """In a byte stream. Zeros before a start code are padding (B.1.1)."""
    gaps, end = [], 0
    while (start := data.find(ZEROS, end)) >= 0 and (end := _after_zeros(data, start)) < len(data):
        unit = data.rfind(START_CODE, 0, start) + len(START_CODE)
        in_slice = unit >= len(START_CODE) and is_slice(data[unit : unit + 2])
        if data[end] != 1 and (in_slice or end - start >= SECTOR):
            gaps.append(Gap(start, Cause.ZEROED_BYTES, length=end - start))
    return gaps


def find_broken(data: bytes, length_size: int) -> list[Gap]:
    """In a sample with a length before each unit. Each gap reaches to the next sound unit."""
    gaps: list[Gap] = []
    at, previous = 0, None
    while at + length_size < len(data):
        body = at + length_size
        end = body + int.from_bytes(data[at:body])
        if body < end and data[body] < 0x80 and (end <= len(data) or end - body < LARGEST_UNIT):
            zeros = data.find(ZEROS, body, end)
            if zeros >= 0 and _after_zeros(data, zeros) < min(end, len(data)):
                gaps.append(Gap(zeros, Cause.ZEROED_BYTES, length=min(end, len(data)) - zeros))
                previous = None
            else:
                previous = range(body, end)
            at = end
            continue
        zeros = max(len(data[:at].rstrip(b"\0")), previous.start) if previous else at
        blank = _after_zeros(data, at) - zeros
        if at and zeros + blank == len(data):
            break  # Padding, as far as the sample can tell.
        resumes = _next_chain(data, at + 1, length_size)
        if blank >= len(ZEROS) or zeros + blank == len(data):
            kind = GapKind.CUT if zeros < at or not at else GapKind.BETWEEN_UNITS
            gaps.append(Gap(zeros, Cause.ZEROED_BYTES, kind, resumes - zeros))
        elif zeros + blank < resumes:  # Otherwise these are empty units, which some muxers write.
            cause = Cause.ZEROED_BYTES if blank > 2 * length_size else Cause.BROKEN_CONTAINER
            if previous:  # The damage began in it, at a place that only decoding can find.
                gaps.append(Gap(previous.start, cause, GapKind.SUSPECT, len(previous)))
            gaps.append(Gap(at, cause, GapKind.BETWEEN_UNITS, resumes - at))
        at, previous = resumes, None
    return gaps


def _after_zeros(data: bytes, at: int) -> int:
    found = _NOT_ZERO.search(data, at)
    return found.start() if found else len(data)


def _next_chain(data: bytes, start: int, length_size: int) -> int:
    """The first offset from which the lengths add up exactly, or else the sample's end."""
    if length_size < 4:
        return len(data)  # Garbage would add up too often.
    for found in re.compile(rb"(?=\0(?!\0\0\0)...[\x01-\x7f])", re.DOTALL).finditer(data, start):
        at = found.start()
        while at + 4 < len(data) and (size := int.from_bytes(data[at : at + 4])):
            at += 4 + size
        if at == len(data):
            return found.start()
    return len(data)

"""FFV1's configuration record and slice headers, and the range coder that they are written in."""

from __future__ import annotations

from dataclasses import dataclass

from fse_codec.bitstream.bits import HeaderError

# default_state_transition (3.8.1.5).
_TRANSITIONS = bytes.fromhex(
    "00000000000000001415161718191a1b1c1d1e1f20212223242525262728292a"
    "2b2c2d2e2f30313233343536373838393a3b3c3d3e3f40414243444546474849"
    "4a4b4b4c4d4e4f505152535455565758595a5b5c5d5e5e5f6061626364656667"
    "68696a6b6c6d6e6f70717272737475767778797a7b7c7d7e7f80818283848585"
    "868788898a8b8c8d8e8f90919293949596979898999a9b9c9d9e9fa0a1a2a3a4"
    "a5a6a7a8a9aaababacadaeafb0b1b2b3b4b5b6b7b8b9babbbcbdbebebfc0c2c2"
    "c3c4c5c6c7c8c9cacacccdcecfd0d1d1d2d3d4d5d7d7d8d9dadbdcdcdedfe0e1"
    "e2e3e3e5e5e6e7e8eaeaebecedeeeff0f1f2f3f4f5f6f7f8f800000000000000"
)
_CONTEXT_SIZE = 32
_MOST_CELLS = 1024


class _RangeDecoder:
    """Section 3.8.1."""

    def __init__(self, data: bytes, transitions: bytes) -> None:
        self._data, self._at, self._transitions = data, 2, transitions
        self._low, self._range = int.from_bytes(data[:2]), 0xFF00

    def bit(self, states: bytearray, index: int = 0) -> bool:
        state = states[index]
        upper = self._range * state >> 8
        self._range -= upper
        if is_one := self._low >= self._range:
            self._low, self._range = self._low - self._range, upper
        states[index] = self._transitions[state] if is_one else -self._transitions[-state] % 256
        if self._range < 256:
            if self._at > len(self._data) + 2:
                raise HeaderError("the header is cut short")
            byte = int.from_bytes(self._data[self._at : self._at + 1])
            self._low, self._range, self._at = self._low << 8 | byte, self._range << 8, self._at + 1
        return is_one

    def number(self, states: bytearray, signed: bool = False) -> int:
        if self.bit(states):
            return 0
        exponent, value = 0, 1
        while self.bit(states, 1 + min(exponent, 9)):
            if (exponent := exponent + 1) > 31:
                raise HeaderError("a header field is out of range")
        for place in reversed(range(exponent)):
            value = 2 * value + self.bit(states, 22 + min(place, 9))
        return -value if signed and self.bit(states, 11 + min(exponent, 10)) else value


def _new_states() -> bytearray:
    return bytearray([128] * _CONTEXT_SIZE)


@dataclass(frozen=True)
class Configuration:
    rows: int
    columns: int
    """Of the raster on which the slices lie."""
    transitions: bytes
    crc_kind: int
    """The record's `ec`: 0 if slices have no CRC."""

    def cells(self, data: bytes, is_first: bool) -> tuple[slice, slice]:
        """The rows and columns of the raster that a slice covers (4.6)."""
        decoder, states = _RangeDecoder(data, self.transitions), _new_states()
        if is_first:
            decoder.bit(_new_states())  # The frame's key flag.
        left, top, width, height = (decoder.number(states) for _ in range(4))
        return slice(top, top + height + 1), slice(left, left + width + 1)


def is_key_frame(data: bytes) -> bool:
    """The first symbol of a frame (4.4)."""
    return _RangeDecoder(data, _TRANSITIONS).bit(_new_states())


def read_configuration(record: bytes) -> Configuration | None:
    """Section 4.2. None if it is unreadable, or is of a version that has no CRCs."""
    try:
        return _read_configuration(record)
    except HeaderError:
        return None


def _read_configuration(record: bytes) -> Configuration | None:
    decoder, states, transitions = _RangeDecoder(record, _TRANSITIONS), _new_states(), _TRANSITIONS
    if decoder.number(states) < 3:
        return None
    _micro_version, coder = decoder.number(states), decoder.number(states)
    if coder > 1:
        changed = [(old + decoder.number(states, signed=True)) % 256 for old in transitions[1:]]
        transitions = bytes([0, *changed])
    # The colour space, depth, chroma planes, two subsamplings and extra plane.
    for is_flag in (False, False, True, False, False, True):
        (decoder.bit if is_flag else decoder.number)(states)
    columns, rows = decoder.number(states) + 1, decoder.number(states) + 1
    if rows * columns > _MOST_CELLS:
        return None
    context_counts = [_context_count(decoder) for _ in range(min(decoder.number(states), 8))]
    delta_states = [_new_states() for _ in range(_CONTEXT_SIZE)]
    for count in context_counts:
        for _ in range(count if decoder.bit(states) else 0):
            for each in delta_states:
                decoder.number(each, signed=True)
    return Configuration(rows, columns, transitions, decoder.number(states))


def _context_count(decoder: _RangeDecoder) -> int:
    """Read past one set of quantisation tables (4.1)."""
    product = 1
    for _ in range(5):
        states, filled, levels = _new_states(), 0, 0
        while filled < 128:
            filled, levels = filled + decoder.number(states) + 1, levels + 1
        product *= 2 * levels - 1
    if product > 32768:
        raise HeaderError("a header field is out of range")
    return (product + 1) // 2

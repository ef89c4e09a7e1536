"""H.264 (RFC 6184) and HEVC (RFC 7798), sent in decoding order. Both come out as Annex B."""

from __future__ import annotations

import base64
import binascii
from abc import abstractmethod
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from fse_codec.bitstream.nal import START_CODE, Framing, split_annex_b
from fse_codec.bitstream.packet import GapKind, ReceivedPacket
from fse_codec.input.rtp.packet import RtpPacket
from fse_codec.input.rtp.payloads.base import (
    MAX_PICTURE_SIZE,
    Depacketiser,
    Draft,
    PayloadError,
    Piece,
)
from fse_codec.input.rtp.sdp import PayloadFormat
from fse_codec.picture import Cause

_ANNEX_B, _AGGREGATE = Framing(), Framing(2)
_FIRST_FRAGMENT, _LAST_FRAGMENT = 0x80, 0x40
_MOST_EARLY = 300  # Pictures held while the parameter sets are unknown.
_PICTURES_TO_TRUST = 2


class NalDepacketiser(Depacketiser):
    header_size: ClassVar[int]
    aggregate: ClassVar[int]
    fragment: ClassVar[int]
    slices: ClassVar[Container[int]]
    key_slices: ClassVar[Container[int]]
    parameter_sets: ClassVar[tuple[int, ...]]
    sdp_parameters: ClassVar[tuple[str, ...]]

    def __init__(self, format: PayloadFormat) -> None:
        super().__init__(format)
        self._preamble = _ANNEX_B.join(self._announced_units(format))
        self._unknown = set(self.parameter_sets) - set(self._types(self._preamble))
        self._early: list[ReceivedPacket] = []
        # Some cameras set the marker on every slice, so it has to earn our trust. Until then a
        # picture is complete only when the next one begins.
        self._true_markers, self._has_false_markers = 0, False
        self._last_pts: int | None = None

    @staticmethod
    @abstractmethod
    def unit_type(first_byte: int) -> int: ...

    @staticmethod
    @abstractmethod
    def _fragmented_header(payload: bytes) -> bytes:
        """The header of the unit that a fragment belongs to."""

    def flush(self) -> list[ReceivedPacket]:
        return super().flush() + self._take_early()

    def _read(self, packet: RtpPacket) -> Piece:
        payload, size = packet.payload, self.header_size
        if len(payload) < size:
            raise PayloadError
        kind, begins, ends = self.unit_type(payload[0]), True, True
        if kind == self.fragment:
            if len(payload) <= size:
                raise PayloadError
            begins = bool(payload[size] & _FIRST_FRAGMENT)
            ends = bool(payload[size] & _LAST_FRAGMENT)
            if not begins:
                return Piece(payload[size + 1 :], False, ends, False, packet.marker)
            units = [self._fragmented_header(payload) + payload[size + 1 :]]
        elif kind == self.aggregate:
            units, is_short = _AGGREGATE.split(payload[size:])
            if is_short or not units:
                raise PayloadError
        elif kind < self.aggregate:
            units = [payload]
        else:  # Receivers ignore the types that they do not know.
            return Piece(b"", True, True, False, packet.marker)
        first = units[0]
        # In both codecs, the first bit after the header is set in a picture's first slice.
        is_first_slice = self.unit_type(first[0]) in self.slices and first[size:] >= b"\x80"
        begins_picture = is_first_slice or self.unit_type(first[0]) in self.parameter_sets
        return Piece(_ANNEX_B.join(units), begins, ends, begins_picture, packet.marker)

    def _ends_before(self, draft: Draft, piece: Piece, pts: int) -> bool:
        is_marked = bool(draft.last and draft.last.ends_picture)
        if pts != draft.pts or len(draft.data) > MAX_PICTURE_SIZE:
            self._true_markers += is_marked
            return True
        if not is_marked or not self._has_slice(draft):
            return False
        self._has_false_markers |= not piece.begins_picture
        return piece.begins_picture  # Some senders give several pictures one timestamp.

    def _is_complete(self, draft: Draft, piece: Piece) -> bool:
        self._has_false_markers |= draft.pts == self._last_pts
        is_trusted = self._true_markers >= _PICTURES_TO_TRUST and not self._has_false_markers
        return piece.ends_picture and is_trusted and self._has_slice(draft)

    def _add_gap(self, draft: Draft, cause: Cause) -> None:
        is_cut = draft.last is not None and not draft.last.ends_unit
        if self._has_slice(draft):
            draft.add_gap(cause, GapKind.CUT if is_cut else GapKind.BETWEEN_UNITS)
        else:
            # The timestamp is certain, which a gap before the first slice would put in doubt.
            draft.loss_before = cause
            if is_cut:
                del draft.data[max(draft.data.rfind(b"\0" + START_CODE), 0) :]
        draft.last = None

    def _append(self, draft: Draft, piece: Piece) -> None:
        if piece.begins_unit or (draft.last and not draft.last.ends_unit):
            draft.data += piece.data
        else:  # Nothing can be decoded from the rest of a unit that has a hole.
            self._add_gap(draft, self._cause)
            piece.ends_unit = True

    def _is_key(self, data: bytes) -> bool:
        first_slice = next((kind for kind in self._types(data) if kind in self.slices), None)
        return first_slice in self.key_slices

    def _finish(self, draft: Draft) -> list[ReceivedPacket]:
        """Hold the pictures that come before the first parameter sets, and put those in front."""
        self._early += super()._finish(draft)
        self._last_pts = draft.pts
        if self._unknown:
            for unit in split_annex_b(self._early[-1].data):
                if (kind := self.unit_type(unit[0])) in self.parameter_sets:
                    self._unknown.discard(kind)
                    if len(self._early) > 1:
                        self._preamble += _ANNEX_B.join([unit])
        if self._unknown and len(self._early) <= _MOST_EARLY:
            return []
        return self._take_early(1 if self._unknown else None)

    def _take_early(self, count: int | None = None) -> list[ReceivedPacket]:
        ready = self._early[:count]
        del self._early[:count]
        if ready and (preamble := self._preamble):
            first, self._preamble = ready[0], b""
            gaps = tuple(replace(gap, offset=gap.offset + len(preamble)) for gap in first.gaps)
            ready[0] = replace(first, data=preamble + first.data, gaps=gaps)
        return ready

    def _has_slice(self, draft: Draft) -> bool:
        return any(kind in self.slices for kind in self._types(draft.data))

    def _types(self, data: bytes | bytearray) -> Iterator[int]:
        at = 0
        while (at := data.find(START_CODE, at, len(data) - 1)) >= 0:
            at += len(START_CODE)
            yield self.unit_type(data[at])

    def _announced_units(self, format: PayloadFormat) -> Iterator[bytes]:
        for name in self.sdp_parameters:
            for text in format.parameters.get(name, "").split(","):
                with suppress(binascii.Error, ValueError):
                    if unit := base64.b64decode(text + "==").removeprefix(b"\0" + START_CODE):
                        yield unit


class H264Depacketiser(NalDepacketiser):
    codec = "h264"
    header_size, aggregate, fragment = 1, 24, 28  # STAP-A (5.7.1) and FU-A (5.8).
    slices, key_slices, parameter_sets = range(1, 6), (5,), (7, 8)
    sdp_parameters = ("sprop-parameter-sets",)

    @classmethod
    def supports(cls, format: PayloadFormat) -> bool:
        return format.parameters.get("packetization-mode") != "2"  # Interleaved (6.4).

    @staticmethod
    def unit_type(first_byte: int) -> int:
        return first_byte & 31

    @staticmethod
    def _fragmented_header(payload: bytes) -> bytes:
        return bytes([payload[0] & 0xE0 | payload[1] & 31])


class HevcDepacketiser(NalDepacketiser):
    codec = "hevc"
    header_size, aggregate, fragment = 2, 48, 49  # 4.4.2 and 4.4.3.
    slices, key_slices, parameter_sets = range(32), range(16, 24), (32, 33, 34)
    sdp_parameters = ("sprop-vps", "sprop-sps", "sprop-pps")

    @classmethod
    def supports(cls, format: PayloadFormat) -> bool:
        """Not with decoding order numbers in the payload (7.1)."""
        names = "sprop-max-don-diff", "sprop-depack-buf-nalus"
        return all(format.parameters.get(name, "0") == "0" for name in names)

    @staticmethod
    def unit_type(first_byte: int) -> int:
        return first_byte >> 1 & 63

    @staticmethod
    def _fragmented_header(payload: bytes) -> bytes:
        return bytes([payload[0] & 0x81 | (payload[2] & 63) << 1, payload[1]])

"""What H.264 and HEVC share: parameter sets have to be in place wherever a player may start."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import ClassVar

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.nal import Framing
from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.bitstream.picture import CodedPicture
from fse_codec.writing.splicing.syntax import Syntax

ANNEX_B = Framing()
_MOST_LOOSE_UNITS = 64

SetId = tuple[int, int]
"""A unit type and an id. Sorted, each parameter set follows those that it refers to."""


class NalSyntax(Syntax, ABC):
    """Its packets come out with start codes. The muxers turn those into lengths where needed."""

    keeps_side_data = False
    sequence_type: ClassVar[int]

    def __init__(self, extradata: bytes, has_header: bool) -> None:
        super().__init__(extradata, has_header)
        self._known: dict[SetId, bytes] = {}
        self._in_header: dict[SetId, bytes] = {}
        self._sent: dict[SetId, bytes] = {}
        self._sequence = b""
        self._loose: list[bytes] = []
        self._configure(extradata)

    @abstractmethod
    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]: ...

    @abstractmethod
    def _identify(self, unit: bytes) -> SetId | None:
        """None unless the decoder keeps the unit for later pictures."""

    @abstractmethod
    def _is_slice(self, unit: bytes) -> bool: ...

    @abstractmethod
    def _is_set(self, unit: bytes) -> bool: ...

    @abstractmethod
    def _is_delimiter(self, unit: bytes) -> bool: ...

    @abstractmethod
    def _rewrite(self, units: list[bytes]) -> list[bytes]:
        """What a copied packet has to become after a seam."""

    def header(self, first: Sequence[ReceivedPacket]) -> bytes:
        for packet in first:
            self.skip(packet)
        if self._has_header:
            self._in_header, self._sent = dict(self._known), dict(self._known)
        return ANNEX_B.join(unit for _, unit in sorted(self._known.items()))

    def copy(self, packet: ReceivedPacket, is_key: bool) -> bytes:
        received = self._units(packet)
        loose, self._loose = self._loose, []
        own = self._learn(loose + received)
        self._sent |= own
        units = self._rewrite(loose + received)
        has_sequence = any(kind == self.sequence_type for kind, _ in own)
        starts_blind = is_key and not has_sequence and self._known != self._in_header
        if starts_blind or self._sent != self._known:
            units = self._with_all_sets(units, set(own.values()))
        is_untouched = self._framing == ANNEX_B and units == received
        return packet.data if is_untouched else ANNEX_B.join(units)

    def skip(self, packet: ReceivedPacket) -> None:
        self._learn(units := self._units(packet))
        # Some muxers store the units before a picture in a packet of their own.
        is_loose = not (packet.gaps or any(map(self._is_slice, units)))
        self._loose = (self._loose + units)[-_MOST_LOOSE_UNITS:] if is_loose else []

    def salvage(self, picture: CodedPicture) -> ReceivedPacket:
        # The reader changes parameter sets for our decoder, so `copy` has to add the real ones.
        units = (unit for part in picture.parts for unit in ANNEX_B.split(part.data)[0])
        return ReceivedPacket(self._framing.join(u for u in units if not self._is_set(u)))

    def resume(self, key: ReceivedPacket) -> None:
        # Ours have other ids, but some players keep only the latest sets.
        self._sent = {}

    def _configure(self, extradata: bytes) -> None:
        self._framing, units = self._read_configuration(extradata)
        self._learn(units)

    def _units(self, packet: ReceivedPacket) -> list[bytes]:
        """Of a broken packet, only those that open a key frame: garbage may look like any unit."""
        if extradata := self._new_extradata(packet):
            self._configure(extradata)
        data = next(packet.runs()).data
        units, is_short = self._framing.split(data)
        if is_short and data.startswith((b"\0\0\1", b"\0\0\0\1")):  # A mislabelled stream.
            units, is_short = ANNEX_B.split(data)
        if packet.gaps:
            opening = takewhile(lambda unit: not self._is_slice(unit), units[:-1])
            return list(opening) if packet.stamp.key or not self._known else []
        return [] if is_short and not any(map(self._is_slice, units[-1:])) else units

    def _learn(self, units: list[bytes]) -> dict[SetId, bytes]:
        found = {}
        for unit in units:
            with suppress(HeaderError):
                if name := self._identify(unit):
                    found[name] = unit
                    self._sequence = unit if name[0] == self.sequence_type else self._sequence
        self._known |= found
        return found

    def _with_all_sets(self, units: list[bytes], own: set[bytes]) -> list[bytes]:
        self._sent = dict(self._known)
        start = int(bool(units) and self._is_delimiter(units[0]))
        sets = [unit for _, unit in sorted(self._known.items())]
        return [*units[:start], *sets, *(unit for unit in units[start:] if unit not in own)]

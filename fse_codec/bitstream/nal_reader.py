"""Groups H.264 or HEVC units into pictures (H.264 7.4.1.2.3, H.265 7.4.2.4.4)."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.nal import START_CODE, Framing
from fse_codec.bitstream.nal_damage import ZEROS, find_broken, find_zeroed
from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Stamp, Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Integrity,
    Part,
    Position,
    Prediction,
    Risk,
    Slice,
)
from fse_codec.bitstream.reader import Arrival, Reader
from fse_codec.picture import Cause

ANNEX_B = Framing()
_MAX_LOOSE_UNITS = 512  # Kept while no slice arrives.
_KEY_INTERVAL = re.compile(rb" keyint=(\d{1,5}) ")  # x264 and x265 list their options in an SEI.


class Header(Protocol):
    @property
    def identity(self) -> Hashable:
        """Equal for the slices of one picture."""


H = TypeVar("H", bound=Header)


@dataclass(eq=False)
class AccessUnit(Arrival, Generic[H]):
    """The units of one frame or field. With no `headers`, its slices could not be parsed."""

    prefix: list[bytes]
    slices: list[Slice] = field(default_factory=list)
    headers: list[H] = field(default_factory=list)
    suffix: list[bytes] = field(default_factory=list)
    preamble: list[bytes] = field(default_factory=list)
    stranded: int = 0
    """How many units of `prefix` came before a loss, and so may be those of a lost picture."""

    @classmethod
    def lost_before(cls, successor: Arrival, header: H, prefix: list[bytes]) -> AccessUnit[H]:
        """A picture that never arrived, with the header that it is thought to have had."""
        cause, packet, gone = successor.loss_before, successor.packet, successor.gone
        return cls(prefix, headers=[header], loss_before=cause, packet=packet, gone=gone)

    @property
    def integrity(self) -> Integrity:
        return Integrity.RECEIVED if self.slices else Integrity.LOST

    def join(self, slices: list[Slice] | None = None) -> bytes:
        slices = self.slices if slices is None else slices
        return ANNEX_B.join([*self.prefix, *(s.data for s in slices), *self.suffix])


class NalReader(Reader[AccessUnit[H]]):
    """Whatever the container's framing, the pictures come out with start codes."""

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._framing = self._stated_framing = ANNEX_B
        self._lengths_add_up = self._has_parsed_slice = False
        self._loose: list[bytes] = []
        self._stranded = 0
        self._key_interval: int | None = None
        self._parameter_sets: dict[tuple[int, int], bytes] = {}

    @abstractmethod
    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]: ...

    @abstractmethod
    def _is_slice(self, unit: bytes) -> bool: ...

    @abstractmethod
    def _is_parameter_set(self, unit: bytes) -> bool: ...

    @abstractmethod
    def _trails(self, unit: bytes) -> bool:
        """Whether a unit that is no slice belongs to the picture before it."""

    @abstractmethod
    def _read_slice(self, unit: bytes) -> tuple[int, H | None]:
        """Its start, and its header unless it continues the slice before it."""

    @abstractmethod
    def _read_other(self, unit: bytes) -> bytes:
        """Take note of a unit that is no slice, and return what the decoder should get."""

    @abstractmethod
    def _is_entry(self, header: H) -> bool:
        """Whether a fresh decoder can start at this picture."""

    def configure(self, extradata: bytes) -> None:
        self._framing, units = self._read_configuration(extradata)
        self._stated_framing = self._framing
        for unit in units:
            self._keep_loose(unit)

    def _keep_loose(self, unit: bytes) -> None:
        try:
            unit = self._read_other(unit)
        except HeaderError:
            # FFmpeg may still make sense of it, but it is not worth the parameters that we have.
            if self._replaces_parameters(unit):
                return
        if setting := _KEY_INTERVAL.search(unit):
            self._key_interval = int(setting[1])
        self._loose.append(unit)
        del self._loose[:-_MAX_LOOSE_UNITS]

    def _replaces_parameters(self, unit: bytes) -> bool:
        """Whether it is a new parameter set, while we have some that are known to work."""
        is_new = self._is_parameter_set(unit) and unit not in self._parameter_sets.values()
        return is_new and self._has_parsed_slice

    def _examine(self, packet: ReceivedPacket) -> ReceivedPacket:
        first = next((gap for gap in packet.gaps if gap.kind is not GapKind.SUSPECT), None)
        data = packet.data[: first.offset] if first else packet.data
        self._framing = ANNEX_B if self._is_mislabelled(data) else self._stated_framing
        if self._framing.length_size:
            found = find_broken(data, self._framing.length_size)
            if not (found or packet.gaps) and self._has_zeros_for_slices(data):
                found = [Gap(len(data.rstrip(b"\0")), Cause.ZEROED_BYTES)]
        else:
            found = [] if self._transport.reports_gaps else find_zeroed(data, self._is_slice)
        if not found:
            return packet
        return replace(packet, gaps=tuple(sorted((*found, *packet.gaps), key=lambda g: g.offset)))

    def _has_zeros_for_slices(self, sample: bytes) -> bool:
        """Zeros at the end are padding only if they leave a picture."""
        return sample.endswith(ZEROS) and not any(
            map(self._is_slice, self._framing.split(sample)[0])
        )

    def _is_mislabelled(self, data: bytes) -> bool:
        """Whether it has start codes, although the container has announced lengths."""
        if not self._stated_framing.length_size:
            return False
        has_start_code = data.startswith(b"\0" + START_CODE)
        # This is also how a length of 256 to 511 begins.
        has_start_code |= data.startswith(START_CODE) and not self._lengths_add_up
        if self._lengths_add_up and not has_start_code:
            return False
        is_short = self._stated_framing.split(data)[1]
        self._lengths_add_up |= bool(data) and not is_short
        return is_short and has_start_code

    def _parse(self, packet: ReceivedPacket) -> list[AccessUnit[H]]:
        stamp = packet.stamp
        pictures: list[AccessUnit[H]] = []
        unparsed: list[Slice] = []
        starts: set[int] = set()
        is_suspect = any(gap.kind is GapKind.SUSPECT for gap in packet.gaps)
        is_sample = bool(self._framing.length_size)
        self._stranded = len(self._loose) if self._pending_loss else 0
        # Unlike in RTP, a packet that is cut from a stream of bytes may run on into other pictures.
        has_opening = self._transport.loses_packets and packet.gaps and packet.gaps[0].offset
        for index, run in enumerate(packet.runs()):
            units, short = self._framing.split(run.data)
            for position, unit in enumerate(units, 1):
                cut = position == len(units) and (short or run.is_cut)
                if not self._is_slice(unit):
                    if pictures and self._trails(unit):
                        pictures[-1].suffix.append(unit)
                    elif not (cut or (is_suspect and self._replaces_parameters(unit))):
                        self._keep_loose(unit)
                    continue
                try:
                    start, header = self._read_slice(unit)
                except HeaderError:
                    unparsed.append(Slice(unit, 0, cut))
                    continue
                last = pictures[-1] if pictures else None
                if header is None:
                    if last is None or start <= last.slices[-1].start:
                        continue
                    header = last.headers[-1]
                if last is None or header.identity != last.headers[0].identity or start in starts:
                    # The packet's time may belong to a picture that fell into the gap.
                    follows_other = index and (self._loose or has_opening)
                    timed = last is None and (is_sample or not follows_other)
                    last = self._begin(stamp if timed else Stamp(discard=stamp.discard), header)
                    pictures.append(last)
                    starts.clear()
                starts.add(start)
                last.prefix += self._loose
                self._loose, self._stranded = [], 0
                last.slices.append(Slice(unit, start, cut))
                last.headers.append(header)
                if is_sample and unit.endswith(b"\0\0"):  # Padding, or the start of a dropout.
                    last.risk = Risk.TAIL
            if run.gap:
                self._pending_loss, self._stranded = run.gap.cause, len(self._loose)
        if unparsed and not pictures:
            pictures.append(AccessUnit(self._loose, unparsed, stamp=stamp))
            self._loose = []
        return _without_strays(pictures)

    def _begin(self, stamp: Stamp, header: H) -> AccessUnit[H]:
        self._has_parsed_slice = True
        unit: AccessUnit[H] = AccessUnit([], stamp=stamp, loss_before=self._take_loss())
        unit.stranded = self._stranded
        if self._is_entry(header):
            unit.preamble = [data for _, data in sorted(self._parameter_sets.items())]
        return unit

    def _place_unparsed(self, unit: AccessUnit[H], order: float) -> CodedPicture:
        """Leave it to FFmpeg, and assume that it depends on the picture before it."""
        previous, serial = self._serial, self._next_serial()
        return CodedPicture(
            (Part(unit.join()),),
            unit.stamp,
            serial,
            "P",
            Position(order),
            Prediction((previous or BEFORE_START,)),
            unit.reception(Integrity.RECEIVED),
        )


def _without_strays(pictures: list[AccessUnit[H]]) -> list[AccessUnit[H]]:
    """Drop a slice whose corrupt header makes it look like a picture inside another."""
    kept: list[AccessUnit[H]] = []
    for picture in pictures:
        if (
            len(kept) >= 2
            and len(kept[-1].slices) == 1
            and kept[-2].headers[0].identity == picture.headers[0].identity
            and kept[-2].slices[-1].start < picture.slices[0].start
        ):
            kept.pop()
            whole = kept[-1]
            kept[-1] = replace(
                whole,
                slices=whole.slices + picture.slices,
                headers=whole.headers + picture.headers,
                suffix=picture.suffix,
            )
        else:
            kept.append(picture)
    return kept

"""Groups H.264 or HEVC units into pictures (H.264 7.4.1.2.3, H.265 7.4.2.4.4)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

from fse_codec.bitstream.bits import HeaderError
from fse_codec.bitstream.nal import START_CODE, Framing, split_annex_b
from fse_codec.bitstream.packet import ReceivedPacket, Stamp, Transport
from fse_codec.bitstream.picture import (
    BEFORE_START,
    CodedPicture,
    Integrity,
    Part,
    Position,
    Prediction,
    Slice,
)
from fse_codec.bitstream.reader import Arrival, Reader

ANNEX_B = Framing()
_MAX_LOOSE_UNITS = 512  # Kept while no slice arrives.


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

    @classmethod
    def lost_before(cls, successor: Arrival, header: H, prefix: list[bytes]) -> AccessUnit[H]:
        """A picture that never arrived, with the header that it is thought to have had."""
        cause, packet = successor.loss_before, successor.packet
        return cls(prefix, headers=[header], loss_before=cause, packet=packet)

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
        self._framing = ANNEX_B
        self._loose: list[bytes] = []
        self._parameter_sets: dict[tuple[int, int], bytes] = {}

    @abstractmethod
    def _read_configuration(self, extradata: bytes) -> tuple[Framing, list[bytes]]: ...

    @abstractmethod
    def _is_slice(self, unit: bytes) -> bool: ...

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
        for unit in units:
            self._keep_loose(unit)

    def _keep_loose(self, unit: bytes) -> None:
        with suppress(HeaderError):  # FFmpeg may still make sense of it.
            unit = self._read_other(unit)
        self._loose.append(unit)
        del self._loose[:-_MAX_LOOSE_UNITS]

    def _split(self, run: bytes) -> tuple[list[bytes], bool]:
        units, short = self._framing.split(run)
        if short and run.startswith((START_CODE, b"\0" + START_CODE)):  # A mislabelled stream.
            return split_annex_b(run), False
        return units, short

    def _parse(self, packet: ReceivedPacket) -> list[AccessUnit[H]]:
        stamp = packet.stamp
        pictures: list[AccessUnit[H]] = []
        unparsed: list[Slice] = []
        starts: set[int] = set()
        for index, run in enumerate(packet.runs()):
            units, short = self._split(run.data)
            for position, unit in enumerate(units, 1):
                cut = position == len(units) and (short or run.is_cut)
                if not self._is_slice(unit):
                    if pictures and self._trails(unit):
                        pictures[-1].suffix.append(unit)
                    elif not cut:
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
                    timed = last is None and not (index and self._loose)
                    last = self._begin(stamp if timed else Stamp(discard=stamp.discard), header)
                    pictures.append(last)
                    starts.clear()
                starts.add(start)
                last.prefix += self._loose
                self._loose = []
                last.slices.append(Slice(unit, start, cut))
                last.headers.append(header)
            self._pending_loss = run.gap.cause if run.gap else self._pending_loss
        if unparsed and not pictures:
            pictures.append(AccessUnit(self._loose, unparsed, stamp=stamp))
            self._loose = []
        return _without_strays(pictures)

    def _begin(self, stamp: Stamp, header: H) -> AccessUnit[H]:
        unit: AccessUnit[H] = AccessUnit([], stamp=stamp, loss_before=self._take_loss())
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

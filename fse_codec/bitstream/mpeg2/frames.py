"""Groups the start-code units of MPEG-1 and MPEG-2 video into frames (H.262 6.2), and writes
a stand-in."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field, replace

from fse_codec.bitstream.bits import BitWriter
from fse_codec.bitstream.nal import START_CODE
from fse_codec.bitstream.packet import ReceivedPacket, Stamp
from fse_codec.bitstream.picture import Kind, Slice
from fse_codec.bitstream.reader import Arrival
from fse_codec.picture import Cause

COUNT_WRAP = 1024

_PICTURE, _LAST_SLICE = 0, 0xAF
_SEQUENCE, _EXTENSION, _SEQUENCE_END, _GROUP = 0xB3, 0xB5, 0xB7, 0xB8
_SEQUENCE_EXTENSION, _CODING_EXTENSION = 1, 8
_FRAME_STRUCTURE = 3
_KINDS: dict[int, Kind] = {1: "I", 2: "P", 3: "B"}  # By picture_coding_type (table 6-12).


@dataclass(frozen=True)
class Sequence:
    width: int = 0
    height: int = 0
    is_mpeg2: bool = False
    progressive: bool = True
    chroma_format: int = 1

    @property
    def columns(self) -> int:
        return -(-self.width // 16)

    @property
    def rows(self) -> int:
        """Both fields of an interlaced frame are made of whole macroblocks (6.3.3)."""
        return -(-self.height // 16) if self.progressive else 2 * -(-self.height // 32)

    @property
    def buffer_layout(self) -> tuple[int, ...] | None:
        return (self.width, self.height, self.rows, self.chroma_format) if self.rows else None


@dataclass(eq=False)
class Frame(Arrival):
    """A frame picture or two field pictures, as units without their start codes."""

    sequence: Sequence
    count: int
    kind: Kind
    units: list[bytes] = field(default_factory=list)
    slices: list[Slice] = field(default_factory=list)
    opens_group: bool = False
    closed_group: bool = False
    broken_link: bool = False
    """An edit has removed the anchor before its group (6.3.8)."""
    fields: int = 0
    interlaced: bool = False


class FrameParser:
    def __init__(self) -> None:
        self.pending_loss: Cause | None = None
        self._sequence = Sequence()
        self._loose: deque[bytes] = deque(maxlen=16)  # Headers that wait for their picture.
        self._current: Frame | None = None
        self._row = 0

    def read_sequence(self, unit: bytes) -> None:
        if len(unit) > 3 and unit[0] == _SEQUENCE:
            self._sequence = Sequence(*divmod(int.from_bytes(unit[1:4]), 1 << 12))
        elif len(unit) > 2 and unit[0] == _EXTENSION and unit[1] >> 4 == _SEQUENCE_EXTENSION:
            self._sequence = replace(
                self._sequence,
                is_mpeg2=True,
                progressive=bool(unit[2] & 8),
                chroma_format=unit[2] >> 1 & 3,
            )

    def parse(self, packet: ReceivedPacket) -> list[Frame]:
        frames: list[Frame] = []
        self._current, self._row = None, 0
        for index, run in enumerate(packet.runs()):
            units = [unit for unit in run.data.split(START_CODE)[1:] if unit]
            for position, unit in enumerate(units, 1):
                cut = run.is_cut and position == len(units)
                if _PICTURE < unit[0] <= _LAST_SLICE:
                    self._add_slice(unit, cut)
                elif cut:
                    self._current = None
                elif unit[0] == _PICTURE and len(unit) > 2 and unit[2] >> 3 & 7 in _KINDS:
                    # The packet's time may belong to a picture that fell into the gap.
                    timed = not frames and not (index and self._loose)
                    frames += self._add_picture(unit, packet.stamp if timed else Stamp())
                else:
                    self._add_header(unit)
            self.pending_loss = run.gap.cause if run.gap else self.pending_loss
        return frames

    def _add_slice(self, unit: bytes, cut: bool) -> None:
        follows_cut = self._current and self._current.slices and self._current.slices[-1].cut
        # Its picture's header was lost. After a gap, even the same row may be another picture's.
        if unit[0] < self._row + bool(follows_cut) and self._sequence.is_mpeg2:
            self._current, self.pending_loss = None, self.pending_loss or Cause.MISSING_DATA
        self._row = unit[0]
        if self._current:
            self._current.units.append(unit)
            self._current.slices.append(Slice(unit, (unit[0] - 1) * self._sequence.columns, cut))

    def _add_picture(self, unit: bytes, stamp: Stamp) -> list[Frame]:
        count, self._row = int.from_bytes(unit[1:3]) >> 6, 0
        if self._current and self._current.fields == 1 and self._current.count == count:
            self._current.units.append(unit)
            return []
        group = next((loose for loose in self._loose if loose[0] == _GROUP), b"")
        frame = Frame(
            self._sequence, count, _KINDS[unit[2] >> 3 & 7], [*self._loose, unit], stamp=stamp
        )
        flags = group[4] if len(group) > 4 else 0
        frame.opens_group = bool(group)
        frame.closed_group, frame.broken_link = bool(flags & 0x40), bool(flags & 0x20)
        frame.loss_before, self.pending_loss = self.pending_loss, None
        self._current = frame
        self._loose.clear()
        return [frame]

    def _add_header(self, unit: bytes) -> None:
        frame, code = self._current, unit[0]
        if frame and (code == _SEQUENCE_END or (code not in (_SEQUENCE, _GROUP) and not self._row)):
            frame.units.append(unit)
            if code == _EXTENSION and len(unit) > 5 and unit[1] >> 4 == _CODING_EXTENSION:
                frame.fields += unit[3] & 3 != _FRAME_STRUCTURE
                frame.interlaced = not unit[5] & 0x80
        else:
            self._current = None
            self.read_sequence(unit)
            self._loose.append(unit)


def stand_in(count: int, successor: Frame) -> Frame:
    """An intra frame picture whose only slice breaks off at its first macroblock."""
    writer = BitWriter()
    writer.bits(count, 10)
    writer.bits(1, 3)
    writer.bits(0xFFFF, 16)  # No buffer delay.
    units = [bytes([_PICTURE]) + writer.aligned()]
    if successor.sequence.is_mpeg2:  # No motion ranges, and a progressive frame.
        units.append(bytes([_EXTENSION, 0x8F, 0xFF, 0xF0 | _FRAME_STRUCTURE, 0x41, 0x80]))
    units.append(b"\x01\x0b\x80" + bytes(8))
    frame = Frame(successor.sequence, count % COUNT_WRAP, "I", units)
    frame.loss_before, frame.packet = successor.loss_before, successor.packet
    frame.interlaced = successor.interlaced
    return frame

"""A model of the decoder's reference buffer (H.264 8.2), to tell what a picture depends on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fse_codec.bitstream.h264.parameter_sets import Sps
from fse_codec.bitstream.h264.slice_header import Marking, SliceHeader
from fse_codec.bitstream.picture import Missing, Reference

_LONG_TERM_CHANGES = (
    Marking.FORGET_LONG_TERM,
    Marking.SHORT_TO_LONG_TERM,
    Marking.KEEP_AS_LONG_TERM,
)
_NAMES_LONG_TERM = 2  # A value of modification_of_pic_nums_idc (table 7-7).


@dataclass(frozen=True)
class OrderState:
    """What the picture order count of the next picture is derived from."""

    frame_num: int = 0
    frame_num_offset: int = 0
    reference_poc: int = 0

    def advance(self, header: SliceHeader) -> tuple[int, OrderState]:
        """The picture's order count, and the state after it (8.2.1)."""
        sps, state = header.sps, OrderState() if header.is_idr else self
        offset = state.frame_num_offset + (
            (header.frame_num < state.frame_num) << sps.frame_num_bits
        )
        count = offset + header.frame_num
        if sps.poc_type == 0:
            half = 1 << sps.poc_bits - 1
            poc = (
                state.reference_poc
                + half
                - (state.reference_poc + half - header.poc_lsb) % (2 * half)
            )
        elif sps.poc_type == 2:
            poc = 2 * count - (not header.is_reference)
        else:
            cycles, rest = divmod(
                max(count - (not header.is_reference), 0), len(sps.poc_cycle) or 1
            )
            poc = cycles * sum(sps.poc_cycle) + sum(sps.poc_cycle[:rest]) + header.poc_delta
            poc += 0 if header.is_reference else sps.poc_offset_non_reference
        if resets(header):
            return poc, OrderState()
        return poc, OrderState(
            header.frame_num, offset, poc if header.is_reference else state.reference_poc
        )


def resets(header: SliceHeader) -> bool:
    """Whether the picture empties the buffer and restarts the counts without being an IDR."""
    return (Marking.RESET,) in (header.marking or ())


@dataclass(frozen=True)
class _Frame:
    serial: Reference
    frame_num: int
    poc: int


class ReferenceBuffer:
    """Exact for frames. A field is taken to depend on every frame in the buffer."""

    def __init__(self) -> None:
        self._short: list[_Frame] = []  # Oldest first.
        self._long: dict[int, _Frame] = {}
        self._moves_long_term = False  # Other pictures than IDR ones change the long-term frames.
        self._loss: Missing | None = None  # The latest, until the buffer is emptied.
        self._in_doubt = False

    @property
    def has_long_term(self) -> bool:
        return bool(self._long)

    def note_loss(self, loss: Missing, may_hide_idr: bool) -> None:
        """Reference pictures were lost, and with them their marking.

        If that may have changed the long-term frames, then neither we nor the decoder know any
        longer which frames the lists should hold.
        """
        self._loss = loss
        self._in_doubt |= may_hide_idr and self.has_long_term

    def doubt(self) -> Missing | None:
        """The loss since which no reference list can be trusted.

        The doubt ends once every frame that was in the buffer then has been replaced.
        """
        if self._loss is None or not (self._in_doubt or self._moves_long_term):
            return None
        serials = [frame.serial for frame in (*self._short, *self._long.values())]
        if all(isinstance(serial, int) and serial >= self._loss.before for serial in serials):
            self._loss, self._in_doubt = None, False
        return self._loss

    def add_unseen(self, header: SliceHeader, poc: int, count: int, serial: Missing) -> None:
        """Slide in `count` frames that came just before this picture, and were never seen."""
        sps = header.sps
        for age in range(min(count, sps.max_references), 0, -1):
            frame_num = (header.frame_num - age) % (1 << sps.frame_num_bits)
            self._short.append(_Frame(serial, frame_num, poc - 2 * age))
        self._slide(sps)

    def _slide(self, sps: Sps) -> None:
        del self._short[: max(len(self._short) + len(self._long) - sps.max_references, 0)]

    def used_by(self, header: SliceHeader, poc: int) -> set[Reference]:
        """The serial numbers in the slice's reference lists (8.2.4)."""
        everything = {frame.serial for frame in (*self._short, *self._long.values())}
        if header.parity is not None and header.kind != "I":
            return everything
        used: set[Reference] = set()
        for index, size in enumerate(header.active_references):
            frames = self._initial_list(header.kind, index, poc)[:size]
            number = header.frame_num
            for position, (operation, value) in enumerate(header.reordering[index]):
                if operation == _NAMES_LONG_TERM:
                    frame = self._long.get(value)
                else:
                    number += value + 1 if operation else -value - 1
                    frame = self._find(number, header.sps)
                if frame is None:
                    self._in_doubt |= self._loss is not None and operation == _NAMES_LONG_TERM
                    return everything
                frames[position:] = [frame, *(f for f in frames[position:] if f is not frame)]
            used.update(frame.serial for frame in frames[:size])
        return used

    def _initial_list(self, kind: str, index: int, poc: int) -> list[_Frame]:
        long_term = [frame for _, frame in sorted(self._long.items())]
        if kind == "P":
            return self._short[::-1] + long_term
        by_poc = sorted(self._short, key=lambda frame: frame.poc)
        past = [frame for frame in reversed(by_poc) if frame.poc <= poc]
        future = [frame for frame in by_poc if frame.poc > poc]
        frames = (future + past if index else past + future) + long_term
        if index and not (past and future):
            frames[:2] = frames[1::-1]
        return frames

    def _find(self, number: int, sps: Sps) -> _Frame | None:
        number %= 1 << sps.frame_num_bits
        return next((frame for frame in self._short if frame.frame_num == number), None)

    def store(self, header: SliceHeader, serial: int, poc: int, second_field: bool = False) -> None:
        """Apply the marking of a reference picture (8.2.5)."""
        if header.is_idr or resets(header):
            self._short, self._long = [], {}
            self._loss, self._in_doubt = None, False
        current = _Frame(serial, header.frame_num, poc)
        if resets(header):
            current = replace(current, frame_num=0, poc=0)
        is_field, is_short = header.parity is not None, not second_field
        for operation, *values in header.marking or ():
            self._moves_long_term |= operation in _LONG_TERM_CHANGES and not header.is_idr
            if operation in (Marking.FORGET_SHORT_TERM, Marking.SHORT_TO_LONG_TERM):
                # A field's number is twice its frame's, plus one for the same parity.
                frame = self._find(header.frame_num - (values[0] + 1 >> is_field), header.sps)
                # A frame leaves with its first field: later fields assume the worst anyway.
                if frame and frame.serial != serial:
                    self._short.remove(frame)
                    if operation == Marking.SHORT_TO_LONG_TERM:
                        self._long[values[1]] = frame
            elif operation == Marking.FORGET_LONG_TERM:
                self._long.pop(values[0] >> is_field, None)
            elif operation == Marking.LIMIT_LONG_TERM:
                self._long = {i: frame for i, frame in self._long.items() if i < values[0]}
            elif operation == Marking.KEEP_AS_LONG_TERM:
                self._long[values[0]], is_short = current, False
        if is_short:
            self._short.append(current)
        self._slide(header.sps)

"""Decodes on FFmpeg's frame threads, for as long as nothing is wrong.

Frame threads start on a picture before its references are finished, so nothing can be repaired
here. This decoder only has to notice damage wherever the one in the loop would.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import ClassVar, Protocol

import av

from fse_codec.bitstream.packet import Stamp
from fse_codec.bitstream.picture import CodedPicture, Missing, Risk
from fse_codec.concealment.scene import Planes
from fse_codec.decoding.backend import decoded_planes
from fse_codec.decoding.decoded import Answer, Repeat, Task
from fse_codec.decoding.detection.marks import Marks
from fse_codec.decoding.in_loop import REMEMBERED
from fse_codec.decoding.output import OutputQueue, Record
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.ffmpeg.threaded_tap import ThreadedTap

_OVERDUE = 64  # Packets. A picture that has not come out after so many never will.


Inspect = Callable[["Call", av.VideoFrame, Buffer, bool], None]
"""Gets a packet's frame and buffer, and whether that has a hole."""


class NotCleanError(Exception):
    """The pictures need the decoder in the loop."""


class ThreadedSource(Protocol):
    def threaded_tap(self, threads: int, delay: int) -> ThreadedTap: ...

    def packet(self, data: bytes, stamp: Stamp | None = None) -> av.Packet: ...


def looks_clean(task: Task) -> bool:
    """Whether the reader saw nothing wrong, and a decoder on threads would see all the rest."""
    picture = task.picture
    reception, slices = picture.reception, picture.parts[0].slices
    if picture.lost or picture.incomplete or picture.after_loss or reception.gaps:
        return False
    if (
        task.risk & (Risk.ANYWHERE | Risk.FOREIGN_TAIL)
        or picture.rewriter is None
        or picture.coding.film_grain
    ):
        return False
    if any(isinstance(reference, Missing) for reference in picture.prediction.references):
        return False
    is_whole = not any(piece.cut or piece.last_entry >= len(piece.data) for piece in slices)
    return is_whole and slices[0].start == 0


@dataclass(eq=False)
class Call:
    """One packet that went to the decoder."""

    number: int
    task: Task | None
    inspect: Inspect
    buffer: Buffer | None = None
    """Its picture's, once that has come out and was found whole."""
    released: list[tuple[Call, av.VideoFrame]] = field(default_factory=list)
    """The frames that a decoder without threads gives for this packet."""


def _mark(marked: dict[int, tuple[Buffer, Marks]], numbers: Iterator[int], buffer: Buffer) -> None:
    marks = Marks(next(numbers))
    marks.add(buffer)
    marked[buffer.address] = buffer, marks


class ThreadedDecoder:
    """It serves one run after another, with a `reset` between them."""

    edge_alignment: ClassVar[int] = 16

    def __init__(self, codec: ThreadedSource, threads: int, delay: int = 0) -> None:
        """FFmpeg holds back at least `delay` frames, for reordering."""
        self._codec, self._tap = codec, codec.threaded_tap(threads, delay)
        self._numbers = count()
        self._extra_delay = 0  # Packets by which it holds frames longer than the stream needs.
        self._calls: dict[int | None, Call] = {}
        self._marked: dict[int, tuple[Buffer, Marks]] = {}  # By address.
        self._unanswered: deque[Call] = deque()
        self._recent: deque[Planes] = deque(maxlen=REMEMBERED)
        self._output = OutputQueue()
        self._last: list[tuple[Call, av.VideoFrame]] = []  # Those that only a flush releases.
        self._reached: float = -1  # The calls up to this one have released all their frames.
        self._before_repeat: list[Planes] = []
        self._sent = 0

    def accepts(self, picture: CodedPicture) -> bool:
        return True

    def decode(self, task: Task, preamble: bytes) -> list[Answer]:
        """The answers that are now certain. Raises `NotCleanError`, as `flush` does."""
        if not (looks_clean(task) and self.accepts(task.picture)):
            raise NotCleanError
        if not self._sent:
            self._tap.watch(partial(_mark, self._marked, count()))
        self._sent += 1
        self._unanswered.append(self._send_picture(preamble + task.picture.parts[0].data, task))
        if len(self._unanswered) > _OVERDUE:
            raise NotCleanError
        return self._answers()

    def flush(self) -> list[Answer]:
        self._take(self._tap.decode(None))
        self._reached = float("inf")
        answers = self._answers()
        if self._unanswered:
            raise NotCleanError
        last = self._output.flush([self._timed(call, frame, None) for call, frame in self._last])
        return [*answers, Answer(None, last)]

    def history(self) -> list[Planes]:
        return [*self._before_repeat, *self._recent]

    def reset(self) -> None:
        self._tap.reset()
        for collection in (self._calls, self._marked, self._unanswered, self._recent):
            collection.clear()
        self._output, self._last, self._reached = OutputQueue(), [], -1
        self._sent, self._before_repeat = 0, []

    def _send_picture(self, data: bytes, task: Task) -> Call:
        return self._send(data, task, self._inspect)

    def _send(self, data: bytes, task: Task | None, inspect: Inspect = lambda *_: None) -> Call:
        call = Call(next(self._numbers), task, inspect)
        self._calls[call.number] = call
        self._calls.pop(call.number - 2 * _OVERDUE, None)
        packet = self._codec.packet(data, task.picture.stamp if task else None)
        # A frame gets the first from its own packet, and the second from the one that releases it.
        packet.pts = packet.dts = call.number
        self._take(self._tap.decode(packet))
        return call

    def _take(self, frames: list[av.VideoFrame] | None) -> None:
        if frames is None:
            raise NotCleanError
        for frame in frames:
            call = self._calls.get(frame.pts)
            buffer, marks = next(
                (pair for pair in self._marked.copy().values() if pair[0].holds(frame)),
                (None, None),
            )
            if call is None or buffer is None or marks is None:
                raise NotCleanError
            del self._marked[buffer.address]
            call.inspect(call, frame, buffer, bool(marks.remaining(buffer).any()))

    def _inspect(self, call: Call, frame: av.VideoFrame, buffer: Buffer, has_hole: bool) -> None:
        if has_hole or frame.is_corrupt:
            raise NotCleanError
        call.buffer = buffer
        if frame.dts is None:
            self._last.append((call, frame))
            return
        self._reached = max(self._reached, frame.dts - self._extra_delay)
        if frame.dts - self._extra_delay < call.number:
            raise NotCleanError  # It left before its thread was sure to have flagged its errors.
        self._calls[frame.dts - self._extra_delay].released.append((call, frame))

    def _answers(self) -> list[Answer]:
        """A picture is clean only if all that were decoded before it are."""
        answers, waiting = [], self._unanswered
        while waiting and waiting[0].buffer and waiting[0].number <= self._reached:
            call = waiting.popleft()
            assert call.task
            picture = call.task.picture
            frames = [self._timed(own, frame, picture.stamp.dts) for own, frame in call.released]
            answers.append(
                Answer(call.task, self._output.push(Record(picture), [call.buffer], frames))
            )
            self._remember(call)
            call.buffer, call.released = None, []
        return answers

    def _remember(self, call: Call) -> None:
        assert call.task
        assert call.buffer
        picture = call.task.picture
        if picture.entry is not None:
            self._recent.clear()
        if isinstance(call.task, Repeat):
            self._before_repeat = list(self._recent)
            self._recent.clear()
        self._recent.append(decoded_planes(call.buffer, picture, self.edge_alignment))

    def _timed(self, call: Call, frame: av.VideoFrame, dts: int | None) -> av.VideoFrame:
        assert call.task
        frame.pts, frame.dts = call.task.picture.stamp.pts, dts
        return frame

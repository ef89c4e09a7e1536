"""A packet's way to its pictures: through a reader, an engine and the timeline."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket, Restart, Transport
from fse_codec.bitstream.picture import CodedPicture, Risk
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.codecs import find_codec
from fse_codec.decoding.decoded import Decoded, Engine, Task
from fse_codec.decoding.engine import TappedEngine
from fse_codec.decoding.group import Group, Grouper
from fse_codec.decoding.plain import PlainEngine
from fse_codec.decoding.runs.parallel import ParallelEngine, usable_cores
from fse_codec.decoding.warm_up import warm_up
from fse_codec.errors import ConcealmentUnavailableWarning
from fse_codec.ffmpeg.library import CannotAttachError
from fse_codec.picture import Picture
from fse_codec.timeline.backward import BackwardRepair
from fse_codec.timeline.timeline import Placed, Timeline


class Pipeline:
    """Unless the transport is live, it works ahead, which delays the pictures."""

    def __init__(
        self, source: str | VideoStream, settings: Settings | None, transport: Transport
    ) -> None:
        codec = find_codec(source)
        warn = _WarnOnce(codec.name, silent=settings is None)
        new_engine = partial(TappedEngine, codec, settings, warn)
        self._engine: Engine | None
        try:
            self._engine = new_engine()  # Only this shows whether the tap attaches.
            # Also on one core: FFmpeg's tables keep traces of earlier pictures where a later one
            # is damaged, so the decoders have to start at the same pictures on every machine.
            if not transport.live or transport.has_backlog:
                threaded = None if transport.live else codec.threaded  # They delay the pictures.
                self._engine = ParallelEngine(new_engine, usable_cores(), threaded)
            self._reader = codec.reader(transport)
        except CannotAttachError as error:
            warn(str(error))
            self._engine, self._reader = PlainEngine(codec), codec.plain_reader(transport)
        if codec.template and codec.template.extradata:
            self._reader.configure(codec.template.extradata)
        self._timeline = Timeline(settings, transport, codec.shows_grey_references)
        if isinstance(source, VideoStream):
            self._timeline.time_base = source.time_base
        waits = settings and settings.repairs_backwards and not transport.live
        self._backward = BackwardRepair() if waits else None
        self._held: deque[CodedPicture] = deque()
        self._look_ahead = 0 if transport.live else 1
        self._transport = transport
        self._unnoted: deque[CodedPicture] = deque()
        self._settings = settings
        self._warm_up = warm_up() if settings and transport.real_time else None
        self.hurried = False
        """While it is set, holes just repeat the last picture, which costs next to nothing."""

    @property
    def skipped(self) -> int:
        return self._timeline.skipped + self._reader.unusable

    def configure(self, extradata: bytes) -> None:
        """Take the codec's configuration, where no stream has brought it along."""
        self._reader.configure(extradata)

    def decode(self, packet: ReceivedPacket) -> Iterator[Picture]:
        """The pictures that are ready, in display order."""
        earlier = list(self.flush()) if isinstance(packet, Restart) else []
        self._read(packet)
        return chain(earlier, (placed.picture for placed in self._decode_held(self._look_ahead)))

    def flush(self) -> Iterator[Picture]:
        self._held += self._reader.flush()
        return (placed.picture for placed in self._drain())

    def groups(self, packets: Iterable[ReceivedPacket]) -> Iterator[Group]:
        """Decode a whole stream, group by group. Each is held in memory until it is complete."""
        grouper = Grouper()

        def drained() -> Iterator[Placed]:
            for coded in self._reader.flush():
                grouper.add_coded(coded)
                self._held.append(coded)
            yield from self._drain()

        def finished() -> Iterator[Placed]:
            for packet in packets:
                if isinstance(packet, Restart):
                    yield from drained()
                grouper.add_packet(packet)
                for coded in self._read(packet):
                    grouper.add_coded(coded)
                yield from self._decode_held(self._look_ahead)
            yield from drained()

        for placed in finished():
            yield from grouper.add_picture(*placed)
        yield from grouper.flush()

    def close(self) -> None:
        """Free all that owns threads, which a forked child could neither use nor free."""
        if self._engine:
            self._engine.close()
        self._engine = None

    def _read(self, packet: ReceivedPacket) -> list[CodedPicture]:
        self._timeline.time_base = packet.stamp.time_base or self._timeline.time_base
        pictures = self._reader.read(packet)
        self._held += pictures
        return pictures

    def _drain(self) -> Iterator[Placed]:
        assert self._engine
        yield from self._decode_held(keep=1)
        # A recording that was cut off ends anywhere.
        yield from self._decode_held(keep=0, risk=Risk.TAIL | Risk.END_OF_INPUT)
        yield from self._show(self._engine.flush())
        self._timeline.expect(self._reader.gone)
        self._reader.gone.clear()
        yield from self._mended(self._timeline.flush())
        yield from self._backward.flush() if self._backward else ()
        self._reader.restart()

    def _decode_held(self, keep: int, risk: Risk = Risk.NONE) -> Iterator[Placed]:
        assert self._engine
        held = self._held
        while len(held) > keep:
            picture = held.popleft()
            if Risk.END_OF_INPUT in risk:
                picture = replace(
                    picture,
                    reception=replace(picture.reception, risk=picture.reception.risk | risk),
                )
            # A gap that the transport did not see may have begun inside the picture before it.
            before_unseen_gap = held and (
                held[0].reception.gone or (held[0].lost and not held[0].after_loss)
            )
            task = Task(
                picture,
                next((later for later in held if not later.lost), None),
                picture.reception.risk
                | (Risk.TAIL | Risk.FOREIGN_TAIL if before_unseen_gap else risk),
                self._affordable_settings(),
            )
            self._timeline.settings = task.settings
            self._unnoted.append(picture)
            yield from self._show(self._engine.decode(task))
        if isinstance(self._engine, ParallelEngine):
            # A live sender's pictures must not wait for its next packet.
            while self._engine.owes_answers and self._transport.is_awaited():
                yield from self._show(self._engine.receive())

    def _show(self, items: Iterable[Decoded]) -> Iterator[Placed]:
        unnoted = self._unnoted
        for item in items:
            # How far the reader is ahead depends on timing, so the timeline must not see that.
            while unnoted and unnoted[0].serial <= (item.released_by or unnoted[0].serial):
                self._timeline.note(unnoted.popleft())
            yield from self._mended(self._timeline.push(item))

    def _mended(self, placed: Iterator[Placed]) -> Iterator[Placed]:
        return self._backward.push(placed) if self._backward else placed

    def _affordable_settings(self) -> Settings | None:
        is_cold = self._warm_up is not None and not self._warm_up.done.is_set()
        return None if self.hurried or is_cold else self._settings


class _WarnOnce:
    def __init__(self, codec: str, silent: bool) -> None:
        self._codec, self._warned = codec, silent

    def __call__(self, reason: str) -> None:
        if not self._warned:
            self._warned = True
            message = f"damage in this {self._codec} video is flagged, but not concealed: {reason}"
            warnings.warn(message, ConcealmentUnavailableWarning, stacklevel=4)

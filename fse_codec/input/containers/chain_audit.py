"""Compares the demuxer's packets with a walk of our own along the file's chain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import av
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import Gap, GapKind, ReceivedPacket, Stamp
from fse_codec.bitstream.zeros import SECTOR
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.containers.audit import SampleAudit, describe_break
from fse_codec.input.containers.chain import Break, Chain, EarlyEnd, Sample
from fse_codec.input.containers.storage import Storage
from fse_codec.input.health import Health
from fse_codec.picture import Cause


class ChainAudit(SampleAudit):
    """Until the chain breaks, it only watches. From then on it has the last word: it salvages the
    samples that the demuxer skips, and drops what the demuxer reads out of garbage."""

    def __init__(
        self, stream: VideoStream, health: Health, storage: Storage, layout: type[Chain]
    ) -> None:
        super().__init__(stream, health)
        self._storage, self._layout = storage, layout
        self._chain: Chain | None = None
        self._walk: Iterator[Sample | Break | EarlyEnd] = iter(())
        self._next: Sample | Break | EarlyEnd | None = None
        self._loss: Cause | None = None
        self._break_end: int | None = None
        self._early_end: EarlyEnd | None = None
        # The latest sample that the demuxer gave just as it is stored, and its stamp. There is
        # none where packets are not samples, as with lacing or stripped headers.
        self._model: tuple[Sample, Stamp] | None = None
        self._audio_lags: dict[int, int] = {}  # By stream.

    def watch(self, packet: av.Packet) -> None:
        """Audio that the demuxer only counts would come early by as much as a break has taken."""
        is_past_break = self._break_end is not None or isinstance(self._next, Break)
        if not (self._chain and is_past_break and packet.stream.type == "audio"):
            return
        if packet.pts is None or packet.dts is None:
            return
        lag = self._audio_lags.get(packet.stream_index, 0)
        time = None if packet.pos is None else self._chain.audio_time(packet.stream, packet.pos)
        if time is not None and time - packet.pts > lag + (packet.duration or 0) // 2:
            lag = self._audio_lags[packet.stream_index] = time - packet.pts
        packet.pts, packet.dts = packet.pts + lag, packet.dts + lag

    def examine(self, packet: av.Packet) -> Iterator[ReceivedPacket]:
        position = packet.pos
        if position is None:
            yield self._receive(packet)
            return
        if self._chain is None:
            self._begin(packet, position)
        while self._next and _is_passed(self._next, position):
            yield from self._pass(self._advance())
        if isinstance(self._next, Sample) and self._next.position == position:
            sample = self._next
            self._advance()
            yield self._deliver(self._match(packet, sample))
        elif self._break_end is None or (position >= self._break_end and not self._model):
            self._model = None
            yield self._deliver(self._receive(packet))

    def finish(self) -> Iterator[ReceivedPacket]:
        while self._next:
            yield from self._pass(self._advance())
        promised, end = self._chain and self._chain.promised_size, self._early_end
        if promised and not self._storage.holds(promised):
            missing = f"{promised - self._storage.size:,} bytes are missing"
            if end or self._break_end is None:
                self._ends_early(missing)
            else:
                self._health.add(Cause.BROKEN_CONTAINER, missing)
        elif end:
            self._ends_early(end.detail, end.cause)

    def _is_cut_short(self, packet: av.Packet) -> bool:
        """Where one sample holds a whole clip, FFmpeg flags every picture of it."""
        if not packet.is_corrupt or packet.pos is None:
            return False
        is_opening = not self._model and self._storage.holds(packet.pos + packet.size + SECTOR)
        return not is_opening

    def _begin(self, packet: av.Packet, position: int) -> None:
        self._chain = chain = self._layout(self._storage, self._stream, position, self._health)
        stream = self._stream
        elapsed = ((packet.pts or 0) - (stream.start_time or 0)) * fraction(stream.time_base)
        # Unless there was a seek, damage before the first packet counts too.
        self._walk = chain.walk(chain.start_before(position) if elapsed > 1 else chain.first)
        self._next = next(self._walk, None)

    def _advance(self) -> Sample | Break | EarlyEnd:
        assert self._next
        item, self._next = self._next, next(self._walk, None)
        return item

    def _pass(self, item: Sample | Break | EarlyEnd) -> Iterator[ReceivedPacket]:
        """Deal with something that the demuxer has gone past."""
        if isinstance(item, Break):
            self._health.add(item.cause, describe_break(*item))
            self._loss, self._break_end = item.cause, item.end
        elif isinstance(item, EarlyEnd):
            self._early_end, self._break_end = item, self._storage.size
        elif item.gaps or self._break_end is not None:
            if self._model and item.time is not None:
                yield self._deliver(self._salvage(item, *self._model))
            else:
                self._loss = self._loss or Cause.BROKEN_CONTAINER

    def _match(self, packet: av.Packet, sample: Sample) -> ReceivedPacket:
        assert self._chain
        received = self._receive(packet)
        stamp = received.stamp
        if sample.shown is not None:
            stamp = replace(stamp, pts=sample.shown, dts=sample.time)
        elif self._break_end is not None:
            stamp = _shifted(stamp, self._chain.decoding_time(sample), stamp.dts)
        if stamp is not received.stamp:
            received = replace(received, stamp=stamp)
        size = sample.end - sample.start
        if not sample.gaps:
            self._model = (sample, stamp) if packet.size == size else None
            return received
        if self._model or packet.size == size:
            self._model = sample, stamp
            return ReceivedPacket(received.data[:size], stamp, sample.gaps)
        return replace(received, gaps=(Gap(0, sample.gaps[0].cause, GapKind.SUSPECT, packet.size),))

    def _salvage(self, sample: Sample, model: Sample, known: Stamp) -> ReceivedPacket:
        assert self._chain
        stamp = replace(_shifted(known, sample.time, model.time), key=sample.key, side_data=())
        if sample.shown is not None:
            stamp = replace(stamp, pts=sample.shown, dts=sample.time)
        elif self._stream.codec_context.has_b_frames:  # The container stores only one of the times.
            is_decoding_time = self._chain.decoding_time(sample) is not None
            stamp = replace(stamp, pts=None) if is_decoding_time else replace(stamp, dts=None)
        data = self._storage.read(sample.start, sample.end - sample.start)
        return ReceivedPacket(data, stamp, sample.gaps)

    def _deliver(self, packet: ReceivedPacket) -> ReceivedPacket:
        loss, self._loss = self._loss, None
        return replace(packet, loss_before=loss) if loss else packet


def _is_passed(item: Sample | Break | EarlyEnd, position: int) -> bool:
    if isinstance(item, Sample):
        return item.position < position
    return (item.earliest if isinstance(item, Break) else item.position) <= position


def _shifted(stamp: Stamp, new: int | None, old: int | None) -> Stamp:
    if new is None or old is None:
        return stamp
    pts, dts = (None if time is None else time + new - old for time in (stamp.pts, stamp.dts))
    return replace(stamp, pts=pts, dts=dts)

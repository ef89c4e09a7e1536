"""The spliced video of an output."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import pairwise
from statistics import median_low
from typing import cast

from av.container import OutputContainer
from av.video.stream import VideoStream

from fse_codec.decoding.codecs.base import make_packet
from fse_codec.decoding.group import Group
from fse_codec.ffmpeg.library import reorder_depth
from fse_codec.ffmpeg.tags import frame_aspect, set_container_aspect
from fse_codec.ffmpeg.versions import fraction
from fse_codec.input.source import frame_rate
from fse_codec.writing.clock import EVENED_OUT, SHORTEST_STEP, Clock, Track, frame_time
from fse_codec.writing.look import Look, container_aspect
from fse_codec.writing.muxing import MP4_FORMATS, Note, add_copy, drop_stale_labels
from fse_codec.writing.splicing.decoding_times import DecodingTimes
from fse_codec.writing.splicing.segments import Segment, Slot
from fse_codec.writing.splicing.splicer import Splicer
from fse_codec.writing.video_track import ONE_ASPECT_IN_MP4

# The muxer gets a group's video before its audio, and must wait for that. In microseconds.
MUXER_OPTIONS = {"max_interleave_delta": "60000000"}

OnReplaced = Callable[[Slot, Slot], None]
"""Takes the first and the last picture of each run that was encoded again."""


class SplicedTrack:
    """`first` are the groups up to the first that has a picture."""

    def __init__(
        self,
        container: OutputContainer,
        source: VideoStream,
        first: list[Group],
        clock: Clock,
        note: Note,
        on_replaced: OnReplaced,
    ) -> None:
        self._container, self._source, self._format = container, source, container.format.name
        self._note, self._on_replaced = note, on_replaced
        self._period = self._usual_step = 1 / frame_rate(source)
        self._delay = reorder_depth(source.codec_context)
        self._splicer = Splicer(source, self._format, note)
        self._track: Track[Slot] = Track(clock)
        self._waiting: deque[Segment] = deque()
        self._pictures = 0
        self._last_pts: int | None = None
        self._decoding_times: DecodingTimes | None = None
        self._shape = Look.of(first[-1].pictures[0].frame, source).display_aspect
        self._stream = self._add_stream(first)

    def write(self, groups: list[Group]) -> None:
        for group in groups:
            self._write(group)

    def finish(self) -> None:
        self._place(self._track.flush())
        self._queue(self._splicer.flush())
        if self._track.repairs:
            self._note(EVENED_OUT)

    def _write(self, group: Group) -> None:
        slots = []
        for picture in group.pictures:
            slots.append(slot := Slot(self._pictures, frame_time(picture.frame)))
            self._pictures += 1
            self._place(self._track.push(slot, slot.input_time, self._period))
        if self._format in MP4_FORMATS and group.pictures:
            shape = Look.of(group.pictures[-1].frame, self._source).display_aspect
            if shape != self._shape:
                self._note(ONE_ASPECT_IN_MP4)
        self._queue(self._splicer.push(group, slots))

    def _add_stream(self, groups: list[Group]) -> VideoStream:
        """The copy brings the container's rotation, colour and HDR metadata with it."""
        *unshown, first = groups
        source, frame = self._source, first.pictures[0].frame
        stream = cast(VideoStream, add_copy(self._container, source))
        drop_stale_labels(stream)
        context, stated = stream.codec_context, container_aspect(source, frame)
        # Probing may have seen another picture, or none.
        context.width, context.height = frame.width, frame.height
        context.framerate = 1 / self._period
        context.sample_aspect_ratio = stated or frame_aspect(frame) or Fraction(0)
        arrived = (coded for coded in first.origins if coded and not coded.lost)
        start = min((coded.reception.packet for coded in arrived), default=first.first_packet)
        opening = [packet for group in unshown for packet in group.packets]
        opening += first.packets[: start - first.first_packet + 1]
        context.extradata = self._splicer.syntax.header(opening) or None
        if stated and (self._format == "mpegts" or not set_container_aspect(stream, stated)):
            self._note("the container's aspect ratio is lost; .mp4 and .mkv can state it")
        if frame.rotation and self._format == "mpegts":
            self._note("the rotation is lost; .mp4 and .mkv can state it")
        return stream

    def _place(self, placed: Iterable[tuple[Slot, Fraction]]) -> None:
        for slot, time in placed:
            slot.time = time

    def _queue(self, segments: Iterable[Segment]) -> None:
        waiting = self._waiting
        waiting += segments
        while waiting and waiting[0].slots[-1].time is not None:
            segment = waiting.popleft()
            self._mux(segment)
            if segment.is_replaced:
                self._on_replaced(segment.slots[0], segment.slots[-1])

    def _mux(self, segment: Segment) -> None:
        tick = fraction(self._stream.time_base)  # The muxer has chosen it by now.
        shown = (slot.time or Fraction(0) for slot in segment.slots)
        if steps := [later - earlier for earlier, later in pairwise(shown) if later > earlier]:
            # The nominal rate may be that of fields or layers.
            self._usual_step = median_low(steps)
        duration = max(1, round(self._usual_step / tick))
        self._decoding_times = self._decoding_times or DecodingTimes(duration, self._delay)
        times = self._presentation_times(segment, tick)
        decoding_times = self._decoding_times.assign(times)
        for sample, pts, dts in zip(segment.samples, times, decoding_times, strict=True):
            packet = make_packet(sample.data)
            packet.stream, packet.time_base, packet.is_keyframe = self._stream, tick, sample.is_key
            packet.pts, packet.dts, packet.duration = pts, dts, duration
            for extra in sample.side_data:
                packet.set_sidedata(extra)
            self._container.mux(packet)

    def _presentation_times(self, segment: Segment, tick: Fraction) -> list[int]:
        """In decoding order. On the screen they rise, even where the input's do not."""
        slots, ticks = list(segment.slots), {}
        # A picture that is not shown moves with those that are.
        shift = (slots[0].time or 0) - (slots[0].input_time or 0)
        for slot in (sample.slot for sample in segment.samples if sample.slot.time is None):
            slot.time = time = (slot.input_time or Fraction(0)) + shift
            slots.insert(sum((other.time or 0) < time for other in slots), slot)
        step = max(1, round(SHORTEST_STEP / tick))
        in_fields = {sample.slot for sample in segment.samples if sample.is_second_field}
        for slot in slots:
            for field in range(1 + (slot in in_fields)):
                pts = round(((slot.time or 0) + field * self._usual_step / 2) / tick)
                pts = pts if self._last_pts is None else max(pts, self._last_pts + step)
                ticks[slot, field] = self._last_pts = pts
        return [ticks[sample.slot, sample.is_second_field] for sample in segment.samples]

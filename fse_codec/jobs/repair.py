"""`fse_codec.repair`: the input again, with only its damage replaced."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import av
from av.container import OutputContainer
from av.video.stream import VideoStream

from fse_codec.bitstream.packet import ReceivedPacket
from fse_codec.decoding.group import Group
from fse_codec.errors import InvalidInputError, ReadError
from fse_codec.input.live.source import Reconnection
from fse_codec.input.names import StrPath
from fse_codec.jobs.batch import plan_jobs
from fse_codec.jobs.job import Job
from fse_codec.jobs.report import Report
from fse_codec.jobs.run import Progress, Run
from fse_codec.jobs.treatment import Method, Treatment
from fse_codec.writing.clock import Clock
from fse_codec.writing.files import set_aside, write_error
from fse_codec.writing.hevc_tag import tag_as_hvc1
from fse_codec.writing.muxing import MP4_FORMATS, codec_name
from fse_codec.writing.splicing.codecs import can_copy, obstacle
from fse_codec.writing.splicing.syntax import CannotSpliceError
from fse_codec.writing.splicing.track import MUXER_OPTIONS, SplicedTrack
from fse_codec.writing.writer import Item, Writer


def repair(
    input: StrPath,
    output: StrPath,
    *,
    preset: str = "best",
    overwrite: bool = False,
    report: StrPath | None = None,
    **open_options: Any,
) -> Report:
    """Write `input` to `output`, copying what is undamaged and encoding only the rest again.

    Args:
        input: A path, a URL or "-" for standard input.
        output: Its extension picks the container: .mp4, .mov, .mkv or .ts.
        preset: "fast", "balanced" or "best".
        overwrite: Whether an existing output may be replaced. The input never is.
        report: A file for the report as JSON.
        open_options: As for `fse_codec.open`.
    """
    json = None if report is None else os.fspath(report)
    template = RepairJob(
        "", os.fspath(output), json, preset, overwrite, keep_rows=True, reading=open_options
    )
    return plan_jobs([input], template)[0].run()


class _Unfinished(Exception):
    """The run was stopped, so its draft must not get the output's name."""


@dataclass(frozen=True)
class RepairJob(Job):
    def _process(self, format: str | None, stop: Event, progress: Progress | None) -> Report:
        assert format
        if self.reading.get("max_delay") is not None:
            raise InvalidInputError("repair leaves no picture out; a maximum delay is for decode")
        # What cannot be spliced can still be remuxed, unless it turns out to be damaged.
        with suppress(CannotSpliceError), self._reading(stop, progress) as run:
            stream = run.video.stream
            can_start_over = not run.video.source.transport.live and self.output != "-"
            if not obstacle(stream, format) or (can_start_over and can_copy(stream, format)):
                self._splice(run, format)
            else:
                self._encode_whole(run, format)
            return run.report
        with self._reading(stop, progress) as run:
            self._encode_whole(run, format)
        return run.report

    def _splice(self, run: Run, format: str) -> None:
        treatment = run.report.treatment = Treatment(Method.REMUXED)
        needs_tag = format in MP4_FORMATS and codec_name(run.video.stream) == "hevc"
        was_hev1 = needs_tag and run.video.stream.codec_context.codec_tag == "hev1"

        def track(container: OutputContainer, first: list[Group], clock: Clock) -> SplicedTrack:
            return SplicedTrack(container, run.video.stream, first, clock, run.note, treatment.add)

        @contextmanager
        def writing(draft: Path | None) -> Iterator[Writer[list[Group]]]:
            with self._writing_to(draft, format, run, track, **MUXER_OPTIONS) as writer:
                yield writer
            if was_hev1 and treatment.method is Method.REMUXED:
                return  # An undamaged MP4 keeps its samples as they are.
            if needs_tag and draft and draft.is_file():
                self._tag(draft, run)

        self._write(run, _groups(run), writing)

    def _tag(self, draft: Path, run: Run) -> None:
        try:
            if not tag_as_hvc1(draft):
                run.note(
                    "the HEVC is tagged hev1, which Apple's players refuse, as its parameter sets "
                    "do not fit into one header; for those players, use `decode`"
                )
        except OSError as error:
            raise write_error(self.output, error) from error  # So that a live recording is kept.

    def _encode_whole(self, run: Run, format: str) -> None:
        run.note(f"the whole video is encoded again: {obstacle(run.video.stream, format)}")
        run.report.treatment = Treatment(Method.ENCODED)
        self._write(run, self._frames(run), lambda draft: self._encoding_to(draft, format, run))

    def _write(
        self,
        run: Run,
        items: Iterator[Item | av.Packet],
        writing: Callable[[Path | None], AbstractContextManager[Writer[Item]]],
    ) -> None:
        """Only a whole input gets the output's name. For a stream in real time, Ctrl-C is its end.

        What cannot be read again is kept under another name.
        """
        transport = run.video.source.transport
        with suppress(_Unfinished), self._draft(run.video) as draft:
            with writing(draft) as writer:
                failure = run.pour(items, writer)
                if not transport.live and (failure or run.stop.is_set()):
                    run.report.output = run.report.treatment = None
                    raise failure or _Unfinished
            if failure or (run.stop.is_set() and not transport.real_time):
                if draft and draft.is_file():
                    run.report.output = str(set_aside(draft))
                raise run.with_whereabouts(failure, run.report.output) if failure else _Unfinished


def _groups(run: Run) -> Iterator[list[Group] | av.Packet]:
    """The groups, and after each the other streams' packets that were stored beside it."""
    source = run.video.source
    others: deque[tuple[int, av.Packet]] = deque()

    coding = _coding(source.stream)

    def video_packets() -> Iterator[ReceivedPacket]:
        count = 0
        for packet in source.receive(all_streams=True):
            if (
                isinstance(packet, Reconnection)
                and packet.source
                and _coding(packet.source.stream) != coding
            ):
                raise ReadError(
                    f"{source.name} came back in another format, which only decode follows"
                )
            if isinstance(packet, ReceivedPacket):
                count += 1
                yield packet
            else:
                others.append((count, packet))

    groups: list[Group] = []
    for group in run.video.pipeline.groups(video_packets()):
        if run.stop.is_set() and not source.transport.live:
            return
        groups.append(group)
        for picture in group.pictures:
            run.count(picture)
        if not run.report.counts:  # The output cannot begin before there is a picture.
            continue
        yield groups
        groups = []
        while others and others[0][0] <= group.first_packet + len(group.packets):
            yield others.popleft()[1]
    run.require_pictures()
    yield from (packet for _, packet in others)


def _coding(stream: VideoStream) -> tuple[str, bytes]:
    """The codec, and its configuration unless that also travels among the pictures."""
    extradata = stream.codec_context.extradata or b""
    return codec_name(stream), b"" if extradata.startswith(b"\0\0") else extradata

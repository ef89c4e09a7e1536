"""One input from start to end: probe it, or decode it to an output."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any

import av
from av.container import OutputContainer

from fse_codec.errors import WriteError
from fse_codec.input.names import display_name
from fse_codec.input.routing import open_source
from fse_codec.input.source import Source
from fse_codec.jobs.late_audio import described_companions
from fse_codec.jobs.report import Report, Row
from fse_codec.jobs.run import Progress, Run
from fse_codec.video import Video
from fse_codec.video import open as open_video
from fse_codec.writing.clock import Clock
from fse_codec.writing.encoders import Encoding
from fse_codec.writing.files import check_outputs, new_output, set_aside, write_json
from fse_codec.writing.look import frame_to_encode
from fse_codec.writing.muxing import choose_format, codec_name, open_output
from fse_codec.writing.overlay import draw_mask
from fse_codec.writing.video_track import VideoTrack
from fse_codec.writing.writer import Item, NewVideo, Writer


@dataclass(frozen=True)
class Job:
    """Plain data, so that it can travel to another process or machine."""

    input: str
    output: str | None = None
    """None only probes; "-" is standard output."""
    report: str | None = None
    preset: str = "balanced"
    overwrite: bool = False
    show_mask: bool = False
    show_spread: bool = False
    keep_rows: bool = False
    encoding: Encoding = field(default_factory=Encoding)
    reading: Mapping[str, Any] = field(default_factory=dict)
    """Keywords for `fse_codec.open`."""

    @property
    def files_written(self) -> list[str]:
        return [path for path in (self.output, self.report) if path and path != "-"]

    def run(self, stop: Event | None = None, progress: Progress | None = None) -> Report:
        """Do the job. Once `stop` is set, it finishes the output with what it has."""
        check_outputs(self.files_written, inputs=[self.input], overwrite=self.overwrite)
        format = self.output and choose_format(self.output, self.encoding.format)
        if self.output == "-" and sys.stdout.isatty():
            raise WriteError("standard output is a terminal; pipe it to a player, or name a file")
        stop = stop or Event()
        report = self._process(format, stop, progress)
        if self.report:
            write_json(self.report, report.to_dict(), overwrite=self.overwrite)
        return report

    def _process(self, format: str | None, stop: Event, progress: Progress | None) -> Report:
        with self._reading(stop, progress) as run:
            if format:
                self._decode(run, format)
            else:
                deque(run.pictures(iter(run.video)), maxlen=0)
        return run.report

    @contextmanager
    def _reading(self, stop: Event, progress: Progress | None) -> Iterator[Run]:
        rows: list[Row] | None = [] if self.keep_rows or self.report else None
        report = Report(display_name(self.input), rows=rows)
        if self.output:
            report.preset = self.preset
            report.output = "standard output" if self.output == "-" else self.output
        with open_video(
            self.input,
            preset=self.preset,
            conceal=bool(self.output),
            track_spread=self.show_spread or rows is not None,
            **self.reading,
        ) as video:
            video.source.stop_on(stop)
            report.codec = codec_name(video.stream)
            yield Run(video, report, stop, progress)
            report.skipped, report.demux_errors = video.skipped, video.source.demux_errors
            report.health = video.source.health
        report.interrupted = stop.is_set()

    def _decode(self, run: Run, format: str) -> None:
        with self._draft(run.video) as draft, self._encoding_to(draft, format, run) as writer:
            failure = run.pour(self._frames(run), writer)
        if failure:  # What was decoded so far is still worth a playable file.
            raise run.with_whereabouts(failure, self.output)

    def _frames(self, run: Run) -> Iterator[av.VideoFrame | av.Packet]:
        for item in run.pictures(run.video.with_packets()):
            if isinstance(item, av.Packet):
                yield item
            elif self.show_spread and item.spread_macroblocks:
                yield draw_mask(frame_to_encode(item), item.mask, item.spread)
            elif self.show_mask and item.damaged_macroblocks:
                yield draw_mask(frame_to_encode(item), item.mask)
            else:
                yield frame_to_encode(item)

    @contextmanager
    def _encoding_to(
        self, draft: Path | None, format: str, run: Run
    ) -> Iterator[Writer[av.VideoFrame]]:
        def track(container: OutputContainer, first: av.VideoFrame, clock: Clock) -> VideoTrack:
            return VideoTrack(container, run.video.stream, first, self.encoding, clock, run.note)

        with self._writing_to(draft, format, run, track) as writer:
            yield writer

    @contextmanager
    def _writing_to(
        self, draft: Path | None, format: str, run: Run, new_video: NewVideo[Item], **options: str
    ) -> Iterator[Writer[Item]]:
        source = run.video.source
        with (
            described_companions(source, self._open_again) as companions,
            open_output(draft, format, run.report.output, **options) as container,
        ):
            writer = Writer(container, source, companions, new_video, run.note)
            yield writer
            writer.finish()

    def _open_again(self, more: Mapping[str, str]) -> Source:
        options = {**(self.reading.get("options") or {}), **more}
        return open_source(self.input, format=self.reading.get("format"), options=options)

    @contextmanager
    def _draft(self, video: Video) -> Iterator[Path | None]:
        if self.output in (None, "-"):
            yield None
            return
        with new_output(str(self.output), overwrite=self.overwrite) as draft:
            try:
                yield draft
            except WriteError as error:
                if not (video.source.transport.live and draft.is_file() and draft.stat().st_size):
                    raise
                # Live input cannot be read again, so even a broken recording is kept.
                raise WriteError(f"{error}; what was written is in {set_aside(draft)}") from error

"""One input from start to end: probe it, or decode it to an output."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any

import av

from fse_codec.errors import FseError, InvalidInputError, WriteError
from fse_codec.input.names import display_name
from fse_codec.jobs.report import Report
from fse_codec.picture import Picture
from fse_codec.video import Video
from fse_codec.video import open as open_video
from fse_codec.writing.encoders import Encoding
from fse_codec.writing.files import check_outputs, new_output, write_json
from fse_codec.writing.muxing import choose_format, codec_name, open_output
from fse_codec.writing.overlay import draw_mask
from fse_codec.writing.writer import Writer

logger = logging.getLogger(__name__)

Progress = Callable[[float | None], None]
"""Called after each picture, with the share of the input that has been read."""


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
        report = Report(
            display_name(self.input), rows=[] if self.keep_rows or self.report else None
        )
        stop = stop or Event()
        with open_video(
            self.input, preset=self.preset, conceal=bool(format), **self.reading
        ) as video:
            video.source.stop_on(stop)
            report.codec = codec_name(video.stream)
            if format:
                report.preset = self.preset
                report.output = "standard output" if self.output == "-" else self.output
                self._decode(video, format, report, progress)
            else:
                for _ in _counted(iter(video), video, report, progress):
                    pass
            report.skipped, report.demux_errors = video.skipped, video.source.demux_errors
            report.health = video.source.health
        report.interrupted = stop.is_set()
        if self.report:
            write_json(self.report, report.to_dict(), overwrite=self.overwrite)
        return report

    def _decode(self, video: Video, format: str, report: Report, progress: Progress | None) -> None:
        def note(message: str) -> None:
            if message not in report.notes:
                report.notes.append(message)
                logger.warning("%s: %s", report.input, message)

        failure: BaseException | None = None
        with self._draft(video) as draft, open_output(draft, format, report.output) as container:
            writer = Writer(container, video.source, self.encoding, note)
            items = _counted(video.with_packets(), video, report, progress)
            while True:
                try:
                    item = next(items)
                except StopIteration:
                    break
                except (FseError, KeyboardInterrupt) as error:
                    if not report.counts:
                        raise
                    failure = error  # What was decoded so far is still worth a playable file.
                    break
                if isinstance(item, av.Packet):
                    writer.write_packet(item)
                elif self.show_mask and item.damaged_macroblocks:
                    writer.write_frame(draw_mask(item.frame, item.mask))
                else:
                    writer.write_frame(item.frame)
            writer.finish()
        if isinstance(failure, FseError):
            kept = f"the {report.counts.total()} pictures before that are in {report.output}"
            raise type(failure)(f"{failure}; {kept}") from failure
        if failure:
            raise failure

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
                kept = draft.rename(draft.with_suffix(f".kept{draft.suffix}"))
                raise WriteError(f"{error}; what was written is in {kept}") from error


def _counted(
    items: Iterator[Picture | av.Packet], video: Video, report: Report, progress: Progress | None
) -> Iterator[Picture | av.Packet]:
    for item in items:
        if isinstance(item, Picture):
            report.add(item)
            if progress:
                progress(video.source.progress())
        yield item
    if not report.counts:
        raise InvalidInputError(f"{report.input}: no picture of its video could be decoded")

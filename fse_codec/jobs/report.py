"""What happened to one input, as a summary and as versioned JSON."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from av.video.frame import PictureType

from fse_codec.input.health import Health
from fse_codec.jobs.treatment import Treatment
from fse_codec.picture import Cause, Picture, Status

REPORT_VERSION = 1
# ffprobe's letters, where they are not PyAV's names.
_PICTURE_TYPE_LETTERS = {"NONE": "?", "SI": "i", "SP": "p", "BI": "b"}


class Row(NamedTuple):
    pts: int | None
    pts_time: float | None
    pict_type: str
    status: str
    damaged_macroblocks: int
    causes: list[str]
    spread_macroblocks: int

    @classmethod
    def of(cls, picture: Picture) -> Row:
        frame = picture.frame
        time = None if frame.pts is None or not frame.time_base else round(frame.time, 6)
        kind = PictureType(frame.pict_type).name
        kind = _PICTURE_TYPE_LETTERS.get(kind, kind)
        causes = [cause.value for cause in picture.causes]
        status, damaged = picture.status.value, picture.damaged_macroblocks
        return cls(frame.pts, time, kind, status, damaged, causes, picture.spread_macroblocks)


@dataclass
class Span:
    """A run of pictures that are not clean. Both ends are inclusive."""

    first: int
    last: int
    start_time: float | None
    end_time: float | None
    damaged_macroblocks: int = 0
    causes: list[str] = field(default_factory=list)
    spread_macroblocks: int = 0


@dataclass
class Report:
    """The outcome for one input. The documented parts are `input`, `output`, `error`, `damaged`,
    `summary()` and `to_dict()`."""

    input: str
    output: str | None = None
    error: str | None = None
    codec: str | None = None
    width: int | None = None
    height: int | None = None
    preset: str | None = None
    counts: Counter[str] = field(default_factory=Counter)
    skipped: int = 0
    demux_errors: int = 0
    interrupted: bool = False
    notes: list[str] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list, repr=False)
    rows: list[Row] | None = field(default=None, repr=False)
    """None when nobody will read them, so that a live stream can run for ever."""
    health: Health = field(default_factory=Health, repr=False)
    traceback: str | None = field(default=None, repr=False)
    """Where an unexpected `error` came from, for a bug report."""
    treatment: Treatment | None = field(default=None, repr=False)
    """Only `repair` has one."""

    @property
    def damaged(self) -> bool:
        return bool(self.spans or self.skipped or self.demux_errors or self.health.faults)

    @property
    def causes(self) -> list[Cause]:
        found = {Cause(cause) for span in self.spans for cause in span.causes}
        return sorted(found | {fault.cause for fault in self.health.faults})

    def add(self, picture: Picture) -> None:
        index, row = self.counts.total(), Row.of(picture)
        if not index:
            self.width, self.height = picture.frame.width, picture.frame.height
        self.counts[row.status] += 1
        if self.rows is not None:
            self.rows.append(row)
        if picture.status is not Status.CLEAN:
            if not self.spans or self.spans[-1].last != index - 1:
                self.spans.append(Span(index, index, row.pts_time, row.pts_time))
            span = self.spans[-1]
            span.last, span.end_time = index, row.pts_time
            span.damaged_macroblocks += row.damaged_macroblocks
            span.spread_macroblocks += row.spread_macroblocks
            span.causes += [cause for cause in row.causes if cause not in span.causes]

    def summary(self) -> str:
        """One line."""
        if self.error:
            return self.error
        total = self.counts.total()
        parts = [f"{self.counts[status]} {status}" for status in Status if self.counts[status]]
        line = f"{self.input}: {total} picture{'s' * (total != 1)}"
        if total:
            line += f", {', '.join(parts)}" if self.spans else ", all clean"
        if self.skipped:
            line += f"; {self.skipped} skipped at the start"
        if self.demux_errors:
            line += f"; {self.demux_errors} container error{'s' * (self.demux_errors != 1)}"
        if faults := self.health.faults:
            more = f", and {len(faults) - 1} more" if len(faults) > 1 else ""
            line += f"; {faults[0].message}{more}"
        if (packets := self.health.packets) and (packets.lost or packets.repeated):
            line += (
                f"; packets: {packets.lost} lost, {packets.late} late, {packets.repeated} repeated"
            )
        if self.treatment:
            line += f"; {self.treatment.summary()}"
        if count := self.health.reconnections:
            line += f"; {count} reconnection{'s' * (count != 1)}"
        if self.health.shed:
            line += f"; {self.health.shed} shed to keep up"
        if self.interrupted:
            line += "; interrupted"
        return f"{line} -> {self.output}" if self.output else line

    def to_dict(self) -> dict[str, Any]:
        """The JSON report."""
        return {
            "version": REPORT_VERSION,
            "input": self.input,
            "output": self.output,
            "error": self.error,
            "traceback": self.traceback,
            "codec": self.codec,
            "width": self.width,
            "height": self.height,
            "preset": self.preset,
            "damaged": self.damaged,
            "interrupted": self.interrupted,
            "summary": {
                "pictures": self.counts.total(),
                **{status.value: self.counts[status] for status in Status},
                "skipped": self.skipped,
                "demux_errors": self.demux_errors,
            },
            "causes": {cause.value: cause.explanation for cause in self.causes},
            "faults": [
                {"cause": fault.cause.value, "message": fault.message}
                for fault in self.health.faults
            ],
            "packets": self.health.packets and asdict(self.health.packets),
            "reconnections": self.health.reconnections,
            "shed": self.health.shed,
            "streams": list(self.health.streams),
            "notes": list(self.notes),
            "repair": self.treatment and self.treatment.to_dict(),
            "ranges": [asdict(span) for span in self.spans],
            "pictures": [row._asdict() for row in self.rows or ()],
        }

"""Decodes picture by picture, and has each repaired in the decoder's buffer before the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fse_codec.bitstream.picture import CodedPicture, Missing, Part, Scan
from fse_codec.concealment.scene import Planes
from fse_codec.concealment.settings import Settings
from fse_codec.decoding.backend import Attempt
from fse_codec.decoding.codecs.base import Codec
from fse_codec.decoding.decoded import Decoded, Task
from fse_codec.decoding.detection.findings import Findings
from fse_codec.decoding.detection.marks import Marks
from fse_codec.decoding.in_loop import Hints, Repairer
from fse_codec.decoding.inspection import Inspector
from fse_codec.decoding.output import OutputQueue, Record
from fse_codec.decoding.propagation import Propagation
from fse_codec.decoding.tracer import Tracer
from fse_codec.ffmpeg.buffers import Buffer
from fse_codec.picture import MACROBLOCK, Cause, Status


class TappedEngine:
    def __init__(
        self, codec: Codec, settings: Settings | None, warn: Callable[[str], None]
    ) -> None:
        self._codec, self._settings, self._warn = codec, settings, warn
        self._backend = codec.backend(settings)
        self._inspector, self._repairer = Inspector(), Repairer(settings)
        self._wrong_pixels = Propagation()
        self._output = OutputQueue()
        self._tracer = Tracer(codec) if settings and settings.tracks_spread else None
        self._buffer_layout: tuple[int, ...] | None = None

    def history(self) -> list[Planes]:
        """The latest pictures, from which a hole in the next key frame can be concealed."""
        return self._repairer.history()

    def decode(
        self, task: Task, earlier: Callable[[], list[Planes]] | None = None
    ) -> list[Decoded]:
        """With `earlier`, the picture is an entry point, and another engine had those before it."""
        picture = task.picture
        drained = self._drain_before_resizing(picture)
        needs_preamble = earlier is not None
        self._repairer.settings = task.settings
        if picture.entry is not None:
            self._repairer.restart(earlier or self.history().copy, picture.open_entry is not None)
            self._inspector.restart()
            if self._backend.is_spoiled():
                drained, needs_preamble = drained + self.flush(), True
                self._backend.close()
                self._backend = self._codec.backend(self._settings)

        hidden_references = self._backend.hidden_references(picture)
        attempt = Attempt(task, Marks(picture.serial, picture.coding.interlaced))
        record, preamble = Record(picture), picture.entry if needs_preamble else None
        for part in picture.parts:
            self._backend.decode(attempt, part, preamble or b"")
            preamble = None
            if attempt.buffer:
                self._examine(attempt, part, attempt.buffer, record)
        if attempt.buffer:
            self._complete(attempt, attempt.buffer, record)
        elif attempt.buffers:
            self._warn("its pixels are not stored in planes of whole macroblocks")
        self._grade(attempt, record, hidden_references)
        if self._tracer:
            planes = self._backend.planes(attempt.buffer, picture) if attempt.buffer else None
            record.trace = self._tracer.follow(record, planes, bool(hidden_references))
        buffers = [*attempt.buffers, attempt.buffer]
        return drained + self._output.push(record, buffers, attempt.frames)

    def flush(self) -> list[Decoded]:
        return self._output.flush(self._backend.flush())

    def close(self) -> None:
        self._repairer.restart(list)
        self._backend.close()
        if self._tracer:
            self._tracer.close()

    def _drain_before_resizing(self, picture: CodedPicture) -> list[Decoded]:
        """Take the last picture of the old size out of the decoder, before it is dropped."""
        before, now = self._buffer_layout, picture.coding.buffer_layout
        self._buffer_layout = now or before
        return self.flush() if before and now and before != now and picture.kind == "I" else []

    def _examine(self, attempt: Attempt, part: Part, buffer: Buffer, record: Record) -> None:
        """Find the damage in a frame or a field that has just been decoded, and conceal it."""
        backend, picture = self._backend, attempt.picture
        found = self._inspector.inspect(backend, attempt, part, buffer)
        if found is None:
            return
        record.damaged |= bool(found.findings)
        record.corrupt |= bool(found.findings.suspects)
        planes, repair = backend.planes(buffer, picture), None
        if found.findings or found.findings.drift:
            hints = backend.hints(attempt, found, planes)
            for parity in picture.parities(part):
                repair = self._repairer.repair(planes, found.scan, found.findings, parity, hints)
                if repair.blocks.any():
                    record.blocks[parity] = repair.blocks
                if repair.suspect_blocks.any():
                    record.suspect_blocks.append(repair.suspect_blocks)
        backend.settle(attempt, part, found, planes, repair)

    def _complete(self, attempt: Attempt, buffer: Buffer, record: Record) -> None:
        """Make up the partner of a field that came alone, and keep the picture as a reference."""
        picture = attempt.picture
        planes = self._backend.planes(buffer, picture)
        if len(picture.parts) == 1 and (parity := picture.parts[0].parity) is not None:
            rows, columns = (side // MACROBLOCK for side in buffer.planes[0].shape)
            scan = Scan.raster(MACROBLOCK, MACROBLOCK, rows, columns)
            everything = Findings(np.ones(rows * columns, bool))
            repair = self._repairer.repair(planes, scan, everything, 1 - parity, Hints())
            record.blocks[1 - parity], record.damaged = repair.blocks, True
        self._repairer.remember(planes)

    def _grade(
        self, attempt: Attempt, record: Record, hidden_references: tuple[Missing, ...]
    ) -> None:
        picture = attempt.picture
        gave_nothing = not attempt.buffers and not attempt.frames
        record.failed = attempt.failed or (self._backend.always_gives_a_frame and gave_nothing)
        damaged = picture.lost or record.failed or record.damaged
        damaged |= picture.reception.is_suspect
        own = picture.reception.causes if damaged else ()
        if own == (Cause.CORRUPT_DATA,) and not (record.corrupt or record.failed):
            own = (Cause.MISSING_DATA,)  # All that arrived was valid.
        if damage := self._wrong_pixels.add(picture, own, hidden_references):
            record.causes = damage.causes
            record.status = Status.CONCEALED if damaged else Status.INHERITED
        if picture.lost:
            record.status = Status.SYNTHESIZED
        self._backend.finish(attempt, damaged, altered=bool(record.blocks))
